"""The deviation account's part of `status`: the readings that a week lacks, and when its statement is due."""

from collections.abc import Iterator

import polars as pl

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.status_items import Deadlines, Due, Item, StatusQuery, Timetable, some
from santulan.accounts.metering.load import load_master
from santulan.blocks import BLOCK, Period
from santulan.calc.metering.master import Master
from santulan.store import runs, status
from santulan.store.database import Connection


def missing_readings(query: StatusQuery) -> Iterator[Item]:
    """List the missing readings of each week that has ended and is not yet issued."""
    connection, today = query.connection, query.site.today()
    issued = {each.period for each in runs.statements(connection, DEVIATION.name) if each.issued_on <= today}
    master = load_master(connection)
    for week in query.ended_periods("week"):
        if week not in issued:
            yield from _week_readings(connection, query.deadlines, master, week, by_entity=query.entity is not None)


def _week_readings(
    connection: Connection, deadlines: Deadlines, master: Master, week: Period, *, by_entity: bool
) -> Iterator[Item]:
    """One line for each entity, naming its meters that lack a block of the week.

    A week with no reading at all takes a single line, unless the lines are wanted `by_entity`.
    """
    start, end = (pl.lit(moment).dt.convert_time_zone("UTC") for moment in (week.start, week.end))

    def in_week(rows: pl.DataFrame) -> pl.DataFrame:
        clipped = rows.with_columns(
            start=pl.max_horizontal("valid_from", start), end=pl.min_horizontal("valid_to", end)
        )
        return clipped.filter(pl.col("start") < pl.col("end"))

    points = in_week(master.points)
    meters = in_week(master.meters).join(points, on="point", how="semi")
    if meters.is_empty():
        return
    blocks = (pl.col("end") - pl.col("start")).dt.total_seconds() // BLOCK.seconds
    read = status.blocks_read(connection, week, meters)
    lacking = (
        meters.group_by("meter_id", "meter")
        .agg(pl.col("point").last(), expected=blocks.sum())
        .join(read, on="meter_id", how="left")
        .with_columns(missing=pl.col("expected") - pl.col("read").fill_null(0))
        .filter(pl.col("missing") > 0)
    )
    due = deadlines.after("readings", week.last)
    if read.is_empty() and not by_entity:
        yield deadlines.item(due, "missing", "readings", str(week), "No meter has a reading")
        return
    ends = points.unpivot(["from_party", "to_party"], index="point", value_name="entity").select("point", "entity")
    owners = ends.unique().join(master.entities, on="entity", how="semi")
    named = lacking.join(owners, on="point", how="left").sort("entity", "meter")
    for (entity,), rows in named.group_by("entity", maintain_order=True):
        detail = "Blocks missing: " + some(f"{m} ({n})" for m, n in rows.select("meter", "missing").iter_rows())
        yield deadlines.item(due, "missing", "readings", str(week), detail)._replace(entity=entity)


def _statement_due(query: StatusQuery, week: Period) -> Due | None:
    arrived = query.regional_arrivals.get(week.first)
    return query.deadlines.after("weekly_statement", arrived) if arrived else None


def _waits_for(query: StatusQuery, week: Period) -> str | None:
    return None if week.first in query.regional_arrivals else "The regional statement has not come"


TIMETABLES = {DEVIATION.name: Timetable(_statement_due, _waits_for, correction="correction", every_site=True)}
