"""Whatever has happened to a site, a cached or patched result equals one worked out from nothing."""

import random
from contextlib import suppress
from datetime import date

import pytest

from santulan.accounts.deviation.daily import DAILY
from santulan.accounts.deviation.schemas import DAY_INPUTS
from santulan.accounts.engine.settle import settle
from santulan.accounts.metering import review
from santulan.accounts.metering.checks_run import findings
from santulan.accounts.metering.estimates import estimate
from santulan.accounts.metering.load import metered_day
from santulan.accounts.transmission.load import sum_flows
from santulan.blocks import Period, block_start
from santulan.calc.transmission.flows import POINTS
from santulan.errors import Refusal
from santulan.store import events, runs

DAY = date(2025, 7, 28)
PERIOD = Period.of("day", DAY)
READINGS = "meter,date,block,forward_wh,reverse_wh,frequency_hz"
METERS = {"M1": "P1,main", "C1": "P1,check", "S1": "P1,standby", "M2": "P2,main", "M3": "P3,main"}
CACHES = ("settled", "metered_days", "flow_days", "validated")


def load_master(desk):
    desk.load("entities", "entity,class,rules", "B1,buyer,cerc-2024", "G1,seller,cerc-2024")
    points = "P1,GRID,B1,10,", "P2,G1,GRID,10,", "P3,NONE,NONE,,", "P4,G1,B1,,(P3) * 0.5"
    desk.load("points", "point,from,to,capacity_mw,formula", *points)
    desk.load("meters", "meter,point,role", *(f"{meter},{place}" for meter, place in METERS.items()))
    desk.load("prices", "date,normal_rate,reference_rate", f"{DAY},500,400")
    desk.load(
        "schedules", "entity,date,block,schedule_mwh", *(f"{e},{DAY},{b},0.9" for e in ("B1", "G1") for b in (1, 2))
    )


def day_frames(desk):
    run = settle(desk.site, DAILY, PERIOD)
    with desk.site.database.connection() as connection:
        return runs.frames(connection, run.run_id, "")


def results(desk):
    kept = {"points": metered_day(desk.site, DAY), "flows": sum_flows(desk.site, [DAY], POINTS)[0].sort("point")}
    frames = day_frames(desk) | kept | {"findings": findings(desk.site, PERIOD)[0].rows}
    return {name: frame.write_csv() for name, frame in frames.items()}


def from_nothing(desk):
    """The caches are put back afterwards, so that a patch is made on a patch."""
    for table in CACHES:
        desk.query(f"create table kept_{table} as table {table}; delete from {table}")
    fresh = results(desk)
    for table in CACHES:
        desk.query(f"delete from {table}; insert into {table} table kept_{table}; drop table kept_{table}")
    return fresh


def steps(desk, chance):
    meter, block = chance.choice(list(METERS)), chance.randint(1, 2)
    hertz, why = chance.choice(["49.80", "50.00", "50.06"]), chance.choice([None, "corrected", "corrected"])
    reading = f"{meter},{DAY},{block},{chance.choice([800_000, 1_000_000, 3_100_000])},0,{hertz}"

    def event():
        with desk.site.database.transaction() as connection:
            events.save_events(connection, [(meter, block_start(DAY, block), "reset", "the meter restarted")])

    def load(kind, header, row):
        return lambda: desk.load(kind, header, row, reason=why)

    wiring = f"{meter},{METERS[meter]},{chance.choice([1, 2])},{chance.choice(['yes', 'no'])}"
    order = chance.choice(['["check", "main"]', '["main", "check", "standby"]'])
    return [
        *[load("readings", READINGS, reading)] * 5,
        load("meters", "meter,point,role,ct_ratio,frequency_reference", wiring),
        load("points", "point,from,to,capacity_mw", f"P1,GRID,B1,{chance.choice([3, 20])}"),
        load("entities", "entity,class,rules", f"G1,{chance.choice(['seller', 'buyer'])},cerc-2024"),
        load("schedules", "entity,date,block,schedule_mwh", f"B1,{DAY},{block},{chance.choice([0.5, 1.1])}"),
        load("frequency", "date,block,frequency_hz", f"{DAY},2,{hertz}"),
        load("prices", "date,normal_rate", f"{DAY},{chance.choice([450, 600])}"),
        lambda: review.decide(desk.site, meter, DAY, {block}, chance.random() < 0.5, "looked at"),
        lambda: estimate(desk.site, meter, DAY, "schedule", {block}),
        event,
        lambda: desk.configure(f"[metering]\nsubstitution = {order}"),
        lambda: desk.configure(f"[validation]\ncapacity_margin_percent = {chance.choice([0, 50])}"),
    ]


@pytest.mark.parametrize("seed", [1])
def test_no_sequence_of_changes_leaves_a_stale_result(desk, seed):
    chance = random.Random(seed)
    load_master(desk)
    desk.load("readings", READINGS, *(f"{meter},{DAY},1,900000,0,49.95" for meter in METERS))
    results(desk)
    count = len(steps(desk, chance))
    for number, kind in enumerate([0, *chance.sample(range(count), count), *chance.choices(range(count), k=4)]):
        with suppress(Refusal):
            steps(desk, chance)[kind]()
        assert results(desk) == from_nothing(desk), f"step {number}, of kind {kind}"


def test_a_corrected_or_late_frequency_reprices_the_day(desk):
    """0.1 MWh of over-drawal at 50.00 Hz pays the normal rate of Rs 5 a kWh: Rs 500 a block."""
    desk.load("entities", "entity,class,rules", "B1,buyer,cerc-2024")
    desk.load("points", "point,from,to", "P1,GRID,B1")
    desk.load("meters", "meter,point,role", "M1,P1,main")
    desk.load("prices", "date,normal_rate,reference_rate", f"{DAY},500,400")
    desk.load("schedules", "entity,date,block,schedule_mwh", f"B1,{DAY},1,0.9", f"B1,{DAY},2,0.9")
    desk.load("readings", READINGS, f"M1,{DAY},1,1000000,0,49.80")
    before = day_frames(desk)
    desk.load("readings", READINGS, *(f"M1,{DAY},{block},1000000,0,50.00" for block in (1, 2)), reason="download")
    after = day_frames(desk)
    assert after["result/blocks"]["total_paise"][:2].to_list() == [-50_000, -50_000]
    assert ["frequency" in each.reason for each in DAILY.corrections if each.explains(before, after)] == [True]
    declared = {name: dict(after[runs.INPUT + name].schema) for name in DAY_INPUTS}
    assert {name.removeprefix(runs.INPUT) for name in after if name.startswith(runs.INPUT)} == set(DAY_INPUTS)
    assert declared == DAY_INPUTS


def test_a_standby_meter_that_gives_the_frequency_does_not_come_before_the_check_meter(desk):
    load_master(desk)
    desk.load("meters", "meter,point,role,frequency_reference", "S1,P1,standby,yes", reason="reference")
    desk.load("readings", READINGS, f"C1,{DAY},1,900000,0,50", f"S1,{DAY},1,800000,0,50")
    assert metered_day(desk.site, DAY).select("forward_wh", "quality").row(0) == (900_000, "check")
