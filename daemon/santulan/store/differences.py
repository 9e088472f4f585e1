"""Works out what a stored change did: the values that it replaced, and the days that it bears on."""

from datetime import date

import polars as pl
from psycopg import sql

from santulan.blocks import BLOCK, DAY, ZONE_NAME, block_start
from santulan.kinds.inputs import READINGS
from santulan.kinds.model import Field, Kind
from santulan.store import inputs, readings
from santulan.store.changes import Change
from santulan.store.conflicts import as_written, beside_stored, rows_in_force
from santulan.store.database import Connection
from santulan.store.dated import beside_neighbour, end_column, start_column, with_ends
from santulan.store.frames import read_frame

# One row for each value that differs. `row` is the row's key in words. A blank value is null.
DIFFERENCES = pl.Schema(dict.fromkeys(("kind", "row", "column", "old", "new"), pl.String()))


def value_text(field: Field, column: str) -> pl.Expr:
    """Write a stored value for people, without trailing zeros."""
    text = as_written(field, column).cast(pl.String)
    if field.type == "number" and field.places:
        return text.str.replace(r"\.?0*$", "")
    if field.type == "flag":
        return text.replace({"true": "yes", "false": "no"})
    if field.type == "until":
        last_day = (pl.col(column) - DAY).dt.convert_time_zone(ZONE_NAME).dt.strftime("%Y-%m-%d")
        return pl.when(text.str.ends_with(" 00:00")).then(last_day).otherwise(text)
    return text.str.strip_suffix(" 00:00") if field.type == "from" else text


def key_text(kind: Kind) -> pl.Expr:
    """Write a row's key in words, such as "NP-1 from 2025-07-28" or "NP-1 2025-07-28 block 5"."""
    parts = []
    for field in (field for field in kind.fields if field.column in kind.key):
        label = "from " if field.column == start_column(kind) else ""
        label = f"{field.header} " if field.type in ("block", "number") else label
        parts.append(label + value_text(field, field.column))
    return pl.concat_str(parts, separator=" ", ignore_nulls=True)


def differing_values(kind: Kind, pairs: pl.DataFrame) -> pl.DataFrame:
    """List the values that differ, in rows that also have each old value as `<column>_standing`."""
    pairs = pairs.sort(list(kind.key), maintain_order=True).with_row_index("_place")
    found = [pl.DataFrame(schema={**DIFFERENCES, "_place": pl.UInt32()})]
    for field in (field for field in kind.fields if field.column in kind.values):
        new, old = field.column, f"{field.column}_standing"
        differing = pairs.filter(pl.col(new).ne_missing(pl.col(old)))
        texts = {"column": pl.lit(field.header), "old": value_text(field, old), "new": value_text(field, new)}
        found.append(differing.select(kind=pl.lit(kind.name), row=key_text(kind), **texts, _place="_place"))
    return pl.concat(found).sort("_place", maintain_order=True).drop("_place")


def replaced_values(connection: Connection, kind: Kind, change: Change) -> pl.DataFrame:
    """List the old and new values of a change. A new dated row is compared with the row that it takes over from."""
    start = start_column(kind)
    if change.reason is None and start is None:
        return pl.DataFrame(schema=DIFFERENCES)
    written, before = _written_and_before(connection, kind, change)
    pairs = beside_stored(kind, written, before)
    replacing = pairs.filter("_known")
    if start:
        following = beside_neighbour(kind, pairs.filter(pl.col("_known").is_null()).select(written.columns), before)
        if end := end_column(kind):  # A new row has its own end, which replaces nothing.
            following = following.with_columns(pl.col(end).alias(f"{end}_standing"))
        replacing = pl.concat([replacing, following.filter("_known")], how="diagonal")
    return differing_values(kind, replacing)


def conflicting_readings(connection: Connection, rows: pl.DataFrame) -> pl.DataFrame:
    """List the values in offered readings that differ from the stored ones. A blank cell differs from nothing."""
    history = readings.history(connection, rows)
    offered = rows.select(*READINGS.schema).with_row_index("_at")
    same = (pl.col(name).eq_missing(pl.col(f"{name}_standing")) | pl.col(name).is_null() for name in READINGS.values)
    repeated = beside_stored(READINGS, offered, history).filter(*same)
    pairs = beside_stored(READINGS, offered.join(repeated, on="_at", how="anti"), rows_in_force(history, READINGS.key))
    return differing_values(READINGS, pairs).drop_nulls("new")


def _written_and_before(connection: Connection, kind: Kind, change: Change) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Load the rows that a change wrote, and the rows that were in force before it."""
    if kind is READINGS:
        history = _corrected_readings(connection, change)
    else:
        history = inputs.history(connection, kind, change.first_day, change.last_day)
    earlier = history.filter(pl.col("change_id") < change.change_id)
    return history.filter(change_id=change.change_id), rows_in_force(earlier, kind.key)


def _corrected_readings(connection: Connection, change: Change) -> pl.DataFrame:
    query = """
        select meter_id, meter, (start at time zone %(zone)s)::date,
               extract(epoch from (start at time zone %(zone)s)::time)::integer / %(seconds)s + 1
        from corrections join meter_ids using (meter_id)
        where change_id = %(id)s and start >= %(start)s and start < %(end)s
    """
    given = {"zone": ZONE_NAME, "seconds": BLOCK.seconds, "id": change.change_id}
    given |= {"start": block_start(change.first_day), "end": block_start(change.last_day + DAY)}
    schema = {"meter_id": pl.Int32, "meter": pl.String, "date": pl.Date, "block": pl.Int16}
    blocks = read_frame(connection, query, given, schema)
    return readings.history(connection, blocks)


def days_affected(connection: Connection, kind: Kind, change: Change) -> list[tuple[date, date]]:
    """Find the ranges of days whose accounts a change can alter. The log holds only their first and last day."""
    if kind is READINGS:
        query = """
            select distinct (start at time zone %s)::date from (
                select start, change_id from readings union all select start, change_id from corrections
            ) as stored where change_id = %s and start >= %s and start < %s
        """
        given = [ZONE_NAME, change.change_id, block_start(change.first_day), block_start(change.last_day + DAY)]
        return [(day, day) for (day,) in connection.execute(query, given)]
    if "date" in kind.key:
        days = sql.SQL("select distinct date from {} where change_id = %s and date between %s and %s")
        given = [change.change_id, change.first_day, change.last_day]
        found = connection.execute(days.format(sql.Identifier(kind.table)), given).fetchall()
        return [inputs.days_reached(connection, kind, day, change.last_day) for (day,) in found]
    if start := start_column(kind):
        return _days_in_force(kind, start, *_written_and_before(connection, kind, change))
    return [(change.first_day, change.last_day)]


def _days_in_force(kind: Kind, start: str, written: pl.DataFrame, before: pl.DataFrame) -> list[tuple[date, date]]:
    """A dated row counts from its start until the next row starts. Its own end may be the value that changed."""
    after = pl.concat([before.join(written, on=list(kind.key), how="anti", nulls_equal=True), written])
    spans = with_ends(kind, written, after).select(start, "_next")
    if kind.schema[start] != pl.Date:
        spans = spans.select(pl.col(start), pl.col("_next") - BLOCK)
        spans = spans.select(pl.all().dt.convert_time_zone(ZONE_NAME).dt.date())
    return [(first or date.min, last or date.max) for first, last in spans.unique().iter_rows()]
