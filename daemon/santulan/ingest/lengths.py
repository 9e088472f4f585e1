"""Gives each record its length: the one that its driver states, or else the one in the meter list."""

from collections.abc import Sequence

import polars as pl

from santulan.blocks import BLOCK_MINUTES
from santulan_drivers.readings import Reading

MINUTE = 60 * 10**6  # Times are in microseconds since 1970 here.
SHORT_MINUTES = 5
_SHIFT = (BLOCK_MINUTES - SHORT_MINUTES) * MINUTE


def with_lengths(frame: pl.LazyFrame, readings: Sequence[Reading], spans: pl.DataFrame | None) -> pl.LazyFrame:
    """Add `minutes`, `declared_short` and `at_end`, and correct the start of a short record stamped at its end.

    `spans` has `meter`, `since` and `until` for the times in which meters are declared with 5-minute records.
    """
    if set(map(type, readings)) <= {Reading}:
        stated, at_end = pl.lit(None, pl.Int64), pl.lit(False)
    else:
        stated = pl.lit(pl.Series([reading.minutes for reading in readings], dtype=pl.Int64))
        at_end = pl.lit(pl.Series([reading.stamped_at_end for reading in readings]))
    if_short = pl.col("start") + _SHIFT * (at_end & stated.is_null()).cast(pl.Int64)
    short = pl.lit(False)
    if spans is not None and spans.height:
        starts = frame.select("meter", start=if_short).with_row_index().collect().join(spans, on="meter")
        within = starts.filter(pl.col("start").is_between("since", "until", closed="left"))
        short = pl.int_range(pl.len(), dtype=pl.UInt32).is_in(within["index"].implode())
    return frame.with_columns(
        start=pl.when(short).then(if_short).otherwise("start"),
        start_if_short=if_short,
        minutes=stated.fill_null(pl.when(short).then(SHORT_MINUTES).otherwise(BLOCK_MINUTES)),
        declared_short=short,
        at_end=at_end,
    )
