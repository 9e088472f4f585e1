"""Checks on what a meter reports beside its energy: the cumulative register, and frequency."""

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY, DAY
from santulan.calc.metering.checks.model import BILLED, UPKEEP, Day, findings, percent_of
from santulan.calc.metering.points import primary
from santulan.units import decimals

FREQUENCY_SERIES = "imported frequency"
# A register shows tenths of a Wh, and each block may be half a hundredth out.
_ROUNDING_MILLIWH = 100 + 5 * BLOCKS_PER_DAY
# It takes three meters for a median to outvote one.
_QUORUM = 3


def register_sums(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """A whole day's blocks against the move of the net register from midnight to midnight."""
    opening, closing, summed = pl.col("opening"), pl.col("closing"), pl.col("summed")
    forward, reverse = pl.col("forward_milliwh"), pl.col("reverse_milliwh")
    registers = day.registers.drop_nulls("energy_milliwh")
    ends = (
        registers.filter(date=day.date)
        .select("meter", opening="energy_milliwh")
        .join(registers.filter(date=day.date + DAY).select("meter", closing="energy_milliwh"), on="meter")
    )
    sums = (
        blocks.join(ends, on="meter")
        .filter(pl.col("approved").fill_null(True))
        .group_by("meter", "meter_id", "opening", "closing")
        .agg(
            pl.col("point", "ct_ratio_e7", "pt_ratio_e7").sort_by("block").last(),
            pl.col("block"),
            summed=(forward - reverse).sum(),
            gross=(forward + reverse).sum(),
        )
        .filter(pl.col("block").list.len() == BLOCKS_PER_DAY)
    )
    apart = (closing - opening - summed).abs()
    allowed = percent_of(pl.col("gross"), day.limits.register_percent) + _ROUNDING_MILLIWH
    # A register that runs out of digits starts again, and is then out by exactly that power of ten.
    modulus = pl.lit(10, pl.Int64).pow(pl.max_horizontal(opening.abs(), closing.abs()).cast(pl.String).str.len_bytes())
    hits = sums.filter(apart > allowed, (apart - modulus).abs() > allowed).explode("block", empty_as_null=False)
    billed = pl.col("meter_id").is_in(day.points["meter_id"].drop_nulls().unique().implode())
    moved = decimals(closing - opening, 3)
    hits = hits.with_columns(
        subject="meter",
        impact=pl.when(billed).then(BILLED).otherwise(UPKEEP),
        stake_wh=pl.when(pl.col("block") == 1).then(primary(apart).cast(pl.Int64, strict=False)),
        detail=pl.format("Its blocks sum to {} Wh, but its register moved {} Wh", decimals(summed, 3), moved),
        evidence=apart.cast(pl.String),
    )
    return findings(hits, "register", "Download the meter again, and import what differs with --reason")


def frequency(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Compare each meter's frequency, and the imported series, with the median of all meters.

    If there are too few meters, they are compared with the imported series.
    """
    own, median, series = pl.col("frequency_millihz"), pl.col("median"), pl.col("series")
    rows = blocks.filter(own.is_not_null(), pl.col("approved").is_null()).select(
        "point", "block", own, "frequency_reference", subject="meter"
    )
    usual = (
        rows.group_by("block")
        .agg(median=pl.when(pl.len() >= _QUORUM).then(own.sort().get((pl.len() - 1) // 2)))
        .join(day.frequency.select("block", series=own), on="block", how="left")
    )

    def astray(frame: pl.DataFrame, value: pl.Expr, standard: pl.Expr) -> pl.DataFrame:
        against = pl.when(median.is_null()).then(pl.lit("the imported series")).otherwise(pl.lit("most meters"))
        text = "{} Hz in block {}, against {} Hz on {}"
        detail = pl.format(text, decimals(value, 3), "block", decimals(standard, 3), against)
        return frame.filter((value - standard).abs() > day.limits.frequency_millihz).with_columns(detail=detail)

    priced_by = pl.col("frequency_reference") & series.is_null()
    meters = astray(rows.join(usual, on="block"), own, pl.coalesce(median, series)).with_columns(
        impact=pl.when(priced_by).then(BILLED).otherwise(UPKEEP)
    )
    imported = astray(usual, series, median).with_columns(subject=pl.lit(FREQUENCY_SERIES), impact=BILLED)
    return pl.concat(
        [
            findings(meters, "frequency", "Check its clock and frequency_code; keep it out of the reference meters"),
            findings(imported, "frequency", "Check the file's date and blocks, and import it again with --reason"),
        ]
    )
