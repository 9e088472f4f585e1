"""Makes every check on entities' energy, so that a doubted day gets its one most telling explanation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import chain, groupby

import polars as pl

from santulan.calc.checks.days import WEATHER, Doubt, EntityDay, fold_doubts, summarise_days
from santulan.calc.checks.history import against_capacity, against_past, repeated_days
from santulan.calc.checks.model import Check
from santulan.calc.checks.schedule import against_points, against_schedule, name_swaps, steady_ratio
from santulan.calc.checks.shift import describe_shift, half_hours, shifts
from santulan.kinds.master import BUYERS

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
    for _, group in groupby(summarise_days(blocks), key=lambda day: day.entity):
        days = list(group)
        limit = weather_size_percent if days[-1].entity_class in WEATHER else size_percent
        first: dict[date, Doubt] = {}
        for doubt in _doubts(days, evidence, lags, limit):
            first.setdefault(doubt.day.date, doubt)
        doubts += first.values()
    return fold_doubts(name_swaps(doubts), charges_paise)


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
