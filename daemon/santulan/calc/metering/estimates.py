"""Works back from the energy that a point is taken to have carried to what its meter would have read."""

import polars as pl

from santulan.calc.metering.entities import entity_ends
from santulan.kinds.master import BUYERS, LOSS_PLACES, RATIO_PLACES
from santulan.units import divide, wide

_KEY = ["point", "block"]
_WHOLE = 100 * 10**LOSS_PLACES


def scheduled_flows(
    wanted: pl.DataFrame, points: pl.DataFrame, entities: pl.DataFrame, schedules: pl.DataFrame
) -> pl.DataFrame:
    """Find the flow at each wanted point and block that puts its entity on schedule, given its other points.

    Between two entities, the one with fewer points is followed. A block that cannot be calculated is left out.
    """
    net = pl.col("forward_wh") - pl.col("reverse_wh")
    ends = entity_ends(points, [*_KEY, "forward_wh", "reverse_wh"]).with_columns(
        drawal_wh=pl.when("inward").then(net).otherwise(-net)
    )
    own = ends.join(wanted.lazy(), on=_KEY, how="semi").select(*_KEY, "entity", "inward")
    others = (
        ends.join(wanted.lazy(), on=_KEY, how="anti")
        .group_by("entity", "block")
        .agg(others_wh=pl.col("drawal_wh").sum(), lacking=pl.col("drawal_wh").null_count(), others=pl.len())
    )
    due = pl.col("schedule_wh") + pl.col("ancillary_wh")
    rest = pl.when(pl.col("class").is_in(BUYERS)).then(due).otherwise(-due) - pl.col("others_wh")
    flow = pl.when("inward").then(rest).otherwise(-rest)
    return (
        own.join(entities.lazy().select("entity", "class"), on="entity")
        .join(schedules.lazy(), on=["entity", "block"])
        .join(others, on=["entity", "block"], how="left")
        .with_columns(pl.col("others_wh", "lacking", "others").fill_null(0))
        .filter(lacking=0)
        .sort("others", "entity")
        .unique(_KEY, keep="first")
        .select(*_KEY, forward_wh=flow.clip(lower_bound=0), reverse_wh=(-flow).clip(lower_bound=0))
        .collect()
    )


def as_readings(flows: pl.DataFrame) -> pl.DataFrame:
    """Undo the line loss, the ratios and the polarity of the meter's row that is joined to each flow."""
    loss = pl.col("loss_percent_e4").fill_null(0)
    kept = _WHOLE - loss.abs()

    def at_meter(column: str, downstream: pl.Expr) -> pl.Expr:
        netted, grossed = divide(pl.col(column) * kept, _WHOLE), divide(pl.col(column) * _WHOLE, kept)
        return pl.when(downstream).then(netted).otherwise(grossed).alias(column)

    def secondary(this: str, other: str, unit: str) -> pl.Expr:
        own = pl.when(pl.col("polarity") < 0).then(f"{other}_{unit}").otherwise(f"{this}_{unit}")
        milli = divide(
            wide(own) * wide(pl.lit(10 ** (2 * RATIO_PLACES + 3))), wide("ct_ratio_e7") * wide("pt_ratio_e7")
        )
        return milli.cast(pl.Int64).alias(f"{this}_milli{unit}")

    directions = ("forward", "reverse"), ("reverse", "forward")
    return flows.with_columns(at_meter("forward_wh", loss > 0), at_meter("reverse_wh", loss < 0)).with_columns(
        secondary(*direction, unit) for unit in ("wh", "varh") for direction in directions
    )
