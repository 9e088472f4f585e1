"""Back-fill from a meter's load profile, on real sockets."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from santulan.accounts.metering.imports import CLOCK_GRACE
from santulan_drivers.readings import Reading
from santulan_simulators.modbus.meters import LoadProfileMeter
from tests.drivers.modbus.rig import FRAMINGS, PROFILES, Ramp, at, rig


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_a_day_is_read_whole_with_reads_alone(framing):
    async with rig(3, framing=framing) as r:
        await r.poll(96, 1)
        assert r.sink.of("M2")[3] == Reading("M2", at(3), 94_500, 1800, 2700, 0, 49_903, 220_003)
        assert [r.sink.of(m) for m in ("M1", "M2", "M3")] == [r.truth(range(96), m) for m in ("M1", "M2", "M3")]
        assert r.gateway.traffic.by_function == {3: 3 * (2 + 20)}  # Two turns each, and five records a request.
        assert len(r.sink.calls) == 2
        assert (r.sink.events, r.outcomes) == ([], ["ok"])


async def test_primary_energy_keeps_every_digit():
    async with rig(source=Ramp(base=50_000_000_000_001)) as r:
        await r.poll(1)
        assert r.sink.readings[0].forward_milliwh == 50_000_000_000_901


async def test_a_restart_reads_on_from_the_sinks_cursor():
    async with rig() as r:
        await r.poll(200)
        await r.restart()
        before = r.gateway.traffic.by_unit[1]
        await r.poll(203)
        assert r.sink.readings == r.truth(range(203))
        assert r.gateway.traffic.by_unit[1] - before == 3


async def test_with_no_cursor_reading_starts_at_the_oldest_record_in_the_ring():
    async with rig() as r:
        await r.poll(2700)
        assert r.sink.readings == r.truth(range(12, 2700))


async def test_records_overwritten_during_an_outage_are_reported():
    async with rig() as r:
        await r.poll(2)
        await r.poll(2700)
        assert r.sink.readings == r.truth([0, 1, *range(12, 2700)])
        assert r.sink.kinds() == ["gap"]


@pytest.mark.parametrize("skips_gaps", [False, True])
@pytest.mark.parametrize("restart_at", [9, 10, 25, 41])
async def test_a_gap_in_the_record_does_not_stall(skips_gaps, restart_at):
    async with rig(source=Ramp(gaps=frozenset(range(10, 40)))) as r:
        r.faults.skips_gaps = skips_gaps
        await r.poll(restart_at)
        await r.restart()
        await r.poll(45)
        assert r.sink.readings == r.truth([*range(10), *range(40, 45)])
        assert r.sink.kinds() == ["gap"]


@pytest.mark.parametrize(
    ("stamp", "kind"),
    [
        (at(5000), "future_stamp"),
        (at(3, 420), "misaligned_stamp"),
        *((datetime(year, 1, 1, tzinfo=UTC), "bad_record") for year in (1970, 2000, 2024)),
    ],
)
async def test_a_bad_stamp_is_kept_aside_and_moves_no_cursor(stamp, kind):
    async with rig() as r:
        r.faults.stamps[at(3)] = stamp
        await r.poll(4)
        assert await r.sink.cursors(["M1"]) == {"M1": at(2)}
        await r.poll(6)
        assert r.sink.readings == r.truth([0, 1, 2, 4, 5])
        assert r.sink.kinds() == [kind, "gap"]
        (kept,) = r.sink.rejected
        assert int.from_bytes(kept.payload[8:16]) == 93_600


@pytest.mark.parametrize("wrong", [9, 10, 11])
async def test_an_old_stamp_near_the_cursor_hides_no_record_from_a_restart(wrong):
    async with rig() as r:
        await r.poll(10)
        r.faults.stamps[at(wrong)] = at(-500)
        await r.restart()
        await r.poll(14)
        assert [x for x in r.sink.readings if x.start >= at(10)] == r.truth(n for n in range(10, 14) if n != wrong)


async def test_a_repeated_stamp_goes_to_the_sink_as_a_conflict():
    async with rig() as r:
        r.faults.stamps[at(3)] = at(2)
        await r.poll(4)
        assert [(x.start, x.forward_milliwh) for x in r.sink.readings[2:]] == [(at(2), 92_700), (at(2), 93_600)]
        assert r.sink.kinds() == ["repeated_stamp"]


@pytest.mark.parametrize(("back_at", "kinds"), [(23, ["reset"]), (50, [])])
async def test_a_cleared_log_is_read_from_its_start_even_once_it_is_longer_than_before(back_at, kinds):
    async with rig() as r:
        await r.poll(20)
        r.faults.cleared_at = at(20)
        await r.poll(back_at)
        assert r.sink.readings == r.truth(range(back_at))
        assert r.sink.kinds() == kinds


async def test_data_waits_in_the_meter_while_the_sink_is_down():
    async with rig(2) as r:
        r.sink.down = True
        await r.poll(1)
        r.sink.down = False
        await r.poll(2)
        r.sink.down = True
        await r.poll(4)
        asked = r.gateway.traffic.by_unit.total()
        await r.poll(50)
        assert r.gateway.traffic.by_unit.total() == asked
        r.sink.down = False
        await r.poll(60)
        assert r.sink.of("M2") == r.truth(range(60), "M2")
        assert r.outcomes == ["sink_unavailable", "ok", "sink_unavailable", "sink_unavailable", "ok"]


async def test_a_meter_replaced_in_mid_day_gives_each_name_its_own_blocks():
    async with rig() as r:
        old = replace(r.meters[0], meter="OLD", valid_from=at(2), valid_to=at(50))
        r.driver.set_meters([old, replace(r.meters[0], valid_from=at(50))])
        await r.poll(60)
        assert [x.start for x in r.sink.of("OLD")] == [at(n) for n in range(2, 50)]
        assert r.sink.of("M1") == r.truth(range(50, 60))
        asked = r.gateway.traffic.by_unit[1]
        await r.poll(60, 30)
        assert r.gateway.traffic.by_unit[1] == asked + 1  # The old meter is no longer asked.


async def test_another_meters_serial_number_stops_the_reading_until_it_is_put_right():
    async with rig(row={"serial": "m1"}) as r:
        r.faults.serial = "X77"
        await r.poll(2)
        await r.poll(3)
        assert (r.sink.readings, r.sink.kinds()) == ([], ["wrong_serial"])
        assert "X77" in r.sink.events[0].detail
        r.faults.serial = None
        await r.poll(4)
        assert r.sink.readings == r.truth(range(4))


async def test_a_drifting_clock_is_flagged_once_and_stamps_are_not_shifted():
    async with rig() as r:
        r.faults.clock_offset = timedelta(seconds=-200)
        await r.poll(4, 1)
        await r.poll(6, 1)
        assert r.sink.readings == r.truth(range(5))
        (event,) = r.sink.events
        assert event.kind == "clock_offset"
        assert event.detail == "-200 s: the meter read 2025-07-28 00:56:41+05:30 at 2025-07-28 01:00:01+05:30"


async def test_records_of_a_clock_that_jumped_ahead_wait_for_their_time():
    async with rig() as r:
        r.faults.clock_offset = timedelta(hours=1)
        await r.poll(4)
        assert r.sink.readings == r.truth(range(4))
        await r.poll(6)
        assert r.sink.readings == r.truth(range(6))
        assert r.sink.kinds() == ["clock_offset", "clock_ahead"]


def set_clock_register(monkeypatch, moment):
    """The meter shows this time, whatever its log holds."""
    read = LoadProfileMeter.read

    def showing(self, address, count):
        data = read(self, address, count)
        return data[:32] + int(moment.timestamp()).to_bytes(4) + data[36:] if address == 0 else data

    monkeypatch.setattr(LoadProfileMeter, "read", showing)


async def test_a_clock_that_fell_back_hides_no_earlier_record_from_a_restart(monkeypatch):
    async with rig() as r:
        await r.poll(10)
        r.faults.stamps = {at(20): at(-5000), at(21): at(-4999)}
        set_clock_register(monkeypatch, at(-4998))
        await r.restart()
        await r.poll(22)
        assert [x for x in r.sink.readings if x.start >= at(0)] == r.truth(range(20))


@pytest.mark.parametrize(("year", "sound"), [(2000, 0), (2000, 3), (2020, 3)])
async def test_the_records_of_a_clock_that_stays_reset_are_kept_aside(monkeypatch, year, sound):
    async with rig() as r:
        back = at(sound) - datetime(year, 1, 1, tzinfo=UTC)
        r.faults.stamps = {at(n): at(n) - back for n in range(sound, 6)}
        set_clock_register(monkeypatch, at(6) - back)
        await r.poll(6)
        assert (r.sink.readings, len(r.sink.rejected)) == (r.truth(range(sound)), 6 - sound)


async def test_a_reset_stamp_is_kept_even_while_a_restart_looks_for_its_place():
    async with rig() as r:
        await r.poll(10)
        r.faults.cleared_at, r.faults.stamps = at(10), {at(10): datetime(2000, 1, 1, tzinfo=UTC)}
        await r.restart()
        await r.poll(12)
        assert (r.sink.readings, len(r.sink.rejected)) == (r.truth([*range(10), 11]), 1)


async def test_the_records_of_a_log_that_stopped_years_ago_are_read():
    source = Ramp()
    source.end = at(4)
    async with rig(source=source) as r:
        await r.poll(3 * 365 * 96)
        assert r.sink.readings == r.truth(range(4))


async def test_a_wide_tolerance_does_not_hand_over_a_block_that_the_daemon_would_reject():
    shipped = PROFILES["santulan-load-profile"]
    lenient = shipped.model_copy(update={"clock": shipped.clock.model_copy(update={"tolerance_seconds": 600})})
    async with rig(profiles={"santulan-load-profile": lenient}) as r:
        r.faults.clock_offset = timedelta(minutes=8)
        await r.poll(2, -CLOCK_GRACE.seconds - 1)
        assert r.sink.readings == r.truth([0])
        await r.poll(2, -CLOCK_GRACE.seconds)
        assert r.sink.readings == r.truth([0, 1])


async def test_a_record_that_is_damaged_in_the_meter_is_kept_aside_and_holds_up_no_other(monkeypatch):
    record, erased = LoadProfileMeter._record, b"\xff" * 46
    monkeypatch.setattr(
        LoadProfileMeter, "_record", lambda self, n, start: erased if n == 7 else record(self, n, start)
    )
    async with rig() as r:
        await r.poll(20)
        await r.poll(21)
        assert r.sink.readings == r.truth(n for n in range(21) if n != 7)
        assert [kept.payload for kept in r.sink.rejected] == [erased]
        assert r.sink.kinds() == ["bad_record", "gap"]
