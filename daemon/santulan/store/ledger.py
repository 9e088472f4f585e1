"""Appends to the ledger and reads it back."""

import json
from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime
from typing import Any

import polars as pl

from santulan.blocks import Period
from santulan.calc.fund.interest import Terms
from santulan.calc.fund.ledger import PARTY_KINDS, Entry, postings
from santulan.store import runs
from santulan.store.changes import ALWAYS
from santulan.store.database import Connection, lock, scalar
from santulan.store.frames import from_parquet, read_frame, to_parquet, write_frame
from santulan.tables import Table

_PLAIN = "book, kind, date, party, amount_paise, reference, against, memo, signatories, reverses"
_COLUMNS = f"{_PLAIN}, span, first_day, {', '.join(Terms._fields)}, actor, created_at"


def hold(connection: Connection) -> None:
    """Keep others from writing until the transaction ends. Take it before reading a balance to act on."""
    lock(connection, "ledger")


def append(connection: Connection, new: Sequence[Entry], actor: str, now: datetime) -> list[Entry]:
    """Must be called in a transaction, at whose end the database checks that each entry balances."""
    if not new:
        return []
    hold(connection)
    posted = [postings(entry) for entry in new]
    rows = [(*_row(entry), actor, now, len(lines)) for entry, lines in zip(new, posted, strict=True)]
    places = ", ".join(["%s"] * len(rows[0]))
    cursor = connection.cursor()
    query = f"insert into ledger_entries ({_COLUMNS}, postings) values ({places}) returning entry_id"
    cursor.executemany(query, rows, returning=True)
    ids = []
    for _ in rows:
        ids.append(cursor.fetchall()[0][0])
        cursor.nextset()
    lines = [
        (entry_id, position, len(each), *posting)
        for entry_id, each in zip(ids, posted, strict=True)
        for position, posting in enumerate(each, 1)
    ]
    schema = {"entry_id": pl.Int64, "position": pl.Int32, "postings": pl.Int32}
    frame = pl.DataFrame(
        lines, {**schema, "account": pl.String, "head": pl.String, "debit_paise": pl.Int64}, orient="row"
    )
    write_frame(connection, "ledger_postings", frame)
    return [e._replace(entry_id=entry_id, actor=actor, created_at=now) for e, entry_id in zip(new, ids, strict=True)]


def _row(entry: Entry) -> tuple[Any, ...]:
    period = (entry.period.span, entry.period.first) if entry.period else (None, None)
    terms = entry.terms or (None,) * len(Terms._fields)
    return (*entry[:8], list(entry.signatories), entry.reverses, *period, *terms)


def entries(
    connection: Connection,
    book: str | None = None,
    parties: Collection[str] | None = None,
    days: tuple[date, date] = ALWAYS,
) -> list[Entry]:
    """Return each entry from the first of `days` to the last, reversed or not, in the order of their making."""
    rows = connection.execute(
        f"select {_COLUMNS.replace('due_on', 'coalesce(d.due_on, e.due_on)')}, entry_id, login"
        " from ledger_entries e left join due_dates d using (entry_id)"
        " where book = coalesce(%(book)s, book) and (%(parties)s::text[] is null or party = any(%(parties)s))"
        " and date between %(first)s and %(last)s order by entry_id",
        {"book": book, "parties": None if parties is None else list(parties), "first": days[0], "last": days[1]},
        prepare=False,  # The best index depends on which filters are given.
    ).fetchall()
    periods = {key: Period.of(*key) for key in {row[10:12] for row in rows} if key[0]}
    return [
        Entry._make(
            (
                *(*row[:10], periods.get(row[10:12]), Terms._make(row[12:18]) if row[12] else None),
                *(row[20], *row[18:20], (), row[21]),
            )
        )
        for row in rows
    ]


def balances_before(connection: Connection, day: date) -> dict[tuple[str, str | None], int]:
    """Return what stood to each party's credit before a day, by book and party."""
    query = """
        select book, party, sum(amount_paise)::bigint from ledger_entries
        where date < %s and kind = any(%s) group by book, party
    """
    return {(book, party): paise for book, party, paise in connection.execute(query, [day, list(PARTY_KINDS)])}


def set_due_date(connection: Connection, bill: Entry, due_on: date) -> None:
    """Keep a bill's due date as counted from its receipt. `entries` gives it in place of the date first booked."""
    query = "insert into due_dates values (%s, %s) on conflict (entry_id) do update set due_on = excluded.due_on"
    connection.execute(query, [bill.entry_id, due_on])


def pass_on_tables(connection: Connection, as_of: date) -> dict[str, bytes]:
    """Give the stored table of amounts to pass on, of each monthly statement as last issued, by the bill's subject."""
    query = """
        select account || '/' || to_char(first_day, 'YYYY-MM'), parquet
        from (select distinct on (account, first_day) account, first_day, run_id from statements
              where span = 'month' and issued_on <= %s order by account, first_day, revision desc) as last
        join run_frames using (run_id) where name = 'table/pass-on'
    """
    return dict(connection.execute(query, [as_of], binary=True).fetchall())


def has_account(connection: Connection, party: str | None) -> bool:
    return bool(scalar(connection, "select exists (select from ledger_entries where party = %s)", [party]))


def last_entry(connection: Connection) -> int:
    return int(scalar(connection, "select coalesce(max(entry_id), 0) from ledger_entries"))


def posted(connection: Connection, as_of: date, since: date = date.min) -> pl.DataFrame:
    """Return every posting from `since` up to a day, beside its entry."""
    texts = ("book", "kind", "party", "account", "head", "reference", "against", "memo", "signed_by", "actor")
    schema = {"entry_id": pl.Int64(), "date": pl.Date(), **dict.fromkeys(texts, pl.String())}
    schema |= {"debit_paise": pl.Int64(), "reverses": pl.Int64(), "created_at": pl.Datetime("us", "UTC")}
    query = """
        select entry_id, date, book, kind, party, account, head, reference, against, memo,
               nullif(array_to_string(signatories, ' and '), ''), actor, debit_paise, reverses, created_at
        from ledger where date between %s and %s order by date, entry_id, position
    """
    return read_frame(connection, query, [since, as_of], schema)


def posted_before(connection: Connection, day: date) -> pl.DataFrame:
    """Sum the postings before a day, by book, party, account and head."""
    names = ("book", "party", "account", "head")
    query = f"select {', '.join(names)}, sum(debit_paise) from ledger where date < %s group by 1, 2, 3, 4"
    return read_frame(connection, query, [day], dict.fromkeys(names, pl.String()) | {"debit_paise": pl.Int64()})


def refreshed(connection: Connection) -> str | None:
    """Return what the derived tables were last calculated from."""
    fingerprint: str | None = scalar(connection, "select fingerprint from fund_refreshed")
    return fingerprint


def save_derived(connection: Connection, day: date, fingerprint: str, dues: pl.DataFrame, lcs: pl.DataFrame) -> None:
    hold(connection)
    connection.execute("delete from fund_dues; delete from lc_positions; delete from fund_refreshed")
    write_frame(connection, "fund_dues", dues)
    write_frame(connection, "lc_positions", lcs)
    connection.execute("insert into fund_refreshed values (%s, %s)", [day, fingerprint])


def keep_reports(connection: Connection, reports: Mapping[str, Sequence[Table]]) -> None:
    """Replace the kept reports. Call it in the transaction of `save_derived`, whose fingerprint covers them."""
    connection.execute("delete from fund_reports")
    connection.cursor().executemany(
        "insert into fund_reports values (%s, %s, %b)",
        [
            (name, json.dumps(runs.layout(tables)), [to_parquet(table.rows) for table in tables])
            for name, tables in reports.items()
        ],
    )


def kept_report(connection: Connection, name: str) -> list[Table]:
    query = "select layout, parquets from fund_reports where report = %s"
    layout, parquets = connection.execute(query, [name], binary=True).fetchall()[0]
    return runs.laid_out(layout, {t["name"]: from_parquet(data) for t, data in zip(layout, parquets, strict=True)})


def derived_figures(connection: Connection) -> tuple[dict[tuple[str, str], int], dict[str, int]]:
    """Return what is overdue by book and party, and each entity's LC shortfall."""
    overdue = connection.execute("select book, party, sum(overdue_paise)::bigint from fund_dues group by 1, 2")
    shortfall = connection.execute("select entity, shortfall_paise from lc_positions")
    return {(book, party): paise for book, party, paise in overdue if paise}, dict(shortfall.fetchall())
