"""The energy account's results that a later release has corrected."""

import polars as pl

from santulan.accounts.engine.corrections import Correction, NamedFrames


def partly_notional(blocks: pl.DataFrame) -> list[str]:
    """The stations that failed to show their notional capacity on a day for which they had declared it only in part."""
    shown, declared = pl.col("notional_shown_wh"), pl.col("notional_wh")
    days = blocks.group_by("entity", "date").agg(affected=(shown < declared).any() & declared.is_null().any())
    return days.filter("affected")["entity"].unique().to_list()


def _explains(before: NamedFrames, after: NamedFrames) -> bool:
    """The fault lies in the month itself, or in an earlier month that the year's totals include."""
    return bool(partly_notional(after["input/blocks"])) or str(NOTIONAL_GAP) in after["input/reasons"]["reason"]


NOTIONAL_GAP = Correction(
    "0.2.0",
    "a mis-declaration of notional capacity now scales every block of the day, also those that declare none.",
    _explains,
)
