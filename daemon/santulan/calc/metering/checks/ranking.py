"""Findings as a list to work through: joined across midnight, crowds folded, and the worst first."""

from collections.abc import Sequence

import polars as pl

from santulan.blocks import BLOCK, ZONE_NAME
from santulan.calc.metering.checks.model import IMPACT
from santulan.tables import Table
from santulan.units import decimals

# More subjects than this with the same finding on the same days are one row.
CROWD = 20
_NAMED = 5
_HEADINGS = {
    "impact": "Impact",
    "check": "Check",
    "subject": "Meter or other subject",
    "point": "Point",
    "from_date": "From",
    "from_block": "Block",
    "to_date": "To",
    "to_block": "Block",
    "blocks": "Blocks",
    "stake_mwh": "At stake (MWh)",
    "detail": "What was found",
    "action": "What to do",
    "dismissed_by": "Dismissed by",
    "dismissed_because": "Reason",
}
_LEGEND = "unbilled: holds up a statement. billed: a doubtful value is in the bill. upkeep: no bill is affected."
_STAKE = pl.when(pl.col("stake_wh").count() > 0).then(pl.col("stake_wh").sum())


def report(found: pl.DataFrame, period: str, *, fold_crowds: bool) -> list[Table]:
    """Return the open findings and, if there are any, the dismissed ones."""
    rows = join_findings(found)
    waiting, dismissed = (rows.filter(pl.col("dismissed_by").is_null() == wanted) for wanted in (True, False))
    tables = [
        table("findings", f"Findings for {period}", _fold_crowds(waiting) if fold_crowds else waiting, ["action"]),
        table("dismissed", "Dismissed", dismissed, ["dismissed_by", "dismissed_because"]),
    ]
    return tables if dismissed.height else tables[:1]


def table(name: str, title: str, rows: pl.DataFrame, last_columns: Sequence[str] = ()) -> Table:
    order = ["impact", "stake_wh", "from_date", "from_block", "subject", "check"]
    ranked = rows.sort(order, descending=[column == "stake_wh" for column in order], nulls_last=True).select(
        pl.col("impact").cast(pl.String),
        *("check", "subject", "point", "from_date", "from_block", "to_date", "to_block", "blocks"),
        decimals("stake_wh", 6).alias("stake_mwh"),
        "detail",
        *last_columns,
    )
    return Table(name, title, ranked, _HEADINGS, notes=[_LEGEND] if "action" in last_columns and rows.height else [])


def join_findings(found: pl.DataFrame) -> pl.DataFrame:
    """A stretch that runs on past midnight is one row."""
    same = ["check", "subject", "dismissed_by", "dismissed_because"]
    goes_on = pl.col("starts_at") == pl.col("ends_at").shift()
    goes_on &= pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in same)
    return (
        found.with_columns(pl.col("impact").cast(IMPACT))
        .sort(*same, "starts_at")
        .with_columns(stretch=(~goes_on).fill_null(True).cum_sum())
        .sort("impact", "stake_wh", "starts_at", descending=[False, True, False], nulls_last=True)
        .group_by("stretch")
        .agg(
            pl.col(*same, "point", "impact", "detail", "action").first(),
            pl.col("starts_at").min(),
            pl.col("ends_at").max() - BLOCK,
            pl.col("blocks").sum(),
            stake_wh=_STAKE,
        )
        .with_columns(*_date_and_block("starts_at", "from"), *_date_and_block("ends_at", "to"))
    )


def _date_and_block(column: str, end: str) -> tuple[pl.Expr, pl.Expr]:
    local = pl.col(column).dt.convert_time_zone(ZONE_NAME)
    block = (local - local.dt.truncate("1d")).dt.total_seconds() // BLOCK.seconds + 1
    return local.dt.date().alias(f"{end}_date"), block.alias(f"{end}_block")


def _fold_crowds(rows: pl.DataFrame) -> pl.DataFrame:
    alike = ["check", "impact", "from_date", "to_date", "action"]
    subjects = pl.col("subject")
    crowded = subjects.n_unique().over(alike) > CROWD
    names = subjects.unique(maintain_order=True).head(_NAMED).str.join(", ")
    text = "{} and others (--entity lists each). The first: {}"
    crowds = (
        rows.filter(crowded)
        .sort("stake_wh", "subject", descending=[True, False], nulls_last=True)
        .group_by(alike)
        .agg(
            pl.col("from_block").min(),
            pl.col("to_block", "blocks").max(),
            subject=pl.format("{} alike", subjects.n_unique()),
            stake_wh=_STAKE,
            detail=pl.format(text, names, pl.col("detail").first()),
        )
    )
    return pl.concat([rows.filter(~crowded), crowds], how="diagonal")
