"""Runs of deviation in one direction, their violations, and the sharing of the regional charge (Table C)."""

from datetime import date
from decimal import Decimal

import polars as pl

from santulan.rules.book import RuleBook
from santulan.rules.groups import WHOLE_E2, Rules, block_energy, by_group, scaled
from santulan.rules.keys.deviation import ViolationCharge
from santulan.units import divide, wide

# The base that a violation's percentage is taken of.
NET_BASE = pl.col("base_paise") - pl.col("disallowed_paise")
_RUNS = {
    "sign_run": pl.Int64,
    "in_violation": pl.Boolean,
    "sign_violation": pl.Boolean,
    "sign_change_paise": pl.Int64,
    "_day_percent_e2": pl.Int64,
    "_shares": pl.Boolean,
}
_REGIONAL = {"date": pl.Date, "block": pl.Int16, "energy_wh": pl.Int64, "charge_paise": pl.Int64}


def allowed_run(book: RuleBook, pack: str, day: date, entity_class: str, entity: str | None = None) -> int | None:
    """The most blocks for which this entity may deviate one way, or None if it has no such limit."""
    return _allowed(Rules(book, pack, day, entity_class, entity))


def _allowed(rules: Rules) -> int | None:
    if rules.peek("sign_change.allowed_blocks") is None:
        return None
    if rules.entity_class in (rules.get("sign_change.exempt_classes") or ()):
        return None
    return int(rules.value("sign_change.allowed_blocks"))


def runs(blocks: pl.DataFrame, book: RuleBook) -> pl.DataFrame:
    """The run columns of priced blocks, in their order. `_day` numbers each entity's day.

    `in_violation` is every block past the allowed run; `sign_violation` is the blocks on which a violation is counted.
    """
    read = ("entity", "class", "rules", "date", "block", "_day", "deviation_wh", "outage", "charged")
    return by_group(blocks.select(*read, net_paise=NET_BASE), book, "sign_change.", _group_runs, _RUNS)


def _group_runs(rules: Rules, blocks: pl.DataFrame) -> pl.DataFrame:
    blocks = blocks.with_columns(sign_change_paise=0, _day_percent_e2=0, _shares=False)
    allowed = _allowed(rules) if blocks["charged"].any() else None
    if allowed is None:
        return blocks.with_columns(sign_run=0, in_violation=False, sign_violation=False)
    run = pl.col("sign_run")
    blocks = _with_run(rules, blocks).with_columns(
        in_violation=run > allowed, sign_violation=(run > allowed) & ((run - 1) % allowed == 0)
    )
    if not blocks["in_violation"].any():
        return blocks
    if rules.value("sign_change.method") == "regional-share":
        return blocks.with_columns(_shares=pl.col("in_violation"))
    return _with_charge(rules.value("sign_change.charge"), blocks)


def _with_run(rules: Rules, blocks: pl.DataFrame) -> pl.DataFrame:
    """A run ends at midnight, at a gap, and at a block that is exempt or within the tolerance."""
    deviation, block, way = pl.col("deviation_wh"), pl.col("block"), pl.col("_way")
    counts = pl.col("charged") & (deviation.abs() > block_energy(rules.get("sign_change.tolerance_mw") or Decimal(0)))
    if blocks["outage"].any() and rules.get("sign_change.outage_exempt"):
        counts &= ~pl.col("outage").fill_null(False)
    starts = ((pl.col("_day").diff() != 0) | (block.diff() != 1) | (way.diff() != 0)).fill_null(True)
    length = block - pl.when(starts).then(block).forward_fill() + 1
    return (
        blocks.sort("_day", "block")
        .with_columns(_way=pl.when(counts).then(deviation.sign()).otherwise(0))
        .with_columns(sign_run=pl.when(way != 0).then(length).otherwise(0))
    )


def _with_charge(charge: ViolationCharge, blocks: pl.DataFrame) -> pl.DataFrame:
    number = pl.col("sign_violation").cum_sum().over("_day")
    percent = pl.lit(0)
    for first, value in zip(charge.from_violation, charge.percent, strict=True):
        percent = (
            pl.when(pl.col("sign_violation") & (pl.col("_number") >= first)).then(scaled(value, 2)).otherwise(percent)
        )
    blocks = blocks.with_columns(_number=number)
    if charge.of == "day":
        return blocks.with_columns(_day_percent_e2=percent)
    due = payable(pl.col("net_paise"), percent)
    return blocks.with_columns(sign_change_paise=pl.when("sign_violation").then(due).otherwise(0))


def payable(base_paise: pl.Expr, percent_e2: pl.Expr) -> pl.Expr:
    """A percentage of a base, payable whichever way the base goes."""
    return -divide(wide(base_paise.abs()) * wide(percent_e2), WHOLE_E2).cast(pl.Int64)


def shares(violators: pl.DataFrame, regional: pl.DataFrame | None) -> pl.DataFrame:
    """Table C: each block's regional charge by the size of the violators' deviations.

    The paise left after rounding down go to the largest remainders, and on a tie by name. With no violator the
    charge is allocated to no entity.
    """
    charges = pl.DataFrame(schema=_REGIONAL) if regional is None else regional.select(*_REGIONAL)
    block, weight = ("date", "block"), pl.col("deviation_wh").abs().fill_null(1)
    exact, whole = wide("charge_paise") * wide(weight), wide(weight.sum().over(block))
    left = pl.col("charge_paise") - pl.col("floor").sum().over(block)
    return (
        charges.cast(pl.Schema(_REGIONAL))
        .join(violators.select("date", pl.col("block").cast(pl.Int16), "entity", "deviation_wh"), block, how="left")
        .with_columns(floor=(exact // whole).cast(pl.Int64), remainder=(exact % whole).cast(pl.Int64))
        .sort(*block, -pl.col("remainder"), "entity")
        .select(
            *block,
            pl.col("energy_wh", "charge_paise").name.prefix("regional_"),
            "entity",
            "deviation_wh",
            share_paise=pl.col("floor") + (pl.col("floor").cum_count().over(block) <= left).cast(pl.Int64),
        )
        .sort(*block, "entity")
    )
