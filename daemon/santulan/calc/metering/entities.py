"""From points to entities: actual energy, reactive flows and the reference frequency."""

from collections.abc import Collection

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.kinds.master import BUYERS, GRID, ISTS, SYSTEMS


def entity_ends(points: pl.DataFrame, columns: list[str]) -> pl.LazyFrame:
    """Give each point once for every entity at one of its ends. `inward` says that forward flow goes to that entity."""
    ends = (
        points.lazy().select(*columns, entity=this, other=other, inward=pl.lit(this == "to_party"))
        for this, other in (("to_party", "from_party"), ("from_party", "to_party"))
    )
    return pl.concat(ends).filter(~pl.col("entity").is_in(SYSTEMS))


def _stretches(points: pl.DataFrame) -> pl.DataFrame:
    """Give `entity_ends` for each run of one point's rows, so that names need not be compared on every row."""
    names = points.select("point", "from_party", "to_party")
    starts = names.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series().arg_true()
    heads = names[starts].with_columns(first_row=starts, end_row=starts.shift(-1, fill_value=points.height))
    return entity_ends(heads, ["point", "first_row", "end_row"]).sort("entity", "point", "first_row").collect()


def _spread(stretches: pl.DataFrame, blocks: pl.DataFrame) -> pl.DataFrame:
    """Repeat each stretch for each of its rows in `blocks`."""
    rows = stretches.with_columns(row=pl.int_ranges("first_row", "end_row", dtype=pl.UInt32))
    rows = rows.drop("first_row", "end_row").explode("row", empty_as_null=False)
    return rows.drop("row").hstack(blocks[rows["row"]])


def net_drawal(points: pl.DataFrame) -> pl.DataFrame:
    """Return each entity's net drawal by block. It is missing, with its `gap`, if any of the entity's points is."""
    net = pl.col("forward_wh") - pl.col("reverse_wh")
    stretches = _stretches(points).with_columns(number=pl.col("entity").rle_id())
    ends = _spread(stretches.drop("entity", "point", "other"), points.select("block", "quality", net_wh=net))
    sums = (
        ends.with_columns(drawal_wh=pl.when("inward").then("net_wh").otherwise(-pl.col("net_wh")))
        .group_by(slot=pl.col("number") * BLOCKS_PER_DAY + pl.col("block").cast(pl.UInt32))
        .agg(pl.col("number", "block").first(), pl.col("drawal_wh").sum(), pl.col("quality").max())
    )
    key = ["entity", "block"]
    gaps = (
        entity_ends(points.filter(pl.col("gap").is_not_null()), ["point", "block", "gap"])
        .with_columns(gap=pl.format("point {}: {}", "point", "gap"))
        .group_by(key)
        .agg(pl.col("gap").min())
    )
    entity = pl.lit(stretches["entity"].unique(maintain_order=True)).gather(pl.col("number"))
    whole = pl.col("gap").is_null()
    return (
        sums.select(entity, "block", "drawal_wh", "quality")
        .join(gaps.collect(), on=key, how="left")
        .with_columns(pl.when(whole).then("drawal_wh"), pl.when(whole).then("quality"))
    )


def actual(base_class: pl.Expr | None = None) -> pl.Expr:
    """Drawal for a buyer, and injection for any other class. Give `base_class` where packs may have added classes."""
    buys = (pl.col("class") if base_class is None else base_class).is_in(BUYERS)
    return pl.when(buys).then("drawal_wh").otherwise(-pl.col("drawal_wh")).alias("actual_wh")


def reactive_flows(points: pl.DataFrame, embedded: Collection[str] = ()) -> pl.DataFrame:
    """VArh drawn and injected by each entity, at its points on the transmission system.

    For the `embedded` entities, their points with other entities count too.
    The rows are in order of entity, point and block, and `pair` numbers each entity's point from 0.
    """
    charged = pl.col("other").is_in([GRID, ISTS]) | pl.col("entity").is_in(list(embedded))
    on_system = _stretches(points).filter(charged).drop("other")
    blocks = points.select("block", "nominal_v", "voltage_v", "meter_id", "forward_varh", "reverse_varh")
    inward = pl.when("inward")
    return _spread(on_system.with_columns(pair=pl.struct("entity", "point").rle_id()), blocks).select(
        *("entity", "point", "block", "nominal_v", "voltage_v", "meter_id", "inward", "pair"),
        drawn_varh=inward.then("forward_varh").otherwise("reverse_varh"),
        injected_varh=inward.then("reverse_varh").otherwise("forward_varh"),
    )


def reference_frequency(points: pl.DataFrame) -> pl.DataFrame:
    """Take the lower median of the reference meters in each block, so that one bad meter of three has no effect."""
    millihz = pl.col("reference_millihz")
    return points.select("block", millihz).drop_nulls().group_by("block").agg(millihz.sort().get((pl.len() - 1) // 2))
