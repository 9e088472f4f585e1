"""Running totals, lagging stamps, repeated records and lost sessions, from the broker to the findings."""

import json

from santulan.ingest.intake import Intake
from santulan.ingest.protocols.mqtt import mqtt_profiles
from santulan.ingest.replay import replay
from santulan.ingest.screening import ReceivedBatch
from santulan_drivers.mqtt.payload import decode
from tests.ingest.field import add_meter, billed, commit, findings, minute, record
from tests.service.rig import publish
from tests.support.broker import Mosquitto
from tests.support.daemon import count, quick_settings, running, scrape, until

TOTALS = """
topic = "santulan/meters/{meter}/blocks"
time = { field = "Time", utc_offset = "+05:30", marks = "end" }
[values]
forward_wh = { field = "ENERGY.Total", scale = 1000, round = true, cumulative = true, modulus = 100_000_000 }
reverse_wh = { field = "ENERGY.ExportActive", scale = 1000, round = true, cumulative = true }
frequency_hz = { field = "Hz" }
"""


def use_totals(desk):
    (folder := desk.home / "profiles" / "mqtt").mkdir(parents=True)
    (folder / "santulan.toml").write_text(TOTALS)


def total(minutes, kwh, hz=None):
    stamp = minute(minutes).replace(tzinfo=None).isoformat()
    return json.dumps({"Time": stamp, "ENERGY": {"Total": kwh, "ExportActive": 0}, "Hz": hz})


def send(desk, *totals):
    """Each message in a transaction of its own, as if to another daemon."""
    for each in totals:
        batch = decode("santulan/meters/M1/blocks", total(*each).encode(), mqtt_profiles(desk.site))
        Intake(desk.site).commit([ReceivedBatch("mqtt", desk.time, batch)])


def stored(desk):
    return desk.query("select block, forward_wh, estimated from reports.readings order by start")


async def test_running_totals_give_their_differences_across_a_restart(desk, mosquitto):
    desk.configure(quick_settings(mosquitto.url))
    use_totals(desk)
    add_meter(desk)
    async with running(desk.site):
        await publish(mosquitto, "M1", total(15, 1000), total(30, 2000, 49.9))
        await until(lambda: count(desk.url, "readings") == 1)
    await publish(mosquitto, "M1", total(30, 2000, 49.9), total(45, 3000, 50.1), total(60, 4000))
    async with running(desk.site):
        await until(lambda: count(desk.url, "readings") == 3)
    assert billed(desk) == dict.fromkeys((2, 3, 4), 1_000_000)
    assert desk.query("select frequency_millihz from readings order by start") == [(49_900,), (50_100,), (None,)]


def test_totals_are_judged_as_modbus_counters_are(desk):
    use_totals(desk)
    add_meter(desk, record_minutes=5)
    wrapping = [(0, 99_999_000), (5, 99_999_300), (15, 99_999_900), (30, 400)]
    spike_and_reset = [(45, 9_000_000), (60, 2400), (75, 5), (90, 1005)]
    send(desk, *wrapping, (15, 99_999_900), *spike_and_reset)
    assert stored(desk) == [
        *((1, 900_000, False), (2, 500_000, False), (3, 1_000_000, True), (4, 1_000_000, True)),
        (6, 1_000_000, False),
    ]
    assert {kind for (kind,) in desk.query("select kind from meter_events")} == {"rollover", "suspect_counter", "reset"}
    assert count(desk.url, "rejected") == 0


def test_a_block_of_frozen_totals_is_held_once_they_catch_up(desk):
    use_totals(desk)
    add_meter(desk)
    send(desk, (0, 1000), (15, 2000), (30, 2000))
    assert billed(desk) == {1: 1_000_000, 2: 0}
    send(desk, (45, 4000), (60, 5000))
    assert billed(desk) == {1: 1_000_000, 4: 1_000_000}
    assert findings(desk, "stuck") == [(1, "Held: made from values that a gateway had frozen")]


def test_totals_that_cannot_be_counted_are_kept_and_stall_nothing(desk):
    use_totals(desk)
    send(desk, (0, 1000))
    add_meter(desk)
    assert replay(desk.site).payloads == 1
    send(desk, (99_999, 7000), (30, 3000), (15, 2100), (45, 4000))
    assert stored(desk) == [(1, 1_000_000, True), (2, 1_000_000, True), (3, 1_000_000, False)]
    assert desk.query("select cause from rejected order by 1") == [("future",), ("overtaken",)]


async def test_stamps_that_lag_steadily_and_records_that_repeat_are_findings(desk, mosquitto):
    desk.configure(quick_settings(mosquitto.url))
    add_meter(desk)
    same = {"forward_wh": 1_390_000, "reverse_wh": 0, "forward_varh": 1039, "reverse_varh": 0, "frequency_hz": 50.09}
    async with running(desk.site):
        for n in range(4):
            desk.time = minute(12 * 60 + 15 * (n + 1))
            await publish(mosquitto, "M1", json.dumps({"start": minute(390 + 15 * n).isoformat()} | same))
            await until(lambda: count(desk.url, "readings") == n + 1)  # noqa: B023
            assert (len(findings(desk, "clock")), len(findings(desk, "stuck"))) == (n >= 2, n >= 3)
    assert findings(desk, "clock") == [
        (4, "clock lag: every block arrives 5 h 30 min after its stamp says that it ended")
    ]


def test_a_backlog_is_no_lag_and_a_steady_load_is_no_repeat(desk):
    add_meter(desk)
    for n in range(5):
        commit(desk, record(15 * n, frequency_millihz=50_000 + n))
    assert findings(desk, "clock") == findings(desk, "stuck") == []


async def test_a_session_lost_while_the_daemon_was_stopped_is_counted_once(desk, tmp_path):
    async def lost_sessions(expected):
        async with running(desk.site) as daemon:
            await until(lambda: count(desk.url, "mqtt_sessions"))
            await until(lambda: scrape(daemon.address)["mqtt_lost_sessions_total"] == expected)

    with Mosquitto(tmp_path / "broker", persistence="false") as broker:
        desk.configure(quick_settings(broker.url))
        await lost_sessions(0)
        broker.restart()
        await lost_sessions(1)
        await lost_sessions(0)
