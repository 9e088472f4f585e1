"""What the checks doubt and what they let pass, on made-up blocks."""

import polars as pl
import pytest

from santulan.calc.checks.balance import balance_checks
from santulan.calc.checks.bills import bill_checks
from santulan.calc.checks.energy import Evidence, energy_checks
from tests.support.desk import blocks
from tests.support.valid_week import CLASSES, WEDNESDAY, WEEK, metered_mwh, scheduled_mwh


def doubts(entity, change, outage=False, **evidence):
    """`change` gives Wednesday's schedule and actual from the valid ones and the block."""
    rows = []
    for day, block in blocks(WEEK):
        pair = scheduled_mwh(entity, day, block), metered_mwh(entity, day, block)
        due, actual = change(*pair, block) if day == WEDNESDAY else pair
        energies = round(due * 10**6), round(actual * 10**6)
        rows.append((entity, CLASSES[entity], day, block, *energies, outage and day == WEDNESDAY))
    frame = pl.DataFrame(rows, ["entity", "class", "date", "block", "schedule_wh", "actual_wh", "outage"], orient="row")
    frame = frame.with_columns(ancillary_wh=0, capacity_wh=pl.lit(None, pl.Int64))
    given = Evidence(**{name: {entity: value} for name, value in evidence.items()})
    return [check.name for check in energy_checks(frame, given, {}, 160, 280)]


PAST = {"past_wh": [2880 * 10**6] * 7}
VALID = {
    "a shutdown with auxiliary drawal": ("COAL", lambda due, actual, block: (0, -2), {}),
    "a trip, and a revision seven blocks later": ("COAL", lambda d, a, b: (d * (b < 47), a * (b < 40)), {}),
    "a declared outage": ("COAL", lambda due, actual, block: (due, 0), {"outage": True}),
    "a station backed down": ("COAL", lambda d, a, b: (d / 3, a / 3), {"past_wh": [7200 * 10**6] * 7}),
    "a dark day": ("SUN", lambda due, actual, block: (due, due * 0.45), {}),
    "a hot day": ("TOWN", lambda due, actual, block: (due, actual * 1.25), PAST),
}


@pytest.mark.parametrize("name", VALID)
def test_an_unusual_but_valid_day_passes(name):
    entity, change, options = VALID[name]
    assert doubts(entity, change, **options) == []


def test_a_schedule_and_a_meter_that_are_wrong_alike_are_found_from_the_past_or_the_capacity():
    def doubled(due, actual, block):
        return 2 * due, 2 * actual

    assert doubts("TOWN", doubled) == []
    assert doubts("TOWN", doubled, **PAST) == ["history"]
    assert doubts("TOWN", doubled, capacity_wh=3500 * 10**6) == ["capacity"]


def test_one_of_several_points_is_named_when_it_explains_the_deviation():
    usual = dict.fromkeys(WEEK.days, 720 * 10**6)
    points = {"FEEDER": usual | {WEDNESDAY: 1440 * 10**6}, "REST": dict.fromkeys(WEEK.days, 2160 * 10**6)}
    assert doubts("TOWN", lambda due, actual, block: (due, actual + 7.5), drawals_wh=points) == ["point"]


@pytest.mark.parametrize(("others", "own", "flagged"), [(50, 25, 0), (50, 12, 1), (100, 25, 1), (25, 25, 5)])
def test_a_calm_day_excuses_a_wind_plant_only_as_far_as_the_others_fell_short(others, own, flagged):
    rows = [(f"W{n}", block, actual) for n, actual in enumerate([own, *[others] * 4]) for block in range(1, 97)]
    frame = pl.DataFrame(rows, ["entity", "block", "actual_wh"], orient="row").with_columns(
        pl.lit("wind").alias("class"), date=WEDNESDAY, schedule_wh=100, ancillary_wh=0, capacity_wh=100, outage=False
    )
    assert len(energy_checks(frame, Evidence(), {}, 160, 280)) == flagged


def test_a_day_that_was_filed_twice_is_found():
    assert doubts("TOWN", lambda due, actual, block: (due, metered_mwh("TOWN", WEEK.first, block))) == ["repeat"]


@pytest.mark.parametrize(("tie", "drawn", "stakes"), [("ISTS", 97, []), ("ISTS", 70, [80_000_00]), ("COAL", 70, [])])
def test_the_balance_is_checked_where_the_state_has_a_tie(tie, drawn, stakes):
    """Of 100 MWh, 30 are lost and 10 are plausible: 20 MWh at Rs 4 a kWh is Rs 80,000."""
    rows = [(tie, "GRID", 100 * 10**6, WEDNESDAY), ("GRID", "TOWN", drawn * 10**6, WEDNESDAY)]
    points = pl.DataFrame(rows, ["from_party", "to_party", "net_wh", "date"], orient="row")
    assert [check.stake_paise for check in balance_checks(points, -2, 10, 400_000)] == stakes


def test_only_a_large_bill_far_beyond_the_usual_is_doubted():
    bills = {"far": -6_000_000_00, "usual": 1_200_000_00, "small": 90_000_00, "new": 9_000_000_00}
    largest = {"far": 1_000_000_00, "usual": 1_000_000_00, "small": 100}
    assert [(c.subject, c.stake_paise) for c in bill_checks(WEEK, bills, largest, 5, 100_000)] == [
        ("far", 5_000_000_00)
    ]
