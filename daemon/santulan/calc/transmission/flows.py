"""Sums a metered day into the few small frames that every monthly account is made from."""

from datetime import date

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.kinds.master import BUYERS, GRID, ISTS

METERED_COLUMNS = ["point", "block", "from_party", "to_party", "nominal_v", "forward_wh", "reverse_wh", "gap"]
# points: each point's day. blocks: the system's blocks. buyers: each buyer's day. drawal: each buyer's blocks.
POINTS, BLOCKS, BUYER_DAYS, DRAWAL = "points", "blocks", "buyers", "drawal"
POINT_KEY = ["point", "from_party", "to_party", "nominal_v"]
_ALL_BLOCKS = pl.Series(range(1, BLOCKS_PER_DAY + 1), dtype=pl.Int16)


def day_flows(metered: pl.DataFrame, entities: pl.DataFrame, day: date) -> dict[str, pl.DataFrame]:
    """`metered` is in order of point and block. `entities` are those in force, with their class."""
    # Each stretch of a point's blocks gets a number, so that the long frame is never grouped by text.
    starts = metered.select(pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in POINT_KEY))
    stretches = metered.select(POINT_KEY).filter(starts.to_series()).with_row_index("stretch")
    long = metered.select("block", "forward_wh", "reverse_wh", "gap", stretch=starts.to_series().cum_sum() - 1)
    buyers = entities.filter(pl.col("class").is_in(BUYERS)).select("entity").sort("entity").with_row_index("buyer")
    drawal = _drawal(long, stretches, buyers)
    demand = drawal.group_by("block").agg(demand_wh=whole("drawal_wh"))
    frames = {
        POINTS: _points(long, stretches),
        BLOCKS: _blocks(long, stretches).join(demand, on="block", how="full", coalesce=True).sort("block"),
        BUYER_DAYS: _buyer_days(drawal, demand).join(buyers, on="buyer").sort("buyer").drop("buyer"),
        DRAWAL: drawal.select("block", "drawal_wh", entity=pl.lit(buyers["entity"]).gather(pl.col("buyer"))),
    }
    return {name: frame.with_columns(date=pl.lit(day)) for name, frame in frames.items()}


def whole(column: str) -> pl.Expr:
    """A sum, which is missing if any of its parts is."""
    return pl.when(pl.col(column).null_count() == 0).then(pl.col(column).sum())


def _points(long: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    sums = long.set_sorted("stretch").group_by("stretch").agg(pl.col("forward_wh", "reverse_wh").sum())
    gaps = (
        long.filter(pl.col("forward_wh").is_null())
        .group_by("stretch")
        .agg(pl.col("block").first().alias("gap_block"), pl.col("gap").first(), missing=pl.len().cast(pl.Int64))
    )
    rows = stretches.join(sums, on="stretch").join(gaps, on="stretch", how="left").sort("stretch")
    return rows.drop("stretch").with_columns(pl.col("missing").fill_null(0))


def _blocks(long: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """Gross flows between entities and the grid, and the net import, each missing where one of its points is."""
    inward = pl.when(pl.col("to_party") == GRID).then(1).when(pl.col("from_party") == GRID).then(-1).otherwise(0)
    tie = (pl.col("from_party") == ISTS) | (pl.col("to_party") == ISTS)
    sides = stretches.select((inward * (1 + tie.cast(pl.Int8))).cast(pl.Int8)).to_series()
    sums = (
        long.with_columns(side=sides.gather(long["stretch"]))
        .group_by("block", "side")
        .agg(pl.col("forward_wh", "reverse_wh").sum(), missing=pl.col("forward_wh").null_count())
        .filter(pl.col("side") != 0)
    )
    into = pl.when(pl.col("side") > 0).then("forward_wh").otherwise("reverse_wh")
    out_of = pl.when(pl.col("side") > 0).then("reverse_wh").otherwise("forward_wh")
    is_tie = pl.col("side").abs() == 2

    def total(flow: pl.Expr, where: pl.Expr) -> pl.Expr:
        return pl.when(pl.col("missing").filter(where).sum() == 0).then(flow.filter(where).sum())

    return sums.group_by("block").agg(
        injected_wh=total(into, ~is_tie),
        output_wh=total(out_of, ~is_tie),
        import_wh=total(into - out_of, is_tie),
        on_grid=pl.lit(True),
    )


def _drawal(long: pl.DataFrame, stretches: pl.DataFrame, buyers: pl.DataFrame) -> pl.DataFrame:
    """Each buyer's net drawal over all its points. One that no point serves has none."""
    net = pl.col("forward_wh") - pl.col("reverse_wh")
    ends = []
    for end, inflow in (("to_party", net), ("from_party", -net)):
        owners = stretches.join(buyers, left_on=end, right_on="entity", how="left", maintain_order="left")["buyer"]
        ends.append(long.select("block", buyer=owners.gather(long["stretch"]), drawal_wh=inflow).drop_nulls("buyer"))
    sums = pl.concat(ends).group_by("buyer", "block").agg(drawal_wh=whole("drawal_wh"))
    grid = buyers.select("buyer").join(pl.DataFrame({"block": _ALL_BLOCKS}), how="cross", maintain_order="left_right")
    return grid.join(sums, on=["buyer", "block"], how="left", maintain_order="left")


def _buyer_days(drawal: pl.DataFrame, demand: pl.DataFrame) -> pl.DataFrame:
    """Of equal peaks, the earliest counts."""
    highest = demand.drop_nulls().sort("demand_wh", "block", descending=[True, False]).head(1)
    coincident = drawal.join(highest, on="block", how="semi").select("buyer", coincident_wh="drawal_wh")
    energy = pl.col("drawal_wh")
    return (
        drawal.set_sorted("buyer")
        .group_by("buyer")
        .agg(
            energy.sum(),
            missing=energy.null_count().cast(pl.Int64),
            peak_wh=energy.max(),
            peak_block=(energy.arg_max() + 1).cast(pl.Int16),
        )
        .join(coincident, on="buyer", how="left")
    )
