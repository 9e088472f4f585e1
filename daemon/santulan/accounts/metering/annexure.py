"""The meters and ratios behind an entity's statement."""

import polars as pl

from santulan.blocks import Period
from santulan.calc.metering.dependencies import points_behind
from santulan.calc.metering.master import Master
from santulan.kinds.master import RATIO_PLACES
from santulan.tables import Table
from santulan.units import decimals

_HEADINGS = {"from_party": "From", "to_party": "To", "valid_from": "In service from", "valid_to": "Until"}
_NOTE = (
    "A meter's reading is multiplied by its CT and PT ratios. Forward energy flows from the first party to the second."
)


def meters_table(master: Master, period: Period, entity: str) -> Table:
    """List the entity's points, those that its formulae use, and the meters that served them in the period."""
    start, end = (pl.lit(moment).dt.convert_time_zone("UTC") for moment in (period.start, period.end))
    in_period = ~((pl.col("valid_to") <= start) | (pl.col("valid_from") >= end)).fill_null(False)
    points = points_behind(master.points.filter(in_period), [entity]).select(
        "point", "from_party", "to_party", "formula"
    )
    served = points.unique(maintain_order=True).join(master.meters.filter(in_period), on="point", how="left")
    rows = served.sort("point", pl.col("role") != "main", "role", "valid_from").select(
        *("point", "from_party", "to_party", "meter", "role"),
        *(_ratio(served, name) for name in ("ct_ratio", "pt_ratio")),
        reversed=pl.col("polarity") < 0,
        valid_from=pl.when(pl.col("valid_from") > start).then("valid_from"),
        valid_to=pl.when(pl.col("valid_to") < end).then("valid_to"),
        formula="formula",
    )
    given = [column.name for column in rows.iter_columns() if column.count()]
    return Table("meters", "Meters and ratios", rows.select(given or "point"), _HEADINGS, notes=[_NOTE])


def _ratio(rows: pl.DataFrame, name: str) -> pl.Expr:
    """The ratio with no more decimals than one of its values needs."""
    scaled = rows[f"{name}_e7"].drop_nulls().unique().to_list()
    spare = max(n for n in range(RATIO_PLACES + 1) if all(value % 10**n == 0 for value in scaled))
    return decimals(pl.col(f"{name}_e7") // 10**spare, RATIO_PLACES - spare).alias(name)
