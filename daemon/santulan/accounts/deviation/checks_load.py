"""Gathers what the checks before issue read: the billed days, each point's days, and the weeks before."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import polars as pl

from santulan.accounts.deviation.daily import DAILY
from santulan.accounts.deviation.load import load_day
from santulan.accounts.engine.account import NotApplicable
from santulan.accounts.engine.settle import settle
from santulan.accounts.metering.load import metered_day
from santulan.blocks import BLOCKS_PER_DAY, DAY, Period
from santulan.calc.checks.energy import Evidence
from santulan.calc.metering.entities import entity_ends
from santulan.calc.metering.master import succession
from santulan.errors import Refusal
from santulan.kinds.inputs import PRICES
from santulan.kinds.master import POINTS
from santulan.rules.classes import with_base_classes
from santulan.site import Site
from santulan.store import checks as stored
from santulan.store import inputs, runs
from santulan.store.database import Connection, DatabaseUnavailable

PAST = 28 * DAY
_PRICES = ["entity", "date", *PRICES.values]
_BLOCKS = [*_PRICES, "class", "rules", "block", "schedule_wh", "ancillary_wh", "actual_wh", "capacity_wh", "outage"]
_DAYS = ["entity", "date", "actual_wh", "payable_paise", "receivable_paise", "unpriced_blocks"]
_GROSS = (pl.col("payable_paise") + pl.col("receivable_paise")).alias("gross_paise")
_ENDS = ["point", "from_party", "to_party"]


class BilledDays(NamedTuple):
    blocks: pl.DataFrame
    charges_paise: dict[tuple[str, date], int]  # Each entity's payable and receivable together, by day.
    rate_millipaise: int | None  # The average rate, by which energy in doubt is valued.


class PastDays(NamedTuple):
    """The days before a draft, as they were last settled."""

    days: pl.DataFrame  # entity, date, actual_wh, gross_paise: only the days that were priced whole.
    prices: list[pl.DataFrame]  # The prices of the last of those days, by block.


def load_billed_days(site: Site, period: Period) -> BilledDays | None:
    """Settle the period's days, and load their blocks. Give None if no entity is in force."""
    blocks, parts = [], []
    for day in period.days:
        try:
            parts.append(settle(site, DAILY, Period.of("day", day)))
        except DatabaseUnavailable:
            raise
        except Refusal:  # A site without deviation rules still has energy to check.
            with suppress(NotApplicable):
                blocks.append(load_day(site, Period.of("day", day))["blocks"].select(_BLOCKS))
    charges: dict[tuple[str, date], int] = {}
    rates = []
    with site.database.connection() as connection:
        for part in parts:
            blocks.append(runs.frame(connection, part.run_id, runs.INPUT + "blocks", _BLOCKS).select(_BLOCKS))
            days = runs.frame(connection, part.run_id, runs.RESULT + "days", _DAYS).select("entity", "date", _GROSS)
            charges |= {(entity, day): paise for entity, day, paise in days.drop_nulls().iter_rows()}
            rates.append(runs.frame(connection, part.run_id, runs.RESULT + "blocks", ["rate_millipaise"]).to_series())
    if not blocks:
        return None
    rows = with_base_classes(pl.concat(blocks, rechunk=True), site.rule_book())
    return BilledDays(
        rows, charges, _average_rate([*([pl.concat(rates)] if rates else []), *rows[list(PRICES.values)]])
    )


def _average_rate(choices: Sequence[pl.Series]) -> int | None:
    return next((int(rates.sum()) // int((rates > 0).sum()) for rates in choices if rates.sum()), None)


def past_runs(connection: Connection, first: date) -> list[int]:
    return stored.settled_runs(connection, DAILY.name, first - PAST, first - DAY)


def load_past_days(connection: Connection, first: date) -> PastDays:
    ids = past_runs(connection, first)
    frames = [runs.frame(connection, run_id, runs.RESULT + "days", _DAYS) for run_id in ids]
    schema = {"entity": pl.String, "date": pl.Date, "actual_wh": pl.Int64, "gross_paise": pl.Int64}
    whole = (frame.filter(unpriced_blocks=0).select("entity", "date", "actual_wh", _GROSS) for frame in frames)
    prices = [runs.frame(connection, run_id, runs.INPUT + "blocks", _PRICES) for run_id in ids[-1:]]
    return PastDays(pl.concat([pl.DataFrame(schema=schema), *whole], how="vertical_relaxed").drop_nulls(), prices)


def load_point_days(site: Site, days: Sequence[date]) -> pl.DataFrame:
    """Each point's `net_wh` by `date`, which is null if a block is missing."""
    net = pl.col("net_wh")
    return pl.concat(
        metered_day(site, day, [*_ENDS, "forward_wh", "reverse_wh"])
        .with_columns(net_wh=pl.col("forward_wh") - pl.col("reverse_wh"))
        .group_by(_ENDS)
        .agg(net_wh=pl.when(~net.has_nulls()).then(net.sum()))
        .with_columns(date=day)
        for day in days
    )


def load_evidence(connection: Connection, period: Period, points: pl.DataFrame, past: PastDays) -> Evidence:
    drawals: dict[str, dict[str, dict[date, int]]] = {}
    drawal = pl.when("inward").then("net_wh").otherwise(-pl.col("net_wh"))
    ends = entity_ends(points.drop_nulls("net_wh"), ["point", "date", "net_wh"]).sort("point")
    for entity, point, day, energy in ends.select("entity", "point", "date", drawal).collect().iter_rows():
        drawals.setdefault(entity, {}).setdefault(point, {})[day] = energy
    earlier = past.days.group_by("entity").agg("actual_wh")
    return Evidence(dict(earlier.iter_rows()), _day_capacities(connection, period), drawals)


def _day_capacities(connection: Connection, period: Period) -> dict[str, int]:
    """A day's energy at the capacity of an entity's points, where each of them has a capacity."""
    start, end = (pl.col(name).dt.epoch("s") for name in ("valid_from", "valid_to"))
    points = succession(inputs.current(connection, POINTS), "point").filter(
        (start < int(period.end.timestamp())).fill_null(True), (end > int(period.start.timestamp())).fill_null(True)
    )
    capacity = pl.col("capacity_kw")
    sums = (
        entity_ends(points, ["point", "capacity_kw"])
        .group_by("entity", "point")
        .agg(pl.when(~capacity.has_nulls()).then(capacity.max()).alias("capacity_kw"))
        .group_by("entity")
        .agg(
            day_wh=pl.when(~capacity.has_nulls()).then(capacity.sum() * 250 * BLOCKS_PER_DAY)
        )  # 1 kW is 250 Wh a block.
    )
    return dict(sums.drop_nulls().collect().iter_rows())
