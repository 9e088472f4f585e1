"""A day that is patched for a few meters must be the day that is loaded afresh."""

import random

import pytest
from polars.testing import assert_frame_equal

from santulan.accounts.deviation.daily import DAILY
from santulan.accounts.deviation.load import load_day
from santulan.accounts.deviation.load_changed import patched_day
from santulan.accounts.engine.settle import settle
from santulan.blocks import Period, block_start
from santulan.store import events, runs
from tests.accounts.metering.test_load import decide
from tests.support.small_site import MONDAY, READINGS, TUESDAY, load_week

DAY = Period.of("day", MONDAY)
METERS = ("B-MAIN", "B-CHECK", "B-STANDBY", "S-MAIN", "TIE", "MOVED", "AUX", "LATE", "GONE")


@pytest.fixture
def desk(desk):
    """Beside the small site: a tie, a point that changes hands at noon, formulae in a chain, and an unbilled entity."""
    load_week(desk)
    since = {"ALPHA": MONDAY, "Zeta": MONDAY, "ÉTOILE": MONDAY, "LATER": TUESDAY}
    desk.load("entities", "entity,class,rules,valid_from", *(f"{e},buyer,wberc-2020,{d}" for e, d in since.items()))
    desk.load(
        "points",
        f"""
        point,from,to,nominal_kv,formula,valid_from,valid_to
        TIE,SELLER,ALPHA,132,,,
        MOVED,GRID,ALPHA,132,,,
        MOVED,GRID,Zeta,132,,{MONDAY} 12:00,
        AUX,NONE,NONE,,,,
        HALF,NONE,NONE,,(AUX) / 2,,
        SHARE,GRID,ÉTOILE,,(HALF) + (P-S) / 100,,
        LATE,GRID,LATER,132,,,
        GONE,GRID,Zeta,132,,,2025-07-01
        """,
    )
    desk.load("meters", "meter,point,role,ct_ratio,pt_ratio", *(f"{m},{m},main,1000,2000" for m in METERS[4:]))
    desk.load("readings", READINGS, *(f"{m},{MONDAY},{n},10,0" for m in METERS[4:] for n in range(2, 97)))
    registers = (f"MOVED,{day},{number},{2 * number}" for number, day in enumerate((MONDAY, TUESDAY), 1))
    desk.load("registers", "meter,date,reactive_high_varh,reactive_low_varh", *registers)
    settle(desk.site, DAILY, DAY)
    return desk


def change(desk, chance, meter):
    """A new, corrected, estimated or impossible reading, perhaps with reactive energy; then perhaps a decision."""
    block, energy = chance.choice([1, 2, 48, 49, 96]), f"{chance.randrange(1, 400_000) / 1000},{chance.randrange(3)}"
    reactive, estimated = chance.choice([",,", ",,", "7,1,120"]), chance.choice(["no", "no", "yes"])
    header = f"{READINGS},forward_varh,reverse_varh,voltage_kv,estimated"
    desk.load("readings", header, f"{meter},{MONDAY},{block},{energy},{reactive},{estimated}", reason="tested")
    if chance.random() < 0.4:
        decide(desk, meter, block, approved=chance.random() < 0.7)


def test_each_patch_on_the_last_equals_a_fresh_load(desk):
    chance = random.Random(1)
    for number, meter in enumerate(chance.sample(METERS, len(METERS)) * 2, 1):
        for each in (meter, *chance.sample(METERS, chance.choice([0, 0, 2]))):
            change(desk, chance, each)
        with desk.site.database.transaction() as connection:
            events.save_events(connection, [(chance.choice(METERS), block_start(MONDAY, number), "clock", "90 s fast")])
        assert patched_day(desk.site, DAILY, DAY) is not None
        run, fresh = settle(desk.site, DAILY, DAY), load_day(desk.site, DAY)
        with desk.site.database.connection() as connection:
            stored = runs.frames(connection, run.run_id, runs.INPUT)
        assert stored.keys() == fresh.keys()
        for name, rows in fresh.items():
            assert_frame_equal(stored[name], rows)


@pytest.mark.parametrize(
    "more",
    [
        lambda desk: desk.load("schedules", "entity,date,block,schedule_mwh,revision", f"SELLER,{MONDAY},1,9,1"),
        lambda desk: desk.load("meters", "meter,point,role,ct_ratio,pt_ratio", "AUX,AUX,main,1,1", reason="as built"),
        lambda desk: desk.configure('[metering]\nsubstitution = ["check", "main"]'),
    ],
    ids=["a schedule", "a ratio", "a setting"],
)
def test_any_other_change_loads_the_whole_day(desk, more):
    desk.load("readings", READINGS, f"TIE,{MONDAY},1,5,0")
    assert patched_day(desk.site, DAILY, DAY) is not None
    more(desk)
    assert patched_day(desk.site, DAILY, DAY) is None


def test_a_reference_meter_s_frequency_reaches_entities_that_it_does_not_serve(desk):
    day, header = Period.of("day", MONDAY.replace(day=27)), f"{READINGS},frequency_hz"
    desk.load("entities", "entity,class,rules,valid_from", f"ALPHA,buyer,wberc-2020,{day.first}")
    desk.load("meters", "meter,point,role,frequency_reference", "AUX,AUX,main,yes", reason="it has GPS")
    settle(desk.site, DAILY, day)
    desk.load("readings", header, f"AUX,{day.first},1,5,0,49.93")
    run = settle(desk.site, DAILY, day)
    with desk.site.database.connection() as connection:
        blocks = runs.frame(connection, run.run_id, runs.INPUT + "blocks")
    assert blocks.filter(entity="ALPHA", block=1)["frequency_millihz"].item() == 49_930
