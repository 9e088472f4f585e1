"""Stores and loads every declared kind of input but readings, which have a faster path of their own."""

from datetime import date

import polars as pl
from psycopg import sql

from santulan.blocks import BLOCKS_PER_DAY, DAY, ZONE_NAME
from santulan.kinds.model import Kind
from santulan.store.changes import ALWAYS, Journal, Origin
from santulan.store.conflicts import ClassifiedRows, classify_rows, keep_conflicts, rows_in_force
from santulan.store.database import Connection, lock, scalar
from santulan.store.frames import identifiers, read_frame, write_frame

# How far back a day looks for a missing price, under a pack that has no `deviation.last_price_days`.
PRICE_DAYS = 7
# The days before and after its own that a row bears on: a midnight's register closes the day before, an outage
# may run on past midnight, and a day without a price takes an earlier one.
_BEARS_ON = {"registers": (1, 0), "schedules": (0, 1), "prices": (0, PRICE_DAYS)}


def history(
    connection: Connection, kind: Kind, first: date = date.min, last: date = date.max, as_of: int | None = None
) -> pl.DataFrame:
    """Load every stored row, superseded or not. The dates narrow only a kind whose key has a `date`."""
    schema = kind.schema | {"change_id": pl.Int64()}
    conditions: list[sql.Composable] = [sql.SQL("true")]
    if "date" in kind.key:
        conditions.append(sql.SQL("date between {} and {}").format(first, last))
    if as_of is not None:
        known = sql.SQL("change_id in (select id from changes where kind = {} and seq <= {})")
        conditions.append(known.format(kind.name, as_of))
    query = sql.SQL("select {} from {} where {}").format(
        identifiers(schema), sql.Identifier(kind.table), sql.SQL(" and ").join(conditions)
    )
    return read_frame(connection, query, None, schema)


def current(
    connection: Connection, kind: Kind, first: date = date.min, last: date = date.max, as_of: int | None = None
) -> pl.DataFrame:
    """Load the rows that are in force now, or were in force at the watermark `as_of`, in no set order."""
    return rows_in_force(history(connection, kind, first, last, as_of), kind.key)


def _days_of(kind: Kind, rows: pl.DataFrame) -> tuple[date, date]:
    days = rows["date"].unique().to_list() if "date" in kind.key else []
    return min(days, default=date.min), max(days, default=date.max)


def current_for(connection: Connection, kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows in force from the first to the last day of some offered rows."""
    return current(connection, kind, *_days_of(kind, rows))


def days_with_readings(connection: Connection, first: date, last: date) -> list[date]:
    """Return the days from the first to the last that have readings. The log of changes says this without a scan."""
    query = """
        select distinct first_day + generate_series(0, last_day - first_day) from touched
        where kind = 'readings' and last_day >= %s and first_day <= %s order by 1
    """
    return [day for (day,) in connection.execute(query, [first, last]) if first <= day <= last]


def names(connection: Connection, kind: Kind) -> list[str]:
    """Return every value of the kind's first key column: all entities, all points or all meters."""
    query = sql.SQL("select distinct {} from {}").format(sql.Identifier(kind.key[0]), sql.Identifier(kind.table))
    return [name for (name,) in connection.execute(query)]


def day_ahead_prices(connection: Connection, first: date, last: date) -> list[int]:
    """Return each day's average day-ahead price for all entities, where it is known, in order of date."""
    rows = connection.execute(
        """
        select coalesce(max(price) filter (where block is null),
                        case when count(price) = %s then round(avg(price))::bigint end)
        from (select distinct on (date, block) date, block, day_ahead_price_millipaise as price from prices
              where date between %s and %s and entity is null order by date, block, change_id desc) as standing
        group by date order by date
        """,
        [BLOCKS_PER_DAY, first, last],
    )
    return [price for (price,) in rows if price is not None]


def save(
    journal: Journal, kind: Kind, rows: pl.DataFrame, origin: Origin, days_after: int | None = None
) -> ClassifiedRows:
    """`days_after` is how many later days a row bears on, where the site's packs decide that."""
    connection = journal.connection
    lock(connection, f"kind {kind.name}")
    stored = history(connection, kind, *_days_of(kind, rows))
    result = classify_rows(kind, rows, stored, correcting=origin.reason is not None)
    keep_conflicts(connection, kind, result.conflicts, origin)
    written = pl.concat([result.new, result.corrections]).select(list(kind.schema))
    if written.height:
        change_id = journal.next_id()
        write_frame(connection, kind.table, written.with_columns(change_id=pl.lit(change_id, pl.Int64)))
        journal.add(change_id, kind.name, origin, _ranges(kind, written, days_after), _subjects(kind, written))
    return result


def _ranges(kind: Kind, rows: pl.DataFrame, days_after: int | None = None) -> list[tuple[date, date]]:
    """List the ranges of days that these rows affect."""
    if "date" in kind.key:
        before, after = _BEARS_ON.get(kind.name, (0, 0))
        return [(day - before * DAY, day + (days_after or after) * DAY) for day in rows["date"].unique()]
    if "valid_from" in kind.key:
        starts = rows["valid_from"].dt.convert_time_zone(ZONE_NAME).dt.date()
        return [(min(starts.fill_null(date.min)), date.max)]
    return [ALWAYS]


def days_reached(connection: Connection, kind: Kind, day: date, limit: date) -> tuple[date, date]:
    """Return the first and last days that a day's rows affect. `limit` is the last day in the log of changes."""
    before, after = _BEARS_ON.get(kind.name, (0, 0))
    outage = "select exists (select from schedules where date = %s and outage)"
    if (kind.name == "prices" and day_ahead_prices(connection, day + DAY, day + DAY)) or (
        kind.name == "schedules" and not scalar(connection, outage, [day])
    ):
        return day, day
    return day - before * DAY, limit if kind.name == "prices" else day + after * DAY


def _subjects(kind: Kind, rows: pl.DataFrame) -> list[str] | None:
    column = next((name for name in ("meter", "point", "entity") if name in kind.key), None)
    return None if column is None or rows[column].has_nulls() else rows[column].unique().to_list()
