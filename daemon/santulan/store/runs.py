"""Stores runs and statements, each with the frames and tables that it is made of."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import polars as pl
from psycopg.types.json import Jsonb

from santulan.blocks import Period
from santulan.release import VERSION
from santulan.store.database import Connection, scalar
from santulan.store.frames import from_parquet, to_parquet, write_frame
from santulan.tables import Line, Table

INPUT, RESULT, TABLE, SHOWN = "input/", "result/", "table/", "shown/"


@dataclass(frozen=True)
class Run:
    run_id: int
    account: str
    period: Period
    digest: str
    contents: str
    gaps: list[str]
    actor: str
    created_at: datetime
    release: str = VERSION


@dataclass(frozen=True)
class Statement:
    statement_id: int
    account: str
    period: Period
    revision: int
    run_id: int
    watermark: int
    issued_on: date
    actor: str
    created_at: datetime
    login: str | None = None
    preparer: str | None = None
    accepted: str | None = None  # The reason for issuing in spite of open checks.

    @property
    def number(self) -> str:
        """The reference that bills and receipts quote: deviation/2025-07-28/R0."""
        return f"{self.account}/{self.period.label}/R{self.revision}"


class Settled(NamedTuple):
    account: str
    first_day: date
    run_id: int | None
    skipped: str | None
    watermark: int
    fingerprint: str
    settled_at: datetime


def packed(prefix: str, frames: Mapping[str, pl.DataFrame]) -> dict[str, bytes]:
    return {prefix + name: to_parquet(frame) for name, frame in frames.items()}


def digest(blobs: Mapping[str, bytes], *more: object) -> str:
    whole = hashlib.sha256(repr(more).encode())
    for name, data in sorted(blobs.items()):
        whole.update(name.encode() + hashlib.sha256(data).digest())
    return whole.hexdigest()


def layout(tables: Sequence[Table]) -> list[dict[str, Any]]:
    """Everything about the tables but their rows."""
    return [
        {
            "name": table.name,
            "title": table.title,
            "headings": dict(table.headings),
            "totals": list(table.totals),
            "footer": [[label, {"decimal": str(v)} if isinstance(v, Decimal) else v] for label, v in table.footer],
            "notes": list(table.notes),
        }
        for table in tables
    ]


def laid_out(described: list[dict[str, Any]], rows: Mapping[str, pl.DataFrame]) -> list[Table]:
    """Put tables together again from their `layout` and their rows."""

    def footer(pairs: list[list[Any]]) -> list[tuple[str, Any]]:
        return [(label, Decimal(v["decimal"]) if isinstance(v, dict) else v) for label, v in pairs]

    return [
        Table(t["name"], t["title"], rows[t["name"]], t["headings"], t["totals"], footer(t["footer"]), t["notes"])
        for t in described
    ]


def save_run(
    connection: Connection,
    run: Run,
    packs: Mapping[str, str],
    blobs: Mapping[str, bytes],
    tables: Sequence[Table],
    lines: Sequence[Line],
    parts: Sequence[int],
) -> int:
    run_id: int = scalar(
        connection,
        "insert into runs (account, span, first_day, digest, contents, packs, layout, gaps, actor, created_at,"
        " release) values (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s) returning run_id",
        [
            *(run.account, run.period.span, run.period.first, run.digest, run.contents),
            *(Jsonb(packs), Jsonb(layout(tables)), run.gaps, run.actor, run.created_at, run.release),
        ],
    )
    cursor = connection.cursor()
    cursor.executemany("insert into run_frames values (%s, %s, %b)", [(run_id, *blob) for blob in blobs.items()])
    cursor.executemany("insert into run_parts values (%s, %s)", [(run_id, part) for part in parts])
    if lines:
        rows = pl.DataFrame(lines, schema=Line._fields, orient="row").with_row_index("position")
        write_frame(connection, "run_lines", rows.with_columns(run_id=run_id))
    return run_id


def run(connection: Connection, run_id: int) -> Run:
    query = """
        select account, span, first_day, digest, contents, gaps, actor, created_at, release from runs where run_id = %s
    """
    account, span, first_day, *rest = connection.execute(query, [run_id]).fetchall()[0]
    return Run(run_id, account, Period.of(span, first_day), *rest)


def packs(connection: Connection, run_id: int) -> dict[str, str]:
    return dict(scalar(connection, "select packs from runs where run_id = %s", [run_id]))


def blobs(connection: Connection, run_id: int, prefix: str = "") -> dict[str, bytes]:
    """The run's frames as they are stored, by their full names."""
    query = "select name, parquet from run_frames where run_id = %s and starts_with(name, %s)"
    return dict(connection.execute(query, [run_id, prefix], binary=True).fetchall())


def frames(connection: Connection, run_id: int, prefix: str) -> dict[str, pl.DataFrame]:
    return {name.removeprefix(prefix): from_parquet(data) for name, data in blobs(connection, run_id, prefix).items()}


def frame(connection: Connection, run_id: int, name: str, columns: list[str] | None = None) -> pl.DataFrame:
    """One frame by its full name, such as RESULT + "days"."""
    query = "select parquet from run_frames where run_id = %s and name = %s"
    return from_parquet(connection.execute(query, [run_id, name], binary=True).fetchall()[0][0], columns)


def tables(connection: Connection, run_id: int) -> list[Table]:
    described = scalar(connection, "select layout from runs where run_id = %s", [run_id])
    return laid_out(described, frames(connection, run_id, TABLE))


def lines(connection: Connection, run_id: int) -> list[Line]:
    query = "select party, head, amount_paise, pack from run_lines where run_id = %s order by position"
    return [Line(*row) for row in connection.execute(query, [run_id])]


def parts(connection: Connection, run_id: int) -> list[Run]:
    ids = connection.execute("select part_id from run_parts where run_id = %s", [run_id]).fetchall()
    return sorted((run(connection, part_id) for (part_id,) in ids), key=lambda part: part.period)


_SETTLED = "select account, first_day, run_id, skipped, watermark, fingerprint, settled_at from settled"


def settled(connection: Connection, account: str, period: Period) -> Settled | None:
    row = connection.execute(_SETTLED + " where account = %s and first_day = %s", [account, period.first]).fetchone()
    return Settled(*row) if row else None


def all_settled(connection: Connection) -> list[Settled]:
    return [Settled(*row) for row in connection.execute(_SETTLED + " order by first_day, account")]


def mark_settled(connection: Connection, mark: Settled) -> None:
    connection.execute(
        """
        insert into settled values (%s, %s, %s, %s, %s, %s, %s) on conflict (account, first_day) do update
        set (run_id, skipped, watermark, fingerprint, settled_at)
          = (excluded.run_id, excluded.skipped, excluded.watermark, excluded.fingerprint, excluded.settled_at)
        """,
        mark,
    )


def awaiting_issue(connection: Connection) -> list[tuple[str, date]]:
    """The account and first day of each complete run that differs from the period's last statement, if any."""
    query = """
        select s.account, s.first_day from settled s join runs r using (run_id)
        where r.gaps = '{}' and r.digest is distinct from (
            select issued.digest from statements t join runs issued using (run_id)
            where (t.account, t.first_day) = (s.account, s.first_day) order by t.revision desc limit 1
        ) order by s.first_day, s.account
    """
    return [(account, first_day) for account, first_day in connection.execute(query)]


def prune_drafts(connection: Connection, before: datetime) -> int:
    """Drop old drafts that a later run has replaced and that nothing was issued or built from."""
    return connection.execute(
        """
        delete from runs r where created_at < %s
        and not exists (select from settled s where (s.account, s.first_day) = (r.account, r.first_day)
                        and (s.run_id = r.run_id or s.settled_at >= %s))
        and not exists (select from statements s where s.run_id = r.run_id)
        and not exists (select from run_parts p where p.part_id = r.run_id)
        """,
        [before, before],
    ).rowcount


def statements(connection: Connection, account: str | None = None, period: Period | None = None) -> list[Statement]:
    """Issued statements, by period and then revision."""
    rows = connection.execute(
        """
        select statement_id, account, span, first_day, revision, run_id, watermark, issued_on, actor, created_at,
               login, preparer, accepted
        from statements where account = coalesce(%s, account) and first_day = coalesce(%s, first_day)
        order by first_day, account, revision
        """,
        [account, period.first if period else None],
    )
    return [Statement(id_, name, Period.of(span, first), *rest) for id_, name, span, first, *rest in rows]


def save_statement(connection: Connection, statement: Statement, added: Sequence[Table]) -> int:
    s = statement
    statement_id: int = scalar(
        connection,
        "insert into statements (account, span, first_day, revision, run_id, watermark, issued_on, layout, actor,"
        " created_at, login, preparer, accepted) values (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s)"
        " returning statement_id",
        [
            *(s.account, s.period.span, s.period.first, s.revision, s.run_id, s.watermark, s.issued_on),
            *(json.dumps(layout(added)), s.actor, s.created_at, s.login, s.preparer, s.accepted),
        ],
    )
    connection.cursor().executemany(
        "insert into statement_frames values (%s, %s, %b)",
        [(statement_id, table.name, to_parquet(table.rows)) for table in added],
    )
    return statement_id


def statement_tables(connection: Connection, statement: Statement) -> list[Table]:
    """The tables made at the time of issue."""
    key = [statement.statement_id]
    described = scalar(connection, "select layout from statements where statement_id = %s", key)
    rows = connection.execute("select name, parquet from statement_frames where statement_id = %s", key, binary=True)
    return laid_out(described, {name: from_parquet(data) for name, data in rows})
