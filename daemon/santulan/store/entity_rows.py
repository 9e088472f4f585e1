"""Reads one entity's rows by index, so that its pages take no longer in a large state."""

from datetime import date
from typing import NamedTuple

import polars as pl
from psycopg import sql

from santulan.blocks import Period
from santulan.kinds.master import METERS, POINTS
from santulan.kinds.model import Kind
from santulan.store.conflicts import rows_in_force
from santulan.store.database import Connection, scalar
from santulan.store.frames import identifiers, read_frame


class Billed(NamedTuple):
    """`total_paise` is for the whole period, and is positive when the entity receives."""

    account: str
    period: Period
    revision: int
    issued_on: date
    total_paise: int
    replaced: bool

    @property
    def number(self) -> str:
        return f"{self.account}/{self.period.label}/R{self.revision}"


class EntityDay(NamedTuple):
    """The lists have an item for each block so far."""

    date: date
    total_paise: int | None
    unpriced_blocks: int
    blocks_to_violation: int | None
    frequency_millihz: list[int | None]
    schedule_wh: list[int | None]
    actual_wh: list[int | None]
    deviation_wh: list[int | None]
    block_paise: list[int | None]


def full_name(connection: Connection, entity: str) -> str | None:
    """The entity's name in full, or its short name if it has no other. None if there is no such entity."""
    query = """
        select coalesce(name, entity) from entities where entity = %s
        order by valid_from desc nulls last, change_id desc limit 1
    """
    name: str | None = scalar(connection, query, [entity])
    return name


def has_ledger(connection: Connection, party: str) -> bool:
    return bool(scalar(connection, "select exists (select from ledger_entries where party = %s)", [party]))


def bills(connection: Connection, entity: str, most: int | None = None) -> list[Billed]:
    """The statements that bill the entity, newest first. A week without deviation has a bill of nil.

    A pooling station's charges are on its agency's bill.
    """
    rows = connection.execute(
        """
        select account, span, first_day, revision, issued_on, coalesce(own.paise, 0),
               exists (select from statements later where (later.account, later.first_day) = (s.account, s.first_day)
                       and later.revision > s.revision)
        from statements s, lateral (
            select sum(amount_paise)::bigint as paise from run_lines where party = %(entity)s and run_id = s.run_id
        ) as own
        where own.paise is not null
           or exists (select from ledger_entries e where party = %(entity)s and kind = 'bill'
                      and e.first_day = s.first_day and e.reference like s.account || '/%%/R' || s.revision)
           or account = 'deviation' and not exists (select from pooling_stations where station = %(entity)s)
              and exists (select from generate_series(0, 6) as later
                          join entity_days on date = s.first_day + later and entity = %(entity)s)
        order by issued_on desc, statement_id desc limit %(most)s
        """,
        {"entity": entity, "most": most},
    )
    return [Billed(account, Period.of(span, first_day), *rest) for account, span, first_day, *rest in rows]


def days(connection: Connection, entity: str, wanted: list[date]) -> list[EntityDay]:
    """The latest figures of those of the days that have been priced."""
    query = f"select {', '.join(EntityDay._fields)} from entity_days where date = any(%s) and entity = %s order by date"
    return [EntityDay(*row) for row in connection.execute(query, [wanted, entity])]


def has_class(connection: Connection, entity: str, entity_class: str) -> bool:
    query = "select exists (select from entities where entity = %s and class = %s)"
    return bool(scalar(connection, query, [entity, entity_class]))


def points(connection: Connection, entity: str) -> pl.DataFrame:
    """The rows in force of every point that has ever had the entity at one end."""
    own = "select point from points where from_party = %(name)s or to_party = %(name)s"
    return _in_force(connection, POINTS, own, {"name": entity})


def meters(connection: Connection, at_points: list[str]) -> pl.DataFrame:
    """The rows in force of every meter that has ever served one of these points, with its `meter_id`."""
    serving = "select meter from meters where point = any(%(points)s::text[])"
    rows = _in_force(connection, METERS, serving, {"points": at_points})
    query = "select meter, meter_id from meter_ids where meter = any(%s::text[])"
    ids = read_frame(connection, query, [rows["meter"].to_list()], {"meter": pl.String, "meter_id": pl.Int32})
    return rows.join(ids, on="meter")


def _in_force(connection: Connection, kind: Kind, names: str, given: dict[str, object]) -> pl.DataFrame:
    schema = kind.schema | {"change_id": pl.Int64()}
    query = sql.SQL("select {} from {} where {} in ({})").format(
        identifiers(schema), sql.Identifier(kind.table), sql.Identifier(kind.key[0]), sql.SQL(names)
    )
    return rows_in_force(read_frame(connection, query, given, schema), kind.key)
