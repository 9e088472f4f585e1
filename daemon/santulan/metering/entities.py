"""From points to entities: actual energy, reactive flows and the reference frequency."""

import polars as pl

from santulan.kinds.master import BUYERS, GRID, ISTS, SYSTEMS


def entity_ends(points: pl.DataFrame, columns: list[str]) -> pl.LazyFrame:
    """Each point once for every entity at one of its ends. `inward` says that forward flow goes to that entity."""
    ends = (
        points.lazy().select(*columns, entity=this, other=other, inward=pl.lit(this == "to_party"))
        for this, other in (("to_party", "from_party"), ("from_party", "to_party"))
    )
    return pl.concat(ends).filter(~pl.col("entity").is_in(SYSTEMS))


def net_drawal(points: pl.DataFrame) -> pl.DataFrame:
    """Each entity's net drawal by block. It is missing, with its `gap`, if any of the entity's points is."""
    net = pl.col("forward_wh") - pl.col("reverse_wh")
    ends = entity_ends(points, ["point", "block", "forward_wh", "reverse_wh", "quality", "gap"])
    key = ["entity", "block"]
    sums = (
        ends.with_columns(drawal_wh=pl.when("inward").then(net).otherwise(-net))
        .group_by(key)
        .agg(pl.col("drawal_wh").sum(), pl.col("quality").max())
    )
    gaps = (
        ends.filter(pl.col("gap").is_not_null())
        .with_columns(gap=pl.format("point {}: {}", "point", "gap"))
        .group_by(key)
        .agg(pl.col("gap").min())
    )
    whole = pl.col("gap").is_null()
    return (
        sums.join(gaps, on=key, how="left")
        .with_columns(pl.when(whole).then("drawal_wh"), pl.when(whole).then("quality"))
        .collect()
    )


def actual() -> pl.Expr:
    """Drawal for a buyer, and injection for any other class."""
    return pl.when(pl.col("class").is_in(BUYERS)).then("drawal_wh").otherwise(-pl.col("drawal_wh")).alias("actual_wh")


def reactive_flows(points: pl.DataFrame) -> pl.DataFrame:
    """VArh drawn and injected by each entity, at its points on the transmission system."""
    inward = pl.when("inward")
    return (
        entity_ends(points, ["point", "block", "nominal_v", "voltage_v", "forward_varh", "reverse_varh", "meter_id"])
        .filter(pl.col("other").is_in([GRID, ISTS]))
        .select(
            *("entity", "point", "block", "nominal_v", "voltage_v", "meter_id", "inward"),
            drawn_varh=inward.then("forward_varh").otherwise("reverse_varh"),
            injected_varh=inward.then("reverse_varh").otherwise("forward_varh"),
        )
        .collect()
    )


def reference_frequency(points: pl.DataFrame) -> pl.DataFrame:
    """The lower median of the reference meters in each block, so that one bad meter of three has no say."""
    millihz = pl.col("reference_millihz")
    return points.select("block", millihz).drop_nulls().group_by("block").agg(millihz.sort().get((pl.len() - 1) // 2))
