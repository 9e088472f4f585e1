"""Which meters are an entity's own, block by block. It may read and upload only those."""

from collections.abc import Iterable
from datetime import date

import polars as pl

from santulan.accounts.metering.reports import as_reported
from santulan.blocks import BLOCKS_PER_DAY, DAY, Period
from santulan.calc.metering.dependencies import points_behind
from santulan.calc.metering.master import by_block, on_day, succession
from santulan.errors import Refusal
from santulan.files.parsed import Parsed, listed
from santulan.kinds.master import POINTS, SYSTEMS
from santulan.kinds.model import Kind
from santulan.site import Site
from santulan.store import entity_rows, inputs, readings
from santulan.store.database import Connection
from santulan.tables import Table

MOST_DAYS = 62  # In one file.


def own_points(connection: Connection, entity: str, days: Iterable[date]) -> pl.DataFrame:
    """The `point`, `date` and `block` at which the entity is at one end of a point.

    A point that is only measured counts too, if the entity's formulae use it and no other entity's do.
    """
    rows = entity_rows.points(connection, entity)
    rows = succession(inputs.current(connection, POINTS) if rows["formula"].count() else rows, "point")
    found = []
    for day in days:
        points = on_day(rows, day)
        own = (pl.col("from_party") == entity) | (pl.col("to_party") == entity)
        if points["formula"].count():
            others = {*points["from_party"], *points["to_party"]} - {entity, *SYSTEMS}
            alone = {*points_behind(points, [entity])["point"]} - {*points_behind(points, others)["point"]}
            own |= pl.col("point").is_in(list(alone))
        found.append(by_block(points.filter(own).select("point", "first_block", "last_block")).with_columns(date=day))
    return pl.concat(found)


def own_blocks(connection: Connection, entity: str, days: Iterable[date]) -> pl.DataFrame:
    """The `meter`, `meter_id`, `date` and `block` in which a meter served one of the entity's own points."""
    days = list(days)
    points = own_points(connection, entity, days)
    meters = succession(entity_rows.meters(connection, points["point"].unique().to_list()), "meter")
    columns = "meter", "meter_id", "point", "first_block", "last_block"
    served = pl.concat(by_block(on_day(meters, day).select(columns)).with_columns(date=day) for day in days)
    return served.join(points, on=["point", "date", "block"], how="semi").drop("point")


def own_readings(site: Site, entity: str, period: Period) -> Table:
    """The readings report, for the entity's own blocks."""
    with site.database.snapshot() as connection:
        own = own_blocks(connection, entity, period.days)
        ids = own["meter_id"].unique().to_list()
        stored = pl.concat(readings.day_readings(connection, day, ids) for day in period.days)
    rows = stored.join(own, on=["meter_id", "date", "block"]).sort("meter", "date", "block")
    shown = rows.select("meter", "date", "block", *as_reported(), "estimated", "marks")
    return Table("readings", f"Readings of {period}, before CT and PT", shown)


def refuse_other_meters(site: Site, entity: str, kind: Kind, parsed: Parsed) -> None:
    """Refuse a file with a row that is not the entity's own. Another's meter and an unknown one read the same."""
    rows = parsed.rows
    if rows.is_empty():
        return
    if rows["date"].n_unique() > MOST_DAYS:
        raise Refusal(f"{parsed.file} has more than {MOST_DAYS} days: send a week or a month at a time")
    key, days = ["meter", "date", "block"], set(rows["date"].unique())
    with site.database.connection() as connection:
        own = own_blocks(connection, entity, days | {day - DAY for day in days}).select(key)
    if "block" not in kind.key:  # A midnight's register opens one day and closes the day before.
        closing = own.filter(block=BLOCKS_PER_DAY).with_columns(pl.col("date") + DAY)
        own, key = pl.concat([own, closing]), ["meter", "date"]
    if (others := rows.join(own, on=key, how="anti")).height:
        names, first = listed(others["meter"].unique().sort().to_list()), others["date"].min()
        raise Refusal(f"{parsed.file} has rows of {names}, which did not serve your points then (first on {first!s})")
