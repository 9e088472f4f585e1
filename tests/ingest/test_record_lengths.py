"""Three 5-minute records make a block, and records of any other length than the declared one are not billed."""

import json
from datetime import timedelta

import pytest

from santulan.accounts.metering.review import decide
from santulan.errors import InvalidFile
from santulan.ingest.replay import replay
from santulan.ingest.screening import ReceivedBatch
from santulan.ingest.spool import Spool
from santulan.store import schema
from santulan.workflows.importing import import_files
from santulan_drivers.readings import Batch, MidnightRegisters, Totals, reading_type
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from santulan_simulators.replay import Replay
from santulan_simulators.source import Block
from tests.ingest.field import DAY, add_meter, billed, commit, findings, minute, record
from tests.service.rig import publish
from tests.support.daemon import count, quick_settings, running, until

THIRDS = {0: 300_000, 5: 310_000, 10: 320_000}
YESTERDAY = DAY - timedelta(days=1)
READINGS = "meter,date,block,forward_wh,reverse_wh"
AT_END = reading_type(None, True)


def messages(*minutes):
    return [json.dumps({"start": minute(m).isoformat(), "forward_wh": THIRDS[m], "reverse_wh": 0}) for m in minutes]


def thirds(stamped_at_end=False):
    return [AT_END(*record(m - 10, wh)) if stamped_at_end else record(m, wh) for m, wh in THIRDS.items()]


async def test_records_over_mqtt_are_summed_across_a_restart(desk, mosquitto):
    desk.configure(quick_settings(mosquitto.url))
    add_meter(desk, record_minutes=5)
    async with running(desk.site):
        await publish(mosquitto, "M1", *messages(0, 5, 5))
        await until(lambda: count(desk.url, "records") == 2)
    assert billed(desk) == {}
    await publish(mosquitto, "M1", *messages(10))
    async with running(desk.site):
        await until(lambda: count(desk.url, "readings"))
    assert (billed(desk), count(desk.url, "rejected")) == ({1: 930_000}, 0)


async def test_undeclared_records_over_mqtt_hold_the_block_that_was_already_billable(desk, mosquitto):
    desk.configure(quick_settings(mosquitto.url))
    add_meter(desk)
    async with running(desk.site):
        await publish(mosquitto, "M1", *messages(0))
        await until(lambda: billed(desk) == {1: 300_000})
        await publish(mosquitto, "M1", *messages(5, 10))
        await until(lambda: count(desk.url, "block_evidence") == 2)
    assert billed(desk) == {}
    ((blocks, detail),) = findings(desk, "record-length")
    assert blocks == 1 and "5 minutes" in detail
    assert findings(desk, "clock") == []


@pytest.mark.parametrize(
    ("true", "declared", "stored", "cause"),
    [(5, 5, 8, None), (5, 15, 8, "such as 5 minutes"), (30, 15, 4, "30 minutes long"), (15, 5, 0, "only one record")],
)
async def test_a_modbus_ring_is_billed_only_if_its_records_are_as_declared(desk, true, declared, stored, cause):
    desk.configure(quick_settings())
    source = Replay({"M1": [Block(minute(15 * n), 1_000_000_000 + 1000 * n, 0) for n in range(8)]})
    async with Gateway(source, Clock(desk.time, speed=0), {1: "M1"}, record_minutes={"M1": true}) as gateway:
        add_meter(desk, driver="modbus", address=gateway.address, record_minutes=declared)
        async with running(desk.site):
            newest = minute(120 - max(true, declared))
            await until(lambda: desk.query("select last_start from heard") == [(newest,)])
    assert count(desk.url, "readings") == stored
    assert billed(desk) == ({} if cause else {n + 1: 1_000_000 + n for n in range(8)})
    assert [cause in detail for _, detail in findings(desk, "record-length")] == [True] * bool(cause)


def test_a_sum_has_the_mean_frequency_and_no_reactive_energy_that_a_record_lacks(each_desk):
    add_meter(desk := each_desk)
    levels = [(49_990, 220_000, 5), (0, 220_001, None), (50_001, 220_001, 5)]
    for m, (hz, volts, varh) in zip((10, 0, 5), levels, strict=True):
        more = {"frequency_millihz": hz, "voltage_v": volts, "forward_millivarh": varh, "reverse_millivarh": 2}
        commit(desk, record(m, THIRDS[m], **more).lasting(5), driver="dlms")
    columns = "forward_milliwh, forward_millivarh, reverse_millivarh, frequency_millihz, voltage_v"
    assert desk.query(f"select {columns} from readings") == [(930_000_000, None, 6, 49_995, 220_001)]


def test_a_block_that_lacks_a_record_is_a_gap_with_its_cause(desk):
    add_meter(desk, record_minutes=5)
    commit(desk, *(record(m) for m in range(0, 600, 5) if m != 20))
    assert sorted(billed(desk)) == [1, *range(3, 41)]
    assert findings(desk, "gap") == [(1, "No reading; only 2 of a block's 3 records of 5 minutes came")]


def test_a_repeat_changes_nothing_and_another_value_is_a_conflict(desk):
    add_meter(desk, record_minutes=5)
    commit(desk, *thirds())
    assert commit(desk, record(5, 310_000)).readings == {("mqtt", "repeated"): 1}
    assert commit(desk, record(5, 1)).of("conflicting") == 1
    assert billed(desk) == {1: 930_000}


def test_summed_records_are_deleted_after_a_week_and_waiting_ones_are_not(desk):
    add_meter(desk, record_minutes=5)
    old = -8 * 1440
    commit(desk, *(record(old + m) for m in (0, 5, 10, 15)))
    commit(desk, record(0))
    assert desk.query("select start from records order by 1") == [(minute(old + 15),), (minute(0),)]


def test_a_change_of_length_takes_effect_at_its_date(desk):
    add_meter(desk)
    add_meter(desk, record_minutes=5, valid_from="2026-06-01 00:15")
    commit(desk, AT_END(*record(0, 900_000)), *(AT_END(*record(m)) for m in (5, 10, 15)))
    assert billed(desk) == {1: 900_000, 2: 900_000}


@pytest.mark.parametrize("stamped_at_end", [False, True])
def test_a_corrected_declaration_and_a_replay_give_the_true_block(desk, stamped_at_end):
    add_meter(desk)
    commit(desk, *thirds(stamped_at_end))
    assert (billed(desk), replay(desk.site).payloads) == ({}, 0)
    add_meter(desk, record_minutes=5, reason="the meter records every 5 minutes")
    assert billed(desk) == {}
    replay(desk.site)
    assert (billed(desk), count(desk.url, "rejected"), findings(desk, "record-length")) == ({1: 930_000}, 0, [])


def test_live_records_that_come_before_their_block_ends_name_the_cause_and_can_be_replayed(desk):
    add_meter(desk)
    for m, wh in THIRDS.items():
        desk.time = minute(m + 5)
        commit(desk, record(m, wh))
    desk.time = minute(600)
    assert (len(findings(desk, "record-length")), findings(desk, "clock")) == (1, [])
    add_meter(desk, record_minutes=5, reason="the meter records every 5 minutes")
    replay(desk.site)
    assert billed(desk) == {1: 930_000}


def test_a_declaration_that_is_corrected_in_the_middle_of_a_block(desk):
    add_meter(desk)
    commit(desk, record(0))
    add_meter(desk, record_minutes=5, reason="the meter records every 5 minutes")
    commit(desk, record(5, 310_000))
    assert billed(desk) == {}
    commit(desk, record(10, 320_000))
    assert billed(desk) == {1: 930_000}


def test_a_lone_record_before_midnight_is_held_by_the_next_days_evidence(desk):
    add_meter(desk)
    commit(desk, record(-15))
    assert billed(desk, YESTERDAY) == {96: 300_000}
    commit(desk, *thirds())
    assert billed(desk, YESTERDAY) == {}


def test_blocks_from_before_a_meter_was_set_to_five_minutes_are_still_billed(desk):
    add_meter(desk)
    commit(desk, *(record(m) for m in [*range(0, 60, 15), *range(60, 90, 5)]))
    assert sorted(billed(desk)) == [1, 2, 3, 4]


def test_a_clock_that_is_five_minutes_out_holds_no_block(desk):
    add_meter(desk)
    commit(desk, *(record(m) for m in (0, 20, 35, 50)))
    assert (sorted(billed(desk)), findings(desk, "record-length"), len(findings(desk, "clock"))) == ([1], [], 1)


@pytest.mark.parametrize("length", [1, 3, 10, 30, 60])
def test_records_of_any_other_length_are_held(desk, length):
    add_meter(desk)
    commit(desk, *(record(m) for m in range(0, 180, length)))
    assert (billed(desk), len(findings(desk, "record-length"))) == ({}, 1)


def test_long_records_are_held_back_over_midnight_and_stay_held_when_the_gaps_are_filled(desk):
    add_meter(desk)
    commit(desk, record(-30))
    assert billed(desk, YESTERDAY) == {95: 300_000}
    commit(desk, record(0), record(30))
    desk.load("readings", READINGS, f"M1,{DAY},2,7,0")
    assert (billed(desk, YESTERDAY), billed(desk)) == ({}, {2: 7})
    decide(desk.site, "M1", DAY, [1], True, "checked at the meter")
    desk.load("readings", READINGS, f"M1,{DAY},3,9,0", reason="downloaded from the meter")
    assert billed(desk) == {1: 300_000, 2: 7, 3: 9}


def test_a_few_lost_blocks_are_not_long_records_and_late_ones_clear_the_doubt(desk):
    add_meter(desk)
    commit(desk, *(record(15 * n) for n in range(12) if n not in (3, 5, 7)))
    assert len(billed(desk)) == 9
    commit(desk, *(record(15 * n) for n in (20, 22, 24)))
    assert len(billed(desk)) == 9
    commit(desk, record(15 * 21), record(15 * 23))
    assert len(billed(desk)) == 14


def test_a_stated_length_that_makes_no_block_is_rejected_with_a_finding(desk):
    add_meter(desk)
    assert commit(desk, record(0).lasting(30), driver="dlms").of("rejected") == 1
    assert "is 30 minutes long" in findings(desk, "record-length")[0][1]


def test_the_records_of_an_unknown_meter_keep_their_length_until_it_is_imported(desk):
    commit(desk, *(each.lasting(5) for each in thirds()))
    add_meter(desk)
    replay(desk.site)
    assert billed(desk) == {1: 930_000}


def spans(*minutes, wh=None):
    return [f"M1,{DAY},00:{m:02}-00:{m + 5:02},{wh or THIRDS[m]},0" for m in minutes]


def test_imported_records_wait_for_the_third_and_can_be_corrected(desk):
    add_meter(desk, record_minutes=5)
    imported = import_files(desk.site, "readings", [desk.file("readings", READINGS, *spans(0, 5))])
    assert billed(desk) == {} and imported.warnings[0].startswith("1 block lacks one or two 5-minute records")
    commit(desk, record(10, 320_000))
    assert billed(desk) == {1: 930_000}
    assert desk.load("readings", READINGS, *spans(5, 10, wh=1), reason="a new download").corrected == 1
    assert billed(desk) == {1: 300_002}


def test_a_day_of_288_records_is_imported_and_a_day_of_half_hours_is_held(desk):
    add_meter(desk, record_minutes=5)
    assert desk.load("readings", READINGS, *(f"M1,{YESTERDAY},{n},{n},0" for n in range(1, 289))).new == 96
    assert billed(desk, YESTERDAY) == {block: 9 * block - 3 for block in range(1, 97)}
    desk.load("readings", READINGS, *(f"M1,{DAY},{n},5,0" for n in range(5, 30, 2)))
    assert billed(desk) == {}


def test_records_in_a_file_are_refused_for_a_meter_with_15_minute_ones(desk):
    add_meter(desk)
    with pytest.raises(InvalidFile, match="record_minutes 5"):
        desk.load("readings", READINGS, *spans(0, 5, 10))
    with pytest.raises(InvalidFile, match="must be 5 or 15"):
        add_meter(desk, record_minutes=30, reason="wrong")


def test_the_upgrade_holds_the_blocks_that_were_stored_from_one_record(each_desk):
    add_meter(desk := each_desk)
    commit(desk, *(record(15 * n) for n in range(8)))
    assert len(billed(desk)) == 8
    told = [
        (minute(0), "clock_misaligned", "the stamp 2026-06-01 00:05:00 is not the start of a block: set the clock"),
        (minute(45), "misaligned_stamp", "2026-06-01 00:25:00+05:30 is not the start of a block; the record is kept"),
        (minute(60), "clock_misaligned", "the stamp 2026-06-01 01:02:00 is not the start of a block: set the clock"),
    ]
    for event in told:
        desk.query("insert into meter_events values ('M1', %s, %s, %s)", *event)
    script = schema.migrations()[11]
    with desk.site.database.transaction() as connection:
        connection.execute(script[script.index("do $$") :].encode())
    assert sorted(billed(desk)) == [3, 4, 5, 6, 7, 8]


def test_midnight_registers_are_stored_once_and_a_wild_one_is_set_aside(desk):
    add_meter(desk)
    registers = [MidnightRegisters("M1", DAY, 5, -6, None), MidnightRegisters("M1", YESTERDAY, 2**70)]
    for _ in range(2):
        commit(desk, record(0), driver="dlms", registers=registers)
    assert desk.query("select date, energy_milliwh, reactive_high_millivarh from registers") == [(DAY, 5, -6)]
    assert (billed(desk), count(desk.url, "rejected")) == ({1: 300_000}, 1)


def test_the_spool_keeps_lengths_registers_and_totals_beside_files_of_the_first_format(tmp_path):
    totals = Totals("M1", minute(0), "id", (1, 2, None, None), (1,) * 4, (None,) * 4, (50_000, None), "t", b"\xff")
    readings = [record(0).lasting(5), AT_END(*record(5)), record(15)]
    batches = Batch([record(0)]), Batch(readings, registers=[MidnightRegisters("M1", DAY, 5)], totals=[totals])
    parcels = [ReceivedBatch("mqtt", minute(0), batch) for batch in batches]
    for each in parcels:
        Spool(tmp_path, 1 << 20).append([each])
    names, found = Spool(tmp_path, 1 << 20).oldest(99)
    assert ([name.rpartition(".")[2] for name in names], found) == (["v1", "v1x"], parcels)
    assert [type(each) for each in found[1].batch.readings] == [type(each) for each in readings]
