import json
from datetime import timedelta

from santulan.blocks import BLOCK
from santulan.ingest.intake import Intake
from santulan.ingest.replay import replay
from santulan.store import ingest
from santulan_drivers.readings import Event, Rejected
from tests.service.rig import add_meters, message, parcel, reading, start
from tests.support.daemon import count, stored
from tests.support.database import query


def commit(desk, *readings, **more):
    return Intake(desk.site).commit([parcel(desk, *readings, **more)])


def heard(desk):
    return query(desk.url, "select meter, last_start, seen_at from heard join meter_ids using (meter_id) order by 1")


def test_a_group_is_one_change_that_names_its_driver(each_desk):
    desk = each_desk
    add_meters(desk, "A", "B")
    full = reading(
        "A", 2, 22_550, forward_millivarh=3100, reverse_millivarh=0, frequency_millihz=49_970, voltage_v=221_400
    )
    Intake(desk.site).commit([parcel(desk, full), parcel(desk, reading("B", 1), reading("B", 40))])
    assert stored(desk.url) == [
        ("A", start(2), 22_550, 0, 3100, 0, 49_970, 221_400),
        ("B", start(1), 1000, 0, None, None, None, None),
        ("B", start(40), 1000, 0, None, None, None, None),
    ]
    assert query(desk.url, "select source, received_at from changes where kind = 'readings'") == [("mqtt", desk.time)]
    assert heard(desk) == [("A", start(2), desk.time), ("B", start(40), desk.time)]


def test_a_repeat_changes_nothing_and_the_first_value_stands(desk):
    add_meters(desk, "A")
    commit(desk, reading("A", 1), reading("A", 2))
    tally = commit(desk, reading("A", 1), reading("A", 2, 7), reading("A", 3))
    assert tally.readings == {("mqtt", "new"): 1, ("mqtt", "repeated"): 1, ("mqtt", "conflicting"): 1}
    assert [row[2] for row in stored(desk.url)] == [1000, 1000, 1000]


def test_a_bad_stamp_is_kept_and_flagged_but_never_moved_into_a_block(desk):
    add_meters(desk, "A")
    late = reading("A", 3, 22_550, start=start(3) + timedelta(seconds=120))
    tally = commit(desk, reading("A", 1), late, reading("A", 41))  # Block 41 ends at 10:15.
    assert [row[1] for row in stored(desk.url)] == [start(1)]
    assert tally.readings["mqtt", "rejected"] == 2
    kept = dict(query(desk.url, "select cause, payload from rejected"))
    assert json.loads(kept["misaligned"]) == [
        {"start": "2026-06-01T00:32:00+05:30", "forward_wh": 22.55, "reverse_wh": 0}
    ]
    events = query(desk.url, "select kind, at from meter_events order by at")
    assert events == [("clock_misaligned", start(3)), ("clock_future", start(41))]
    assert heard(desk) == [("A", start(1), desk.time)]

    desk.time += timedelta(days=1)
    assert replay(desk.site).payloads == 0
    assert count(desk.url, "readings") == 1


def test_a_clock_may_be_five_minutes_ahead(desk):
    add_meters(desk, "A")
    desk.time = start(42) - timedelta(minutes=5, seconds=1)
    assert commit(desk, reading("A", 41)).of("new") == 0
    desk.time += timedelta(seconds=1)
    assert commit(desk, reading("A", 41)).of("new") == 1


def test_an_impossible_frequency_does_not_cost_the_block_its_energy(desk):
    add_meters(desk, "A")
    wrapping = reading("A", 1, frequency_millihz=2**32 + 50_000, voltage_v=220_000)
    commit(desk, wrapping, reading("A", 2, 2**62), driver="modbus")
    assert stored(desk.url) == [("A", start(1), 1000, 0, None, None, None, 220_000)]
    assert query(desk.url, "select kind from meter_events") == [("out_of_range",)]
    assert query(desk.url, "select cause from rejected") == [("out_of_range",)]


def test_only_a_meters_own_driver_moves_its_cursor(desk):
    add_meters(desk, "A", driver="modbus", address="127.0.0.1:1")
    commit(desk, reading("A", 5), driver="modbus")
    commit(desk, reading("A", 2), driver="modbus")
    commit(desk, reading("A", 20), driver="mqtt")
    desk.load("readings", "meter,date,block,forward_wh,reverse_wh", "A,2026-06-01,30,1,0")
    with desk.site.database.connection() as connection:
        assert ingest.cursors(connection, ["A", "B"]) == {"A": start(5)}


def test_content_that_the_database_refuses_is_singled_out(desk):
    add_meters(desk, "A")
    query(desk.url, "alter table readings add constraint lucky check (forward_milliwh <> 13)")
    batch = [reading("A", n, n) for n in range(1, 21)] + [reading("A", 21, 2**70)]
    tally = commit(desk, *batch, events=[Event("A", desk.time, "reset", "a\0b")])
    assert [row[2] for row in stored(desk.url)] == [n for n in range(1, 21) if n != 13]
    assert (tally.of("new"), tally.of("rejected"), count(desk.url, "meter_events")) == (19, 2, 1)
    assert "lucky" in query(desk.url, "select reason from rejected order by rejected_id")[0][0]

    assert replay(desk.site).payloads == 0
    query(desk.url, "alter table readings drop constraint lucky")
    assert replay(desk.site).payloads == 1
    assert (count(desk.url, "readings"), count(desk.url, "rejected")) == (20, 1)


def test_a_flood_of_rubbish_is_bounded_and_evicts_only_rubbish(desk):
    desk.configure("[daemon]\nrejected_rows = 5")
    commit(desk, reading("NEW", 1))
    rubbish = [Rejected(None, "a\0\udc80", b"%d" % n + bytes(100_000), "not JSON") for n in range(10, 30)]
    assert commit(desk, rejected=rubbish + rubbish[-1:]).evicted == 15
    assert commit(desk, rejected=rubbish[-2:]).evicted == 0
    kept = query(desk.url, "select payload, reason from rejected where cause = 'bad_payload' order by rejected_id")
    assert [(payload[:2], len(payload)) for payload, _ in kept] == [(b"%d" % n, 32_768) for n in range(25, 30)]
    assert kept[0][1] == "not JSON (kept 32768 of 100002 bytes)"
    assert query(desk.url, "select meter from rejected where cause = 'unknown_meter'") == [("NEW",)]


def test_a_long_backlog_of_an_unknown_meter_replays_exactly(desk):
    big = 49_999_999_999_999
    blocks = [reading("NEW", 1 - n, big - n, reverse_milliwh=big, forward_millivarh=big, reverse_millivarh=big,
                      frequency_millihz=49_999, voltage_v=765_001) for n in range(300)]  # fmt: skip
    commit(desk, *blocks)
    assert replay(desk.site).payloads == 0
    add_meters(desk, "NEW")
    assert replay(desk.site).tally.of("new") == 300
    assert stored(desk.url) == sorted(tuple(block)[:-1] for block in blocks)
    assert (count(desk.url, "rejected"), heard(desk)) == (0, [])


def test_the_command_lists_rejected_data_and_replays_it_once_a_profile_fits(desk):
    desk.time -= 365 * 96 * BLOCK  # The command runs on the machine's clock, which must be later.
    add_meters(desk, "A")
    vendors = message(-365 * 96).replace("forward_wh", "imp").encode()
    topic = "santulan/meters/A/blocks"
    commit(
        desk,
        rejected=[Rejected("A", topic, vendors, "forward_wh is missing"), Rejected("A", topic, b"\xff", "not text")],
    )
    listed = json.loads(desk.run("rejected", "--format", "json").stdout)
    assert [(row["reason"], row["payload"]) for row in listed] == [
        ("not text", "hex ff"),
        ("forward_wh is missing", vendors.decode()),
    ]
    (desk.home / "profiles" / "mqtt").mkdir(parents=True)
    (desk.home / "profiles" / "mqtt" / "santulan.toml").write_text(
        'topic = "santulan/meters/{meter}/blocks"\n[values]\n'
        'forward_wh = { field = "imp" }\nreverse_wh = { field = "reverse_wh" }\n'
    )
    done = desk.run("rejected", "--replay")
    assert "Replayed 1 payloads. Readings: 1 new" in done.stderr
    assert "not text" in done.stdout and "forward_wh is missing" not in done.stdout
