"""The report of meter readings."""

import polars as pl

from santulan.accounts.metering.load import load_master
from santulan.blocks import Period
from santulan.calc.metering.master import on_day
from santulan.site import Site
from santulan.store import readings
from santulan.tables import Table
from santulan.units import decimals


def as_reported() -> list[pl.Expr]:
    """A reading's columns as a file gives them."""
    return [
        *(
            decimals(f"{way}_milli{unit}", 3).alias(f"{way}_{unit}")
            for unit in ("wh", "varh")
            for way in ("forward", "reverse")
        ),
        decimals("frequency_millihz", 3).alias("frequency_hz"),
        decimals("voltage_v", 3).alias("voltage_kv"),
    ]


def readings_report(site: Site, period: Period, entity: str | None) -> list[Table]:
    """The readings in force, in a form that `import readings` takes back."""
    days = []
    with site.database.snapshot() as connection:
        names, master = readings.meter_ids(connection), load_master(connection)
        for day in period.days:
            ids = None
            if entity is not None:
                own = on_day(master.points, day).filter(
                    (pl.col("from_party") == entity) | (pl.col("to_party") == entity)
                )
                ids = master.meters.join(own, on="point", how="semi")["meter_id"].unique().to_list()
            days.append(readings.day_readings(connection, day, ids))
    rows = pl.concat(days).join(names, on="meter_id").sort("meter", "date", "block")
    shown = rows.select("meter", "date", "block", *as_reported(), "estimated", "marks")
    return [Table("readings", f"Readings of {period}, before CT and PT", shown)]
