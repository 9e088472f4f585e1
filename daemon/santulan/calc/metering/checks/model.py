"""What the checks are given, and how the blocks that they flag become findings."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import polars as pl

from santulan.calc.metering.master import Master
from santulan.units import nearest, wide

# Worst first: a block that cannot be billed, one that is billed on a doubtful value, and no effect on a bill.
IMPACT = pl.Enum(["unbilled", "billed", "upkeep"])
UNBILLED, BILLED, UPKEEP = (pl.lit(name, IMPACT) for name in IMPACT.categories)

# A subject with more stretches than this in a day has them as one finding.
MOST_STRETCHES = 3

# A flagged block. A check may leave out any of these but `subject`, `block`, `impact` and `detail`.
_HIT = pl.Schema(
    {
        "subject": pl.String(),
        "point": pl.String(),
        "block": pl.Int16(),
        "impact": IMPACT,
        "stake_wh": pl.Int64(),
        "detail": pl.String(),
        "evidence": pl.String(),
    }
)


@dataclass(frozen=True)
class Limits:
    """The site's thresholds, by their names under [validation]."""

    capacity_margin_percent: Decimal
    stuck_blocks: int
    idle_percent: Decimal
    reversed_blocks: int
    clock_seconds: int
    frequency_millihz: int
    check_block_percent: Decimal
    standby_percent: Decimal
    register_percent: Decimal


@dataclass(frozen=True)
class Day:
    """One day's data. Blocks after `due_block` have not had time to arrive."""

    date: date
    due_block: int
    limits: Limits
    master: Master
    readings: pl.DataFrame  # As stored, by `meter_id`.
    points: pl.DataFrame  # As billed: the columns of `metering.points.COLUMNS`.
    schedules: pl.DataFrame  # Each block's last revision.
    frequency: pl.DataFrame  # The imported series.
    registers: pl.DataFrame  # Of this midnight and the next.
    events: pl.DataFrame  # meter, block, kind, detail; oldest first.
    rejected: pl.DataFrame  # meter, origin, block, reason, messages; oldest first.
    conflicts: pl.DataFrame  # Those still open: kind, key, subject, standing, offered, source, digest.


def percent_of(value: pl.Expr, percent: Decimal) -> pl.Expr:
    return (wide(value) * nearest(percent * 10**4) // 10**6).cast(pl.Int64)


def stretches(hits: pl.DataFrame, *, shortest: int = 1) -> pl.DataFrame:
    """Number each subject's runs of consecutive blocks as `stretch`, and drop the runs that are too short."""
    blocks = hits.select("subject", "block").unique().sort("subject", "block")
    begins = (pl.col("subject") != pl.col("subject").shift()) | (pl.col("block").diff() != 1)
    blocks = blocks.with_columns(stretch=begins.fill_null(True).cum_sum())
    return hits.join(blocks.filter(pl.len().over("stretch") >= shortest), on=["subject", "block"])


def findings(hits: pl.DataFrame, check: str, action: str | pl.Expr, *, whole_day: bool = False) -> pl.DataFrame:
    """Return one row for each subject and stretch, with the detail of its worst block."""
    hits = pl.concat([pl.DataFrame(schema=_HIT), hits], how="diagonal_relaxed").select(_HIT.names()).cast(_HIT)
    few = pl.col("stretch").n_unique().over("subject") <= (0 if whole_day else MOST_STRETCHES)
    return (
        stretches(hits)
        .with_columns(pl.when(few).then("stretch"))
        .sort("impact", "stake_wh", "block", "detail", descending=[False, True, False, False], nulls_last=True)
        .group_by("subject", "stretch")
        .agg(
            pl.col("impact", "detail").first(),
            pl.col("evidence").drop_nulls().unique().sort().str.join("; "),
            points=pl.col("point").drop_nulls().unique(),
            from_block=pl.col("block").min(),
            to_block=pl.col("block").max(),
            blocks=pl.col("block").n_unique().cast(pl.Int32),
            stake_wh=pl.when(pl.col("stake_wh").count() > 0).then(pl.col("stake_wh").sum()),
        )
        .drop("stretch")
        .with_columns(check=pl.lit(check), action=pl.lit(action) if isinstance(action, str) else action)
    )
