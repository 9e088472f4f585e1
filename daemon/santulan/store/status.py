"""What `status` and the jobs ask of the store: how complete readings are, and how far settlement has got."""

from collections.abc import Collection
from datetime import date, datetime

import polars as pl

from santulan.blocks import Period
from santulan.store.database import Connection, scalar
from santulan.store.frames import read_frame
from santulan.store.runs import Statement


def blocks_read(connection: Connection, period: Period, meters: pl.DataFrame) -> pl.DataFrame:
    """For each `meter_id`, how many blocks it has a reading for. A meter is counted from `start` until `end`."""
    whole = (pl.col("start") == period.start) & (pl.col("end") == period.end)
    partly = meters.filter(~whole)
    query = """
        select meter_id, count(*) from readings r where start >= %s and start < %s and (
            meter_id <> all(%s::integer[]) or exists (
                select from unnest(%s::integer[], %s::timestamptz[], %s::timestamptz[]) as m (id, since, until)
                where m.id = r.meter_id and r.start >= since and r.start < until))
        group by meter_id
    """
    ids, starts, ends = (partly[name].to_list() for name in ("meter_id", "start", "end"))
    schema = {"meter_id": pl.Int32(), "read": pl.Int64()}
    return read_frame(connection, query, [period.start, period.end, ids, ids, starts, ends], schema)


def note_refusal(connection: Connection, account: str, period: Period, cause: str, at: datetime) -> None:
    """It needs no clearing: it is shown only while the period is still to be settled or issued."""
    connection.execute(
        "insert into refusals values (%s, %s, %s, %s) on conflict (account, first_day) do update"
        " set (cause, refused_at) = (excluded.cause, excluded.refused_at)",
        [account, period.first, cause, at],
    )


def refusals(connection: Connection) -> dict[tuple[str, date], str]:
    """Return the cause of each refusal that no settlement of the period has followed."""
    rows = connection.execute(
        "select account, first_day, cause from refusals left join settled using (account, first_day)"
        " where settled_at is null or settled_at <= refused_at"
    )
    return {(account, first_day): cause for account, first_day, cause in rows}


def confirmed(connection: Connection, statement: Statement) -> int:
    """Return the last watermark at which the period was settled again with the figures that were issued, or else 0."""
    query = "select coalesce(max(watermark), 0) from statements_confirmed where statement_id = %s"
    return int(scalar(connection, query, [statement.statement_id]))


def marks_version(connection: Connection, accounts: list[str]) -> object:
    """A value that changes whenever a period of these accounts is marked as settled: each write has a new `xmin`."""
    query = "select count(*), sum(hashint8(xmin::text::bigint)) from settled where account = any(%s)"
    return connection.execute(query, [accounts]).fetchone()


def first_day_of_books(connection: Connection, kinds: Collection[str]) -> date | None:
    """The earliest day with an input of these kinds, with an issued statement, or on which anything was imported."""
    query = """
        select least((select min(first_day) from touched where kind = any(%s)), (select min(first_day) from statements),
                     (select (received_at at time zone 'Asia/Kolkata')::date from changes order by seq limit 1))
    """
    day: date | None = scalar(connection, query, [list(kinds)])
    return day
