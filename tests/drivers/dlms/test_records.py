"""The block log, from meters that behave as those in the field do."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from santulan_drivers.dlms.records import primary_line_volts
from santulan_drivers.readings import MidnightRegisters, Reading
from santulan_simulators.dlms.logs import BLOCK_COLUMNS
from santulan_simulators.replay import Replay
from santulan_simulators.source import Block
from tests.drivers.dlms.rig import FRAMINGS, rig
from tests.drivers.modbus.rig import Ramp, at

MINUTE = timedelta(minutes=1)


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_a_backlog_then_each_block_then_a_restart(framing):
    async with rig(3, framing=framing) as bench:
        await bench.poll(100)
        await bench.poll(101)
        await bench.restart()
        await bench.poll(103)
    for meter in ("M1", "M2", "M3"):
        assert bench.sink.of(meter) == bench.truth(range(103), meter)
    assert bench.sink.of()[2] == Reading("M1", at(2), 92_700, 1800, 2700, 0, 49_902, 220_002)
    assert (bench.sink.events, bench.sink.rejected, set(bench.outcomes)) == ([], [], {"ok"})


@pytest.mark.parametrize(
    "quirks",
    [
        {"faults": {"newest_first": True}},
        {"faults": {"refuses_empty_ranges": True}},
        {"faults": {"refuses_ranges": True}},
        {"faults": {"most_rows": 20}},
        {"faults": {"most_bytes": 1500}},
        {"faults": {"most_rows": 20, "newest_first": True}},
        {"faults": {"ignores": "start"}},
        {"faults": {"ignores": "range"}},
        {"faults": {"ignores": "range", "newest_first": True}},
        {"faults": {"hides_rows_in_use": True}},
        {"faults": {"null_stamps": "after-first"}},
        {"faults": {"null_stamps": "after-first", "ignores": "range"}},
        {"faults": {"broken_transfers": 1}, "row": {"valid_from": at(0)}},
        {"model": {"window": 7}},
        {"model": {"deviation": -330}},
        {"model": {"deviation": -0x8000}},
        {"model": {"columns": ("1.0.9.29.0.255", *BLOCK_COLUMNS[::-1])}},
        {"model": {"columns": (*BLOCK_COLUMNS[:7], "1.0.3.29.0.255", "1.0.4.29.0.255"), "scalers": "secure"}},
        {"model": {"scalers": "registers"}},
        {"model": {"wires": 3}},
        {"model": {"pt_ratio": Fraction(2000)}, "row": {"pt_ratio": 2000, "ratio": 2000}},
        {"model": {"stamps": "start"}, "profile": {"clock": {"stamps": "start"}}},
        {"profile": {"blocks": {"by_range": False}}},
    ],
    ids=str,
)
async def test_a_quirk_costs_no_record(quirks):
    async with rig(**quirks) as bench:
        for block in (110, 110.5, 111, 113):
            await bench.poll(block)
    assert bench.sink.readings == bench.truth(range(113))
    assert (bench.sink.rejected, set(bench.sink.kinds()) - {"no_reply"}) == ([], set())


async def test_a_long_gap_neither_stalls_the_meter_nor_goes_unreported():
    async with rig(source=Ramp(gaps=frozenset(range(4, 400))), faults={"refuses_empty_ranges": True}) as bench:
        await bench.poll(300)
        await bench.restart()
        await bench.poll(402)
    assert bench.sink.readings == bench.truth([0, 1, 2, 3, 400, 401])
    assert [(event.kind, event.at) for event in bench.sink.events] == [("gap", at(4))]


async def test_records_with_no_stamp_at_all_are_placed_only_when_they_fill_the_range():
    async with rig(source=Ramp(gaps=frozenset([7])), row={"valid_from": at(1)}, faults={"null_stamps": "all"}) as bench:
        await bench.poll(5)
        await bench.poll(10)
    assert bench.sink.readings == bench.truth(range(1, 5))
    assert bench.sink.kinds() == ["no_stamps", "bad_record"] and bench.sink.rejected


async def test_five_minute_records_are_handed_over_with_their_length_and_resume_within_a_block():
    async with rig(model={"record_minutes": 5}, faults={"clock_offset": -6 * MINUTE}) as bench:
        await bench.poll(2)
        assert len(bench.sink.readings) == 4
        await bench.restart()
        bench.faults.clock_offset = 0 * MINUTE
        await bench.poll(3, 400)
    assert [(r.start, r.minutes) for r in bench.sink.readings] == [(at(0, 300 * n), 5) for n in range(9)]
    assert sum(reading.forward_milliwh for reading in bench.sink.readings) == 90_900 + 91_800 + 92_700


async def test_a_short_record_is_not_taken_for_a_block_when_the_meter_misstates_its_period(monkeypatch):
    async with rig(model={"record_minutes": 5}) as bench:
        meter = bench.gateway.meters[1]
        answer = meter.get
        monkeypatch.setattr(meter, "get", lambda *ask: b"\x12\x03\x84" if ask[1::2] == (7, 4) else answer(*ask))
        await bench.poll(4)
    assert bench.sink.readings == [] and len(bench.sink.rejected) >= 12
    assert {"record_length", "misaligned_stamp"} <= set(bench.sink.kinds())


async def test_half_hour_records_are_not_taken_for_blocks_when_the_meter_says_fifteen_minutes():
    async with rig(source=Ramp(gaps=frozenset(range(0, 8, 2)))) as bench:
        await bench.poll(10)
    assert bench.sink.readings == bench.truth([8, 9])
    assert bench.sink.kinds() == ["record_length"] and "30 minutes apart" in bench.sink.rejected[0].reason


async def test_a_stamp_off_the_boundary_costs_only_its_record():
    async with rig(faults={"stamps": {at(2): at(2, 420), at(4): at(4, 3)}}) as bench:
        await bench.poll(6)
    assert bench.sink.readings == bench.truth([0, 1, 3, 4, 5])
    assert bench.sink.kinds() == ["misaligned_stamp", "gap"]


async def test_a_clock_that_is_set_back_gives_both_records_of_a_stamp():
    async with rig() as bench:
        await bench.poll(8)
        bench.faults.stamps = {at(n): at(n - 4) for n in range(8, 12)}
        meter = bench.gateway.meters[1]
        answer, behind = meter.get, bytes.fromhex("090C07E9071C01010F0000014A00")  # 01:15, an hour slow.
        meter.get = lambda *ask: behind if ask[1] == 8 else answer(*ask)
        await bench.poll(9)
    assert bench.sink.readings == [*bench.truth(range(8)), bench.truth([8])[0]._replace(start=at(4))]
    assert bench.sink.kinds() == ["clock_offset", "repeated_stamp"]


async def test_a_second_record_with_the_newest_stamp_is_handed_over():
    async with rig(faults={"stamps": {at(2): at(1)}}) as bench:
        await bench.poll(2)
        await bench.poll(3)
    assert bench.sink.readings == [*bench.truth([0, 1]), bench.truth([2])[0]._replace(start=at(1))]
    assert bench.sink.kinds() == ["repeated_stamp"]


async def test_a_clock_that_is_days_slow_loses_no_record():
    async with rig(faults={"clock_offset": timedelta(days=-3)}) as bench:
        await bench.poll(288 + 2)
        await bench.poll(288 + 5)
    assert bench.sink.readings == bench.truth(range(5))


async def test_a_fast_clock_s_records_wait_for_their_time():
    async with rig(faults={"clock_offset": 40 * MINUTE, "ignores": "range"}) as bench:
        await bench.poll(4)
        assert bench.sink.readings == bench.truth(range(4))
        await bench.poll(6)
    assert bench.sink.readings == bench.truth(range(6))
    assert bench.sink.events[0].detail.startswith("+2400 s")


@pytest.mark.parametrize(("offset", "stored"), [(0, 30), (-330, 0)])
async def test_a_foreign_deviation_is_reported_and_believed_only_on_a_clock_that_shows_indian_time(offset, stored):
    async with rig(model={"deviation": 0}, faults={"clock_offset": offset * MINUTE}) as bench:
        await bench.poll(30)
    assert len(bench.sink.readings) == stored and "clock_zone" in bench.sink.kinds()


async def test_a_dead_feeder_has_energy_but_no_frequency_or_voltage():
    async with rig(source=Replay({"M1": [Block(at(0), 0, 0, 0, 0, 0, 0)]})) as bench:
        await bench.poll(1)
    assert bench.sink.readings == [Reading("M1", at(0), 0, 0, 0, 0, None, None)]


async def test_floats_running_totals_and_net_energy():
    source = Replay({"M1": [Block(at(0), 5, 0), Block(at(1), 20_132, 100), Block(at(2), 0, 7)]})
    for model, expected in (
        ({"float32": True}, [(5, 0), (20_132, 100), (0, 7)]),
        ({"columns": ("1.0.1.8.0.255", "1.0.2.8.0.255")}, [(20_132, 100), (0, 7)]),
        ({"columns": ("1.0.16.29.0.255",)}, [(5, 0), (20_032, 0), (0, 7)]),
    ):
        async with rig(source=source, model=model) as bench:
            await bench.poll(2)
            await bench.poll(3)
        assert [reading[2:4] for reading in bench.sink.readings] == expected
        assert bench.sink.rejected == []


async def test_no_scaler_is_assumed():
    async with rig(model={"scalers": "none"}) as bench:
        await bench.poll(2)
    assert bench.sink.readings == [] and "gives no scaler for 1.0.1.29.0.255" in bench.sink.events[0].detail
    given = {"scalers": {"1-0:1.29.0*255": 0, "1.0.2.29.0.255": 0}}
    async with rig(model={"scalers": "none"}, profile=given) as bench:
        await bench.poll(1)
    assert bench.sink.readings == [Reading("M1", at(0), 90_900_000, 1_800_000)] and bench.sink.kinds() == ["no_scaler"]


async def test_a_meter_that_is_programmed_anew_is_read_by_its_new_columns():
    async with rig() as bench:
        await bench.poll(2)
        bench.model.columns = BLOCK_COLUMNS[::-1]
        await bench.poll(4)
    assert bench.sink.readings == bench.truth(range(4))


async def test_a_log_with_no_export_column_is_refused_and_not_billed_as_zero():
    async with rig(model={"columns": ("1.0.1.29.0.255",)}) as bench:
        await bench.poll(2)
    assert bench.sink.readings == [] and "lacks active import or export" in bench.sink.events[0].detail


@pytest.mark.parametrize(
    ("millivolts", "wires", "expected"),
    [
        ([63_500, 63_600, 63_400], 4, 219_970),  # 63.5 x 1.7320508 x 2000
        ([63_500, 63_600, 63_400], None, 219_970),
        ([110_100, 0, 109_900], 3, 220_000),
        ([110_000] * 3, None, 220_000),
        ([127_000_000] * 3, 4, 219_970),  # Already primary.
        ([127_000_000] * 3, None, None),
        ([63_500, 0, 63_500], 4, None),
    ],
)
def test_line_voltage(millivolts, wires, expected):
    assert primary_line_volts(millivolts, wires, Decimal(2000)) == expected


async def test_only_the_time_in_service_is_read():
    async with rig(row={"valid_from": at(3), "valid_to": at(6)}) as bench:
        await bench.poll(200)
        asked = bench.gateway.traffic.by_unit.total()
        await bench.poll(300)
    assert bench.sink.readings == bench.truth([3, 4, 5]) and bench.sink.registers == []
    assert bench.gateway.traffic.by_unit.total() == asked


async def test_midnight_registers():
    high, low = Block(at(5), 70, 20, 9, 0, None, 230_000), Block(at(100), 1, 5, 0, 4, None, 210_000)
    async with rig(source=Replay({"M1": [Block(at(0), 0, 0), high, low, Block(at(200), 0, 0)]})) as bench:
        for block in (50, 96, 192):
            await bench.poll(block)
    assert bench.sink.registers == [
        MidnightRegisters("M1", date(2025, 7, 28), 0, 10**9, 10**9),
        MidnightRegisters("M1", date(2025, 7, 29), 50, 10**9 + 9, 10**9),
        MidnightRegisters("M1", date(2025, 7, 30), 46, 10**9 + 9, 10**9 - 4),
    ]


async def test_a_second_interval_log_is_not_taken_for_the_daily_log():
    async with rig(model={"daily_log_seconds": 900}) as bench:
        await bench.poll(100)
    assert len(bench.sink.readings) == 100 and bench.sink.registers == []


async def test_logged_events_are_dated_when_they_happened():
    logged = [(at(1, 70), 3), (at(2), 4), (at(3), 151), (at(3), 251), (at(9), 229)]
    async with rig(faults={"events": logged}) as bench:
        for block in (4, 8, 12):
            await bench.poll(block)
    assert [(event.at, event.kind) for event in bench.sink.events] == [
        (at(1, 70), "y_voltage_missing"),
        (at(2), "y_voltage_missing"),
        (at(3), "clock_set"),
        (at(3), "cover_opened"),
        (at(9), "meter_event_229"),
    ]
    assert bench.sink.events[1].detail == "the meter logged that it ended at 2025-07-28 00:30:00+05:30 (event 4)"


@pytest.mark.parametrize(
    ("silent", "kind"), [("1.0.99.2.0.255", "daily_log_unread"), ("0.0.99.98.1.255", "event_log_1_unread")]
)
async def test_a_log_that_hangs_the_meter_costs_no_energy_and_no_other_log(silent, kind):
    async with rig(faults={"unanswered": {silent}, "events": [(at(1), 251)]}) as bench:
        for block in (8, 9, 13):
            await bench.poll(block)
    assert bench.sink.readings == bench.truth(range(13))
    assert bench.sink.kinds() == [kind, "cover_opened"]


async def test_a_ratio_in_both_the_meter_and_its_row_is_reported():
    async with rig(model={"internal_ct_ratio": 400}, row={"ratio": 800_000, "pt_ratio": 2000}) as bench:
        await bench.poll(1)
    assert bench.sink.kinds() == ["ratio_twice"] and "CT ratio of 400" in bench.sink.events[0].detail
