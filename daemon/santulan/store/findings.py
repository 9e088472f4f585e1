"""Stores findings and their dismissals, and loads what validation reads beside the inputs."""

from datetime import date, datetime
from typing import NamedTuple

import polars as pl
from psycopg import sql

from santulan.blocks import BLOCK, ZONE_NAME, Period
from santulan.kinds.model import Kind
from santulan.kinds.protocols import POLLED
from santulan.store.changes import Origin
from santulan.store.conflicts import describe_columns
from santulan.store.database import Connection
from santulan.store.frames import Schema, identifiers, read_frame

MONTHLY_CHECK = "site-test"

_MOMENT = pl.Datetime("us", "UTC")
_FINDING: Schema = {
    **dict.fromkeys(("check_name", "subject", "point", "impact", "detail", "action", "evidence"), pl.String),
    "date": pl.Date,
    "starts_at": _MOMENT,
    "ends_at": _MOMENT,
    "blocks": pl.Int64,
    "stake_wh": pl.Int64,
    **dict.fromkeys(("dismissed_by", "dismissed_because"), pl.String),
}
_SUMS: Schema = {
    **dict.fromkeys(("meter", "main_meter", "point"), pl.String),
    **dict.fromkeys(("blocks", "forward_wh", "reverse_wh", "main_forward_wh", "main_reverse_wh"), pl.Int64),
}
# A conflict is filed under its own date or, in master data, under the day it came.
_CONFLICT_DAY = sql.SQL("coalesce(date, (received_at at time zone {})::date)").format(ZONE_NAME)


class Mark(NamedTuple):
    watermark: int
    fingerprint: str


def marks(connection: Connection) -> dict[date, Mark]:
    rows = connection.execute("select date, watermark, fingerprint from validated")
    return {day: Mark(*rest) for day, *rest in rows}


def intake_counts(connection: Connection) -> dict[date, dict[str, int]]:
    """Return, for each day, numbers that change with its events, rejected messages and conflicts of each kind.

    Events and conflicts are only added to, so they are counted. Rejected messages come and go, so they are hashed.
    """
    query = sql.SQL(
        """
        select (at at time zone {zone})::date, 'events', count(*) from meter_events group by 1
        union all select (received_at at time zone {zone})::date, 'rejected',
            sum(hashtext(rejected_id || ' ' || extract(epoch from received_at))) from rejected group by 1
        union all select {day}, kind, count(*) from conflicts group by 1, 2
        order by 1, 2
        """
    ).format(zone=ZONE_NAME, day=_CONFLICT_DAY)
    counts: dict[date, dict[str, int]] = {}
    for day, what, count in connection.execute(query):
        counts.setdefault(day, {})[what] = count
    return counts


def rejected(connection: Connection, day: Period) -> pl.DataFrame:
    """Count the day's unusable messages by sender and block, without those that an event already reports."""
    query = """
        select meter, origin, floor(extract(epoch from received_at - %s) / %s)::integer + 1,
               (array_agg(reason order by received_at desc, reason))[1], count(*)
        from rejected where received_at >= %s and received_at < %s
        and not (cause in ('misaligned', 'future') and meter in (select meter from meter_ids))
        and not (cause = 'bad_payload' and driver = any(%s))
        group by 1, 2, 3 order by 3, 1, 2
    """
    schema = {"meter": pl.String, "origin": pl.String, "block": pl.Int16, "reason": pl.String, "messages": pl.Int64}
    return read_frame(connection, query, [day.start, BLOCK.seconds, day.start, day.end, list(POLLED)], schema)


def conflicts(connection: Connection, day: date) -> pl.DataFrame:
    query = sql.SQL(
        "select kind, key, subject, standing, offered, source, left(md5(key || offered), 8), received_at"
        " from conflicts where {} = {}"
    ).format(_CONFLICT_DAY, day)
    texts = dict.fromkeys(("kind", "key", "subject", "standing", "offered", "source", "digest"), pl.String)
    return read_frame(connection, query, None, {**texts, "received_at": _MOMENT})


def as_in_conflicts(kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    """Add `key` and `standing` as a conflict words them, to tell whether the disputed value is still in force."""
    return rows.with_columns(key=describe_columns(kind, kind.key), standing=describe_columns(kind, kind.values))


def _insert(connection: Connection, table: str, rows: pl.DataFrame) -> None:
    query = sql.SQL("insert into {0} select * from json_populate_recordset(null::{0}, %s::json)")
    connection.execute(query.format(sql.Identifier(table)), [rows.write_json()])


def save_day(
    connection: Connection, day: date, mark: Mark, now: datetime, found: pl.DataFrame, sums: pl.DataFrame
) -> None:
    connection.execute("delete from findings where date = %s and check_name <> %s", [day, MONTHLY_CHECK])
    connection.execute("delete from check_sums where date = %s", [day])
    connection.execute("delete from validated where date = %s", [day])
    _insert(connection, "findings", found.rename({"check": "check_name"}))
    _insert(connection, "check_sums", sums)
    connection.execute("insert into validated values (%s, %s, %s, %s)", [day, *mark, now])


def save_month(connection: Connection, month: Period, found: pl.DataFrame) -> None:
    connection.execute("delete from findings where date = %s and check_name = %s", [month.first, MONTHLY_CHECK])
    _insert(connection, "findings", found.rename({"check": "check_name"}))


def check_sums(connection: Connection, month: Period) -> pl.DataFrame:
    query = sql.SQL("select {}, to_json(entities) from check_sums where date between {} and {}").format(
        identifiers(_SUMS), month.first, month.last
    )
    rows = read_frame(connection, query, None, {**_SUMS, "entities": pl.String})
    return rows.with_columns(pl.col("entities").str.json_decode(pl.List(pl.String)))


def findings(connection: Connection, period: Period, entity: str | None = None) -> pl.DataFrame:
    """Load the period's findings, dismissed or not. A finding with no point and no entity affects every entity."""
    query = sql.SQL(
        "select {} from reviewed_findings where date between {} and {} and ends_at > {}"
        " and ({entity}::text is null or {entity} = any(entities) or (point is null and entities = '{{}}'))"
    ).format(identifiers(_FINDING), period.first.replace(day=1), period.last, period.start, entity=entity)
    return read_frame(connection, query, None, _FINDING).rename({"check_name": "check"})


def open_billed(connection: Connection, period: Period) -> pl.DataFrame:
    """Return the open findings that overlap the period and put a doubtful value in a bill, with their `entities`."""
    query = """
        select check_name, subject, date, stake_wh, detail, action, to_json(entities) from open_findings
        where impact = 'billed' and date between %s and %s and ends_at > %s
    """
    schema: Schema = {"check": pl.String, "subject": pl.String, "date": pl.Date, "stake_wh": pl.Int64}
    texts = dict.fromkeys(("detail", "action", "entities"), pl.String)
    rows = read_frame(connection, query, [period.first.replace(day=1), period.last, period.start], {**schema, **texts})
    return rows.with_columns(pl.col("entities").str.json_decode(pl.List(pl.String)))


def dismiss(connection: Connection, found: pl.DataFrame, origin: Origin) -> None:
    act = {"reason": pl.lit(origin.reason), "actor": pl.lit(origin.actor)}
    rows = found.select("subject", "starts_at", "ends_at", "evidence", check_name="check").with_columns(**act)
    _insert(connection, "dismissals", rows.with_columns(dismissed_at=pl.lit(origin.received_at.isoformat())))
