"""Blocks from running totals. M1 counts 90,900 + 900 n milli-Wh in block n: 101 + n a second."""

from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest

from santulan_drivers.modbus.profile import Profile
from tests.drivers.modbus.rig import FRAMINGS, PROFILES, Ramp, at, rig

CAPACITY = {"ratio": 1000, "capacity_kw": 500}  # 125 Wh a block at the meter.


def variant(*, quirks=None, **counters):
    """The shipped cumulative profile with other quirks, or other settings on its counters."""
    table = PROFILES["santulan-cumulative"].model_dump()
    for name, register in table["registers"].items():
        if name.endswith(("_wh", "_varh")):
            register.update(counters)
    table["quirks"].update(quirks or {})
    return {"santulan-cumulative": Profile.model_validate(table)}


def forward(r):
    return [(reading.forward_milliwh, reading.estimated) for reading in r.sink.readings]


async def polls(r, *moments):
    for moment in moments:
        await r.poll(*moment if isinstance(moment, tuple) else (moment,))


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_samples_at_the_boundaries_give_the_meters_own_blocks(framing):
    async with rig(framing=framing, cumulative=True) as r:
        await polls(r, 0, (0, 400), 1, 2, (2, 899), 3)
        assert r.sink.readings == r.truth(range(3))
        assert (r.sink.events, set(r.gateway.traffic.by_function)) == ([], {4})


async def test_a_missed_boundary_makes_both_neighbours_estimates_and_loses_nothing():
    async with rig(cumulative=True) as r:
        await polls(r, 0, (0, 600), (1, 300), 2, 3)
        # 300 s at 101 and 300 s at 102 are shared equally: 600 x 101 + 30,450, and 30,450 + 600 x 102.
        assert forward(r) == [(91_050, True), (91_650, True), (92_700, False)]


async def test_an_outage_is_spread_over_its_blocks_with_no_frequency_made_up():
    async with rig(cumulative=True) as r:
        await polls(r, 0, 1, 8)
        assert forward(r) == [(90_900, False)] + [(94_500, True)] * 7
        assert [x.frequency_millihz for x in r.sink.readings[1:]] == [49_901] + [None] * 6


async def test_frequency_and_voltage_are_weighted_by_time():
    class Swinging(Ramp):
        levels = (50_000, 220_000)

        def block(self, meter, start):
            return super().block(meter, start)._replace(frequency_millihz=self.levels[0], voltage_v=self.levels[1])

    async with rig(cumulative=True, source=Swinging()) as r:
        await r.poll(0)
        r.source.levels = (49_700, 226_000)
        await polls(r, (0, 600), 1)
        assert r.sink.readings[0][6:8] == (49_900, 222_000)


async def test_a_first_block_seen_only_in_part_is_reported_and_not_stored():
    async with rig(cumulative=True) as r:
        await polls(r, (0, 300), 1, 2)
        assert r.sink.readings == r.truth([1])
        assert r.sink.kinds() == ["part_block"]
        assert "60.600 Wh forward" in r.sink.events[0].detail


async def test_sampling_goes_on_while_the_sink_is_down():
    async with rig(cumulative=True) as r:
        await r.poll(0)
        r.sink.down = True
        await polls(r, 1, 2, 3)
        r.sink.down = False
        await r.poll(4)
        assert r.sink.readings == r.truth(range(4))


async def test_the_sinks_baseline_carries_every_block_over_a_restart():
    async with rig(cumulative=True) as r:
        await polls(r, 0, 1, 2, 3, (3, 200))
        await r.restart()
        await polls(r, (3, 500), 4)
        assert (r.sink.readings, r.sink.events) == (r.truth(range(4)), [])


async def test_blocks_that_die_unsaved_with_the_driver_are_estimated_from_the_sinks_baseline():
    async with rig(cumulative=True) as r:
        await polls(r, 0, 1)
        r.sink.down = True
        await polls(r, 2, 3)
        await r.restart()
        r.sink.down = False
        await polls(r, 4, 5)
        assert forward(r) == [(90_900, False), *[(92_700, True)] * 3, (94_500, False)]


@pytest.mark.parametrize("change", ["serial", "unit", "profile", "scale"])
async def test_no_block_is_counted_from_another_devices_baseline(change):
    profiles = PROFILES | {"twin": PROFILES["santulan-cumulative"]}
    async with rig(2, cumulative=True, profiles=profiles) as r:
        r.meters = r.meters[:1]
        await r.restart()
        await polls(r, 0, 1)
        if change == "scale":
            r.options["profiles"] = variant(scale=Decimal("0.00100001"))
        else:
            r.meters = [replace(r.meters[0], **{change: {"serial": "M1", "unit": 2, "profile": "twin"}[change]})]
        await r.restart()
        await polls(r, 3, 4)
        assert ([x.start for x in r.sink.readings], r.sink.kinds()) == ([at(0), at(3)], ["gap"])


async def test_a_device_that_gets_its_name_back_does_not_count_from_its_old_baseline():
    async with rig(cumulative=True) as r:
        (row,) = r.meters
        await polls(r, 0, 1)
        r.driver.set_meters([replace(row, serial="M1")])
        await polls(r, 2, 3)
        r.driver.set_meters([row])
        await polls(r, 5, 6)
        assert r.sink.readings == r.truth([0, 2, 5])


async def test_a_baseline_left_by_a_wild_clock_does_not_stall_the_next_driver():
    async with rig(cumulative=True) as r:
        await polls(r, 0, 1, 5000)
        await r.restart()
        await polls(r, 2, 3)
        assert r.sink.readings == r.truth([0, 2])


async def test_a_restart_with_a_damaged_baseline_says_which_energy_is_in_no_block():
    async with rig(cumulative=True) as r:
        await polls(r, 0, 1)
        r.sink.states = dict.fromkeys(r.sink.states, "{")
        await r.restart()
        await polls(r, 3, 4)
        assert r.sink.readings == r.truth([0, 3])
        assert "from 2025-07-28 00:15:00+05:30 to 2025-07-28 00:45:00+05:30 is in no block" in r.sink.events[0].detail


@pytest.mark.parametrize("framing", FRAMINGS[:2])
async def test_a_stale_sample_does_not_stand_for_the_boundary(framing):
    async with rig(cumulative=True, framing=framing, timeout_seconds=0.2) as r:
        await polls(r, 0, (0, 600))
        r.faults.stale_replies = 1
        await polls(r, 1, 2)
        assert r.sink.readings == r.truth(range(2))


async def test_a_float32_counter_is_decoded_exactly_and_called_coarse():
    profiles = variant(type="float32", scale=1, modulus=None, missing=None, quirks={"max_hole": 2})
    async with rig(cumulative=True, profiles=profiles, row=CAPACITY) as r:
        r.faults.float32, r.faults.initial_milliwh = True, 10**12
        await polls(r, 0, 1, 2, 3)
        # 90.9, 182.7 and 275.4 Wh above 10^9 are held as the nearest multiples of 64: 64, 192 and 256.
        assert forward(r) == [(64_000, False), (128_000, False), (64_000, False)]
        assert r.sink.kinds() == ["coarse_counter"]
        assert "steps of 64000.000 Wh" in r.sink.events[0].detail


@pytest.mark.parametrize("row", [CAPACITY, {}])
@pytest.mark.parametrize("zero_reads", [1, 3])
async def test_a_zero_read_puts_no_lifetime_total_in_a_block(row, zero_reads):
    async with rig(cumulative=True, row=row) as r:
        await r.poll(0)
        r.faults.zero_reads = zero_reads
        await polls(r, (0, 100), (0, 200), (0, 300), 1, 2)
        assert r.sink.readings == r.truth(range(2))
        assert r.sink.kinds() == ["suspect_counter"]


async def test_a_spike_beyond_the_points_capacity_is_passed_over():
    async with rig(cumulative=True, row=CAPACITY) as r:
        await r.poll(0)
        r.faults.initial_milliwh += 300_000  # Within the profile's rating, but not this point's capacity.
        await r.poll(0, 800)
        r.faults.initial_milliwh -= 300_000
        await r.poll(1)
        assert r.sink.readings == r.truth([0])
        assert r.sink.kinds() == ["suspect_counter"]


async def test_a_possible_wrap_is_counted():
    async with rig(cumulative=True, profiles=variant(modulus=10**9), row=CAPACITY) as r:
        r.faults.modulus, r.faults.initial_milliwh = 10**9, 10**9 - 100_000
        await polls(r, 0, 1, 2, 3)
        assert r.sink.readings == r.truth(range(3))
        assert r.sink.kinds() == ["rollover"]


async def test_a_reset_is_an_event_and_not_a_wrap():
    async with rig(cumulative=True, profiles=variant(modulus=10**9), row=CAPACITY) as r:
        r.faults.modulus, r.faults.initial_milliwh, r.faults.reset_at = 10**9, 6 * 10**8, at(1, 400)
        await polls(r, 0, 1, (1, 300), (1, 600), 2, 3)
        assert r.sink.readings == r.truth([0, 2])
        assert r.sink.kinds() == ["suspect_counter", "reset", "part_block"]
        assert "forward_wh went from 600121.500 to 20.400" in r.sink.events[1].detail
        assert "30.600 Wh forward" in r.sink.events[1].detail


async def test_a_counter_is_not_read_in_halves_across_a_carry():
    # Twenty registers a request would end in the middle of forward_wh, and it carries after the first request.
    async with rig(cumulative=True, profiles=variant(quirks={"max_registers": 20}), row=CAPACITY) as r:
        r.faults.initial_milliwh, r.faults.creep_milliwh, r.gateway.traffic.reads = 2**32 - 1, 1, []
        await polls(r, 0, 1)
        assert r.gateway.traffic.reads[:2] == [(1, 4, 0, 18), (1, 4, 18, 19)]
        assert (forward(r), r.sink.events) == ([(90_902, False)], [])


async def test_a_jump_of_the_meters_clock_moves_no_energy():
    async with rig(cumulative=True) as r:
        await polls(r, 0, 1)
        r.faults.clock_offset = timedelta(minutes=-40)
        await polls(r, 2, 3)
        assert r.sink.readings == r.truth(range(3))
        assert r.sink.kinds() == ["clock_offset"]


async def test_a_new_ratio_keeps_the_baseline():
    async with rig(cumulative=True, row=CAPACITY) as r:
        await polls(r, 0, (0, 500))
        r.driver.set_meters([replace(row, ratio=Decimal("1200.5")) for row in r.meters])
        await r.poll(1)
        assert r.sink.readings == r.truth([0])


async def test_a_meter_replaced_under_its_own_name_keeps_its_baseline_over_a_restart():
    async with rig(cumulative=True) as r:
        (row,) = r.meters
        r.meters = [replace(row, serial="M1", valid_to=at(1)), replace(row, serial="NEW", valid_from=at(1))]
        await r.restart()
        await polls(r, 0, 1)
        r.faults.serial = "NEW"
        await polls(r, (1, 300), 2, 3)
        await r.restart()
        await polls(r, (3, 500), 4)
        assert r.sink.readings == r.truth([0, 2, 3])
