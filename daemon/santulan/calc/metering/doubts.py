"""Finds the stored blocks that may not be what they seem: records of another length, and frozen values.

`blocks` has `meter_id`, `block` and `source`. `evidence` has `meter_id`, `block` and `minute`. Both may reach
`CONTEXT_BLOCKS` into the days on either side, with block numbers below 1 or above 96.
"""

import polars as pl

from santulan.blocks import BLOCK_MINUTES, BLOCKS_PER_DAY

CONTEXT_BLOCKS = 12
# How a block came. One that was entered by hand has no source here.
SOURCE = pl.Enum(["driver", "file", "summed"])

TOO_SHORT = "its meter's records are shorter than the 15 minutes declared, such as 5 minutes"
TOO_LONG = "its meter's records are {} minutes long, not the 15 declared"
FROZEN = "made from values that a gateway had frozen"

_LONG_STEPS = (2, 4)  # Records of 30 and 60 minutes.
_FEWEST_LONG_RECORDS = 3
_FEWEST_CLEAN_BLOCKS = 4  # A shorter run among short records may be one whose other records were lost.
_KEY = ["meter_id", "block"]
_BLOCK = pl.col("block")


def worth_examining(blocks: pl.DataFrame) -> pl.Series:
    """List the meters whose blocks of one day have holes, or begin or end just short of midnight."""
    first, last, reach = _BLOCK.min(), _BLOCK.max(), max(_LONG_STEPS)
    odd = (
        (pl.len() <= last - first)
        | (pl.len() == 1)
        | first.is_between(2, reach)
        | last.is_between(BLOCKS_PER_DAY - reach + 1, BLOCKS_PER_DAY - 1)
    )
    return blocks.group_by("meter_id", "source").agg(odd=odd).filter("odd")["meter_id"].unique()


def doubted_blocks(blocks: pl.DataFrame, evidence: pl.DataFrame) -> pl.DataFrame:
    """Return `meter_id`, `block` and `doubt`, which is the reason to hold the block."""
    driven = blocks.filter(source="driver").select(_KEY)
    from_files = blocks.filter(source="file").select(_KEY)
    found = [
        _among_short_records(driven, evidence.drop_nulls("minute")).with_columns(doubt=pl.lit(TOO_SHORT)),
        # A file that fills a driver's gaps does not show that the driver's records are of the right length.
        _long_records(blocks.filter(pl.col("source") != "file")).join(driven, on=_KEY, how="semi"),
        _long_records(blocks).join(from_files, on=_KEY, how="semi"),
        driven.join(evidence.filter(pl.col("minute").is_null()), on=_KEY, how="semi").with_columns(
            doubt=pl.lit(FROZEN)
        ),
    ]
    return pl.concat(found).unique(_KEY, keep="first")


def _among_short_records(driven: pl.DataFrame, strays: pl.DataFrame) -> pl.DataFrame:
    """Return the blocks in which another record starts, and the short runs of blocks around them."""
    inside = strays.group_by(_KEY).agg(count=pl.len(), on_five=(pl.col("minute") % 5 == 0).any())
    shown = pl.concat(
        [
            inside.filter(pl.col("count") > 1).select(_KEY),
            inside.filter("on_five").join(driven, on=_KEY, how="semi").select(_KEY),
        ]
    )
    theirs = driven.join(shown, on="meter_id", how="semi")
    clean = theirs.join(shown, on=_KEY, how="anti").sort(_KEY).with_columns(run=_runs(1))
    short_runs = clean.filter(pl.len().over("run") < _FEWEST_CLEAN_BLOCKS).select(_KEY)
    return pl.concat([theirs.join(shown, on=_KEY, how="semi"), short_runs])


def _long_records(blocks: pl.DataFrame) -> pl.DataFrame:
    """Return the blocks that come at a steady step, where enough of them have no neighbour."""
    ordered = blocks.select(_KEY).sort(_KEY).with_columns(alone=pl.len().over(_runs(1)) == 1)
    return pl.concat(
        ordered.filter(pl.col("alone").sum().over(_runs(step)) >= _FEWEST_LONG_RECORDS).select(
            *_KEY, doubt=pl.lit(TOO_LONG.format(step * BLOCK_MINUTES))
        )
        for step in _LONG_STEPS
    )


def _runs(step: int) -> pl.Expr:
    """Number the runs of sorted blocks that are `step` apart."""
    return ((pl.col("meter_id").diff() != 0) | (_BLOCK.diff() != step)).fill_null(True).cum_sum()
