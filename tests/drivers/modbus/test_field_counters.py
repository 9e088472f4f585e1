"""Counters as they behave in the field. Unless a test says otherwise, 1,000,000 Wh flow forward in each block."""

from decimal import Decimal

import pytest

from santulan_drivers.modbus.probe import probe
from santulan_drivers.modbus.profile import Profile
from tests.drivers.modbus.rig import PROFILES, at
from tests.drivers.modbus.scripted import HOLDING, INPUT, forward_wh, sample, scripted

PANEL = """
[sampling]
rated_kw = 10000
[registers]
frequency_hz = { address = 3109, type = "float32" }
forward_wh = { address = 3203, type = "int64" }
reverse_wh = { address = 3207, type = "int64" }
forward_varh = { address = 3219, type = "int64" }
reverse_varh = { address = 3223, type = "int64" }
"""
MEASURED = (1_000_000, False)


def total(seconds):
    return 500_000_000 + int(seconds) * 1_000_000 // 900


def panel(seconds, **own):
    values = {"hz": 50, "wh": total(seconds), "reverse": 7_000_000, "varh": 9_000_000 + int(seconds) * 100} | own
    counters = values["wh"], values["reverse"], values["varh"], 5
    places = zip((3203, 3207, 3219, 3223), counters, strict=True)
    return {(HOLDING, 3109): ("f", values["hz"])} | {(HOLDING, address): ("q", value) for address, value in places}


def wandering(seconds):
    return 50 + seconds // 30 % 7 / 100


@pytest.mark.parametrize("hz", [lambda _: 50, wandering])
@pytest.mark.parametrize(("since", "until"), [(300, 1100), (845, 915)])
async def test_a_freeze_over_a_boundary_makes_both_blocks_estimates(since, until, hz):
    def layout(seconds):
        shown = since if since <= seconds < until else seconds
        return panel(shown, hz=hz(shown))

    async with scripted(PANEL, layout) as r:
        await sample(r, 2700)
        (first, second, third) = forward_wh(r)
        assert (first[1], second[1], third) == (True, True, MEASURED)
        assert first[0] + second[0] == 2_000_000
        assert abs(first[0] - 1_000_000) < 15_000
        assert set(r.sink.kinds()) == {"frozen"}


async def test_a_freeze_inside_a_block_costs_nothing():
    async with scripted(PANEL, lambda s: panel(200 if 200 <= s < 700 else s)) as r:
        await sample(r, 1800)
        assert (forward_wh(r), r.sink.events) == ([MEASURED] * 2, [])


async def test_no_block_is_stored_for_as_long_as_a_lively_meter_is_frozen():
    def layout(seconds):
        shown = 300 if 300 <= seconds < 5400 else seconds
        return panel(shown, hz=wandering(shown))

    async with scripted(PANEL, layout) as r:
        await sample(r, 5370)
        assert (r.sink.readings, r.sink.kinds()) == ([], ["frozen"])
        await sample(r, 5400, 5400)
        assert [(round(wh, -1), estimated) for wh, estimated in forward_wh(r)] == [(1_000_000, True)] * 6


async def test_blocks_taken_for_idle_are_named_when_the_counters_catch_up():
    async with scripted(PANEL, lambda s: panel(0 if s < 2000 else s)) as r:
        await sample(r, 2700)
        assert [event.at for event in r.sink.events if event.kind == "frozen_block"] == [at(0), at(1)]
        assert [(round(wh, -1), estimated) for wh, estimated in forward_wh(r)[2:]] == [(1_000_000, True)]


@pytest.mark.parametrize("hz", [lambda _: 50, wandering, lambda s: 0 if s >= 900 else wandering(s)])
async def test_a_plant_that_stops_has_measured_blocks_of_zero(hz):
    async with scripted(PANEL, lambda s: panel(min(s, 900), hz=hz(s))) as r:
        await sample(r, 3600)
        assert (forward_wh(r), r.sink.events) == ([MEASURED, *[(0, False)] * 3], [])


async def test_a_plant_that_stops_and_starts_again_is_not_frozen():
    async with scripted(PANEL, lambda s: panel(min(s, 600) + max(0, s - 1200))) as r:
        await sample(r, 1800)
        assert (forward_wh(r), r.sink.events) == ([(666_666, False), (666_667, False)], [])


async def test_a_dip_of_the_reverse_counter_costs_no_block():
    async with scripted(PANEL, lambda s: panel(s, reverse=7_000_000 - (s >= 400))) as r:
        await sample(r, 1800)
        assert (forward_wh(r), r.sink.kinds()) == ([MEASURED] * 2, ["counter_dip"])
        assert [reading.reverse_milliwh for reading in r.sink.readings] == [0, 0]


@pytest.mark.parametrize("reset_at", [400, 900])
async def test_a_reset_of_a_reactive_counter_leaves_only_that_counter_blank(reset_at):
    def layout(s):
        return panel(s) if s < reset_at else panel(s, varh=int(s - reset_at) * 100)

    async with scripted(PANEL, layout) as r:
        await sample(r, 1800)
        assert forward_wh(r) == [MEASURED] * 2
        assert [reading[4:6] for reading in r.sink.readings] == [(None, 0), (90_000_000, 0)]
        assert r.sink.events[-1].kind == "reset" and r.sink.events[-1].detail.startswith("forward_varh went from")


@pytest.mark.parametrize("reverse", [0, 12])
async def test_a_reset_of_an_idle_reverse_counter_costs_no_block(reverse):
    async with scripted(PANEL, lambda s: panel(s, reverse=7_000_000 if s < 400 else reverse)) as r:
        await sample(r, 1800)
        assert (forward_wh(r), [x.reverse_milliwh for x in r.sink.readings]) == ([MEASURED] * 2, [0, 0])
        assert "reverse_wh went from 7000000.000" in r.sink.events[-1].detail


async def test_a_reset_of_the_running_counter_makes_its_block_an_estimate():
    async with scripted(PANEL, lambda s: panel(s, wh=total(s) - (total(400) if s >= 400 else 0))) as r:
        await sample(r, 1800)
        assert forward_wh(r) == [(966_667, True), MEASURED]  # The 30 s in which it fell are not counted.


async def test_one_misread_of_a_reactive_counter_at_the_boundary_costs_nothing():
    async with scripted(PANEL, lambda s: panel(s, varh=3) if s == 900 else panel(s)) as r:
        await sample(r, 1800)
        assert (forward_wh(r), [x.forward_millivarh for x in r.sink.readings]) == ([MEASURED] * 2, [90_000_000] * 2)


async def test_a_reactive_counter_that_never_makes_sense_holds_up_no_block():
    async with scripted(PANEL, lambda s: panel(s, varh=(int(s) * 7919 % 1013 + 1) * 10**9)) as r:
        await sample(r, 1830)
        assert (forward_wh(r), [x.forward_millivarh for x in r.sink.readings]) == ([MEASURED] * 2, [None] * 2)


@pytest.mark.parametrize(("key", "kinds"), [("refresh_seconds = 300", []), ("", ["slow_counter"])])
async def test_counters_that_are_refreshed_every_five_minutes(key, kinds):
    profile = PANEL.replace("rated_kw = 10000", f"rated_kw = 5000\n{key}")
    async with scripted(profile, lambda s: panel(s - (s - 100) % 300)) as r:
        await sample(r, 2700)
        assert (forward_wh(r), r.sink.kinds()) == ([MEASURED] * 3, kinds)


@pytest.mark.parametrize("odd_hz", [0, 44.9, 655.35])
async def test_an_impossible_frequency_is_left_out_of_the_mean(odd_hz):
    async with scripted(PANEL, lambda s: panel(s, hz=odd_hz if 400 <= s < 430 else 50)) as r:
        await sample(r, 900)
        assert (forward_wh(r), r.sink.readings[0].frequency_millihz) == ([MEASURED], 50_000)


@pytest.mark.parametrize(("key", "before", "after"), [("exponent", 0, 1), ("multiplier", 1, 10)])
async def test_a_scale_that_is_kept_in_a_register_may_change(key, before, after):
    profile = f"""
        sampling.rated_kw = 10000
        registers.reverse_wh = {{ address = 107, type = "uint32", {key} = {{ address = 123, type = "int16" }} }}
        registers.forward_wh = {{ address = 115, type = "uint32", {key} = {{ address = 123, type = "int16" }} }}
    """

    def layout(s):
        held, divisor = (before, 1) if s < 200 else (after, 10)
        counts = {115: ("I", total(s) // divisor), 107: ("I", 7_000_000 // divisor), 123: ("h", held)}
        return {(HOLDING, address): value for address, value in counts.items()}

    async with scripted(profile, layout) as r:
        await sample(r, 1800)
        assert (forward_wh(r), r.sink.events) == ([MEASURED] * 2, [])


FLOATS = """
table = "input"
sampling.rated_kw = 70
registers.forward_wh = { address = 72, type = "float32", scale = 1000 }
"""


def floats(seconds):
    return {(INPUT, 72): ("ff", 4321.5 + seconds / 900 * 2.5, 12.25), (HOLDING, 64512): ("I", 4242)}


async def test_an_import_only_meter_reads_zero_in_reverse():
    async with scripted(FLOATS, floats) as r:
        await sample(r, 900)
        assert r.sink.readings[0][2:6] == (2_500_000, 0, None, None)


async def test_a_profile_may_use_both_tables():
    profile = FLOATS + 'registers.serial = { address = 64512, type = "uint32", table = "holding" }'
    async with scripted(profile, floats, row={"serial": "4242"}) as r:
        found = await probe(r.meters[0], r.profile, now=r.clock.now)
        assert (found.serial, found.serial_matches) == ("4242", True)
        assert {value.name: value.value for value in found.values}["forward_wh"] == 4_321_500


async def test_sums_words_of_four_digits_and_a_secondary_voltage():
    profile = """
        sampling.rated_kw = 10000
        [registers]
        forward_wh = { address = 0, type = "mod10k32" }
        forward_varh = { address = 10, type = "uint32", plus = [12] }
        voltage_kv = { address = 20, type = "uint16", scale = 0.00001, secondary = true, to_neutral = true }
    """

    def layout(s):
        energy, quadrants = divmod(129_990 + int(s) * 10, 10_000), (100 + int(s), 200 + 2 * int(s))
        return {(HOLDING, 0): ("HH", *energy), (HOLDING, 10): ("II", *quadrants), (HOLDING, 20): ("H", 6351)}

    async with scripted(profile, layout, row={"pt_ratio": Decimal(2000)}) as r:
        await sample(r, 900)
        # 63.51 V x 2,000 x 1.7320508 is 220,005.1 V.
        assert r.sink.readings[0][2:8] == (9_000_000, 0, 2_700_000, None, None, 220_005)
        assert "voltage_kv is 220.005" in (await probe(r.meters[0], r.profile, now=r.clock.now)).notes[-1]


@pytest.mark.parametrize(
    ("register", "cause"),
    [
        ({"plus": [1]}, "plus.0 overlaps"),
        ({"plus": [2], "modulus": 100}, "cannot have a modulus"),
        ({"exponent": {"address": 1, "type": "int16"}}, "exponent overlaps"),
        ({"exponent": {"address": 5, "type": "float32"}}, "whole number"),
        ({"secondary": True}, "only voltage_kv"),
    ],
)
def test_a_value_that_cannot_be_read_as_described_is_refused(register, cause):
    registers = {"forward_wh": {"address": 0, "type": "uint32"} | register}
    with pytest.raises(ValueError, match=cause):
        Profile.model_validate({"sampling": {"rated_kw": 1}, "registers": registers})


# Each map is written out again from its vendor's table. n is 0 at the start of the block and 1 at its end.
VENDORS = {
    "schneider-pm5xxx": lambda n: {
        (HOLDING, 129): ("I", 7),
        (HOLDING, 3025): ("f", 415),
        (HOLDING, 3109): ("f", 50),
        (HOLDING, 3203): ("qq", 9000 + 4000 * n, 9000 + 1000 * n),
        (HOLDING, 3219): ("qq", 9000 + 3000 * n, 9000 + 2000 * n),
    },
    "eastron-sdm630": lambda n: {
        (INPUT, 70): ("fffff", 50, 9 + 4 * n, 9 + n, 9 + 3 * n, 9 + 2 * n),
        (INPUT, 206): ("f", 415),
        (HOLDING, 64512): ("I", 7),
    },
    "abb-a43-b23": lambda n: {
        (HOLDING, 0x5000): ("QQ", 900 + 400 * n, 900 + 100 * n),
        (HOLDING, 0x500C): ("QQ", 900 + 300 * n, 900 + 200 * n),
        (HOLDING, 0x5B06): ("I", 4150),
        (HOLDING, 0x5B2C): ("H", 5000),
    },
    "janitza-umg": lambda n: {
        (HOLDING, 19006): ("f", 415),
        (HOLDING, 19050): ("f", 50),
        (HOLDING, 19068): ("f", 9000 + 4000 * n),
        (HOLDING, 19076): ("f", 9000 + 1000 * n),
    },
}


@pytest.mark.parametrize("name", VENDORS)
async def test_a_vendors_profile_reads_its_published_map_and_says_that_it_is_untried(name):
    async with scripted(name, lambda s: VENDORS[name](int(s) // 900)) as r:
        await r.poll(0)
        await r.poll(1)
        reactive = (None, None) if name == "janitza-umg" else (3_000_000, 2_000_000)
        assert [x[2:] for x in r.sink.readings] == [(4_000_000, 1_000_000, *reactive, 50_000, 415, False)]
    assert PROFILES[name].description.endswith("From public sources; it has not met a real meter")
