"""Each entity's day in the few figures that the checks on energy compare."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.calc.checks.model import Check, count_days
from santulan.units import indian, rounded, unscaled

WEATHER = ("solar", "wind")
# What an entity was due to draw or inject.
DUE = pl.col("schedule_wh") + pl.col("ancillary_wh")


class EntityDay(NamedTuple):
    """The first six energies are sums over the blocks that have both a schedule and an actual."""

    entity: str
    entity_class: str
    date: date
    due_wh: int
    actual_wh: int
    due_size_wh: int  # A size is a sum without regard to sign.
    actual_size_wh: int
    apart_wh: int  # The size of actual less schedule.
    opposed_wh: int  # The same, if the actual were reversed.
    metered_wh: int | None  # The actual of the whole day, with or without a schedule.
    peak_wh: int | None  # The largest actual of a block.
    available_wh: int | None  # The largest available capacity that the schedule gives for a block.
    profile: int | None  # Equal for days whose blocks have the very same actuals. None if they hardly vary.
    due_profile: int


class Doubt(NamedTuple):
    """What one check found on one entity's day."""

    day: EntityDay
    name: str
    detail: str
    action: str


def summarise_days(blocks: pl.DataFrame) -> list[EntityDay]:
    """Sum the blocks by entity and day. A shortfall during a declared outage needs no other explanation."""
    actual, due = pl.col("actual_wh"), pl.col("due_wh")
    explained = pl.col("outage") & actual.is_between(-due // 10, due)
    compared = pl.when(actual.is_not_null(), due.is_not_null(), ~explained)
    whole = actual.count() == BLOCKS_PER_DAY
    rows = (
        blocks.lazy()
        .with_columns(due_wh=DUE)
        .with_columns(own=compared.then(actual), owed=compared.then(due))
        .group_by("entity", "date")
        .agg(
            entity_class=pl.col("class").first(),
            due_wh=pl.col("owed").sum(),
            actual_wh=pl.col("own").sum(),
            due_size_wh=pl.col("owed").abs().sum(),
            actual_size_wh=pl.col("own").abs().sum(),
            apart_wh=(pl.col("own") - pl.col("owed")).abs().sum(),
            opposed_wh=(pl.col("own") + pl.col("owed")).abs().sum(),
            metered_wh=pl.when(whole).then(actual.sum()),
            peak_wh=actual.abs().max(),
            available_wh=pl.col("capacity_wh").max(),
            profile=pl.when(whole, actual.n_unique() > BLOCKS_PER_DAY // 4).then(_profile(actual)),
            due_profile=_profile(due),
        )
        .sort("entity", "date")
        .select(EntityDay._fields)
    )
    return [EntityDay(*row) for row in rows.collect().iter_rows()]


def _profile(energy: pl.Expr) -> pl.Expr:
    return (energy * pl.col("block").cast(pl.Int64).pow(2)).sum()


def as_mwh(energy_wh: int) -> str:
    """Energy for a message, with decimals only where it is small."""
    return f"{indian(rounded(unscaled(energy_wh, 6), 0 if abs(energy_wh) >= 10**8 else 3))} MWh"


def fold_doubts(doubts: Iterable[Doubt], charges: dict[tuple[str, date], int]) -> list[Check]:
    """Make one check for each entity and kind of doubt. The charges of the doubted days are at stake."""
    groups: dict[tuple[str, str], list[Doubt]] = {}
    for doubt in doubts:
        groups.setdefault((doubt.day.entity, doubt.name), []).append(doubt)
    found = []
    for (entity, name), group in groups.items():
        days, worst = [doubt.day.date for doubt in group], max(group, key=lambda doubt: doubt.day.apart_wh)
        known = [charges[entity, day] for day in days if (entity, day) in charges]
        detail, stake = count_days(days) + worst.detail, sum(known) if known else None
        found.append(Check(name, entity, min(days), max(days), stake, detail, worst.action, (entity,)))
    return found
