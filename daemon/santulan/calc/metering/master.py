"""Which row of dated master data is in force in each block."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from santulan.blocks import BLOCK, BLOCKS_PER_DAY, block_start


@dataclass(frozen=True)
class Master:
    """Holds the rows in force of each kind, by name and date. `valid_to` is cut short where a later row begins."""

    entities: pl.DataFrame
    points: pl.DataFrame
    meters: pl.DataFrame  # With `meter_id`.


def succession(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    """End each row where the next row of the same name begins. A row that ends at its start has been withdrawn."""
    ordered = rows.filter((pl.col("valid_from") != pl.col("valid_to")).fill_null(True)).sort(name, "valid_from")
    following = pl.when(pl.col(name).shift(-1) == pl.col(name)).then(pl.col("valid_from").shift(-1))
    return ordered.with_columns(valid_to=pl.min_horizontal("valid_to", following))


def on_day(rows: pl.DataFrame, day: date) -> pl.DataFrame:
    """Return the rows in force on a day, each with its `first_block` and `last_block`."""
    midnight = int(block_start(day).timestamp())

    def blocks_before(column: str, otherwise: int) -> pl.Expr:
        count = (pl.col(column).dt.epoch("s") - midnight) // BLOCK.seconds
        return count.clip(0, BLOCKS_PER_DAY).fill_null(otherwise).cast(pl.Int16)

    return rows.with_columns(
        first_block=blocks_before("valid_from", 0) + 1, last_block=blocks_before("valid_to", BLOCKS_PER_DAY)
    ).filter(pl.col("first_block") <= pl.col("last_block"))


def by_block(rows: pl.DataFrame) -> pl.DataFrame:
    """Return rows from `on_day`, repeated for each of their blocks."""
    blocks = pl.int_ranges("first_block", pl.col("last_block") + 1, dtype=pl.Int16)
    return rows.with_columns(block=blocks).drop("first_block", "last_block").explode("block", empty_as_null=False)
