"""Makes every check on entities' energy, so that a doubted day gets its one most telling explanation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction
from itertools import chain, groupby
from statistics import median_low

import polars as pl

from santulan.calc.checks.days import WEATHER, Doubt, EntityDay, fold_doubts, summarise_days
from santulan.calc.checks.history import against_capacity, against_past, repeated_days
from santulan.calc.checks.model import Check
from santulan.calc.checks.schedule import against_points, against_schedule, name_swaps, steady_ratio
from santulan.calc.checks.shift import describe_shift, half_hours, shifts
from santulan.kinds.master import BUYERS

# A day had poor wind or sun if, among at least so many plants, most gave less than this share of their schedule.
_FEWEST_PLANTS, _POOR_DAY = 5, Fraction(2, 3)
_MOVE = "Check the meter's clock and the times in both files, and import what is wrong with --reason"


@dataclass(frozen=True)
class Evidence:
    """What the blocks are compared with, by entity. An entity may be absent from any of these."""

    past_wh: Mapping[str, list[int]] = field(default_factory=dict)  # The actual of each earlier day.
    capacity_wh: Mapping[str, int] = field(default_factory=dict)  # A whole day at its points' capacity.
    drawals_wh: Mapping[str, Mapping[str, Mapping[date, int]]] = field(default_factory=dict)  # By point and day.


def energy_checks(
    blocks: pl.DataFrame,
    evidence: Evidence,
    charges_paise: dict[tuple[str, date], int],
    size_percent: int,
    weather_size_percent: int,
) -> list[Check]:
    """Check the blocks of some whole days, which have the columns of a day's `blocks` input."""
    lags = shifts(half_hours(blocks))
    doubts: list[Doubt] = []
    every_day = summarise_days(blocks)
    weather = _common_weather(every_day)
    for _, group in groupby(every_day, key=lambda day: day.entity):
        days = list(group)
        limit = weather_size_percent if days[-1].entity_class in WEATHER else size_percent
        first: dict[date, Doubt] = {}
        for doubt in _doubts(days, evidence, lags, limit):
            if doubt.name != "size" or not _follows_weather(doubt.day, weather, Fraction(limit, 100)):
                first.setdefault(doubt.day.date, doubt)
        doubts += first.values()
    return fold_doubts(name_swaps(doubts), charges_paise)


def _common_weather(days: list[EntityDay]) -> dict[tuple[str, date], Fraction]:
    """The middle ratio of actual to schedule among each day's wind plants, and among its solar plants."""
    ratios: dict[tuple[str, date], list[Fraction]] = {}
    for day in days:
        if day.entity_class in WEATHER and day.due_size_wh:
            ratios.setdefault((day.entity_class, day.date), []).append(Fraction(day.actual_size_wh, day.due_size_wh))
    return {key: median_low(each) for key, each in ratios.items() if len(each) >= _FEWEST_PLANTS}


def _follows_weather(day: EntityDay, weather: Mapping[tuple[str, date], Fraction], limit: Fraction) -> bool:
    """Say whether a plant fell short on a day when most plants did, and by no more than that explains."""
    common = weather.get((day.entity_class, day.date))
    if common is None or not 1 / limit < common < _POOR_DAY:
        return False
    return common * day.due_size_wh < day.actual_size_wh * limit and day.actual_size_wh < day.due_size_wh


def _doubts(
    days: list[EntityDay], evidence: Evidence, lags: Mapping[tuple[str, date], int], size_percent: int
) -> Iterator[Doubt]:
    """One entity's doubts, the most telling kind first."""
    entity, sign = days[0].entity, 1 if days[0].entity_class in BUYERS else -1
    past, capacity = evidence.past_wh.get(entity, []), evidence.capacity_wh.get(entity)
    drawals = evidence.drawals_wh.get(entity, {})
    points = {point: {day: sign * wh for day, wh in flows.items()} for point, flows in drawals.items()}
    scheduled = list(against_schedule(days, past, capacity, size_percent))
    return chain(
        against_points(days, points if len(points) > 1 else {}),
        (doubt for doubt in scheduled if doubt.name != "shape"),
        (Doubt(d, "shift", describe_shift(d, lag), _MOVE) for d in days if (lag := lags.get((entity, d.date)))),
        scheduled,
        repeated_days(days),
        steady_ratio(days),
        against_capacity(days, capacity),
        against_past(days, past),
    )
