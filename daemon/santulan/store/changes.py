"""The log of changes to inputs, from which staleness and the reasons for a revision are read."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import polars as pl

from santulan.store.database import Connection, lock, scalar
from santulan.store.frames import read_frame

MOST_SUBJECTS = 500
ALWAYS = (date.min, date.max)


@dataclass(frozen=True)
class Origin:
    """Where data came from, who sent it and when. A reason makes it a correction."""

    source: str
    actor: str
    received_at: datetime
    reason: str | None = None


class Change(NamedTuple):
    """`seq` is None until the change is committed. `login` is None for a change from before logins were kept."""

    kind: str
    source: str
    actor: str
    reason: str | None
    received_at: datetime
    first_day: date
    last_day: date
    subjects: list[str] | None
    change_id: int = 0
    seq: int | None = None
    login: str | None = None


class ChangedRange(NamedTuple):
    kind: str
    first_day: date
    last_day: date
    seq: int


class Journal:
    """Collects the changes of one transaction. `close` must be the last thing that the transaction does."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._entries: list[tuple[int, str, Origin, list[tuple[date, date]], list[str] | None]] = []

    def next_id(self) -> int:
        return int(scalar(self.connection, "select nextval('change_ids')"))

    def add(
        self,
        change_id: int,
        kind: str,
        origin: Origin,
        ranges: Iterable[tuple[date, date]],
        subjects: Collection[str] | None,
    ) -> None:
        few = sorted(subjects) if subjects is not None and len(subjects) <= MOST_SUBJECTS else None
        self._entries.append((change_id, kind, origin, sorted(set(ranges)), few))

    @property
    def changes(self) -> list[Change]:
        """The changes collected so far."""
        return [
            Change(kind, o.source, o.actor, o.reason, o.received_at, days[0][0], max(b for _, b in days), names, number)
            for number, kind, o, days, names in self._entries
        ]

    def close(self) -> None:
        if self._entries:
            lock(self.connection, "changes")
        for change_id, kind, origin, ranges, subjects in self._entries:
            firsts, lasts = map(list, zip(*ranges, strict=True))
            self.connection.execute(
                """
                with change as (
                    insert into changes (id, kind, source, actor, reason, received_at, first_day, last_day, subjects)
                    values (%s, %s, %s, %s, %s, %s, %s, %s, %s) returning kind, seq
                )
                insert into touched select kind, first_day, last_day, seq
                from change, unnest(%s::date[], %s::date[]) as days (first_day, last_day)
                on conflict (kind, first_day, last_day) do update set seq = excluded.seq
                """,
                [
                    *(change_id, kind, origin.source, origin.actor, origin.reason, origin.received_at),
                    *(min(firsts), max(lasts), subjects, firsts, lasts),
                ],
            )


def watermark(connection: Connection) -> int:
    """Return the number of the newest change. Every change up to that number is committed."""
    return int(scalar(connection, "select coalesce(max(seq), 0) from changes"))


def last_change(connection: Connection, kinds: Collection[str]) -> int:
    """Return the number of the newest change to any of these kinds, or 0."""
    return int(scalar(connection, "select coalesce(max(seq), 0) from touched where kind = any(%s)", [list(kinds)]))


def changed_ranges(connection: Connection, after: int = 0) -> list[ChangedRange]:
    query = "select kind, first_day, last_day, seq from touched where seq > %s"
    return [ChangedRange(*row) for row in connection.execute(query, [after])]


def between(
    connection: Connection, kinds: Collection[str], first: date, last: date, after: int, until: int | None = None
) -> list[Change]:
    """Return the changes to these kinds and days that came after one watermark, up to another."""
    rows = connection.execute(
        """
        select kind, source, actor, reason, received_at, first_day, last_day, subjects, id, seq, login from changes
        where kind = any(%s) and last_day >= %s and first_day <= %s and seq > %s and seq <= coalesce(%s, seq)
        order by seq
        """,
        [list(kinds), first, last, after, until],
    )
    return [Change(*row) for row in rows]


def log(connection: Connection, since: datetime, until: datetime, leaving_out: Collection[str]) -> list[Change]:
    """List the changes received between two moments, except those from the sources in `leaving_out`."""
    rows = connection.execute(
        """
        select kind, source, actor, reason, received_at, first_day, last_day, subjects, id, seq, login from changes
        where received_at >= %s and received_at < %s and source <> all(%s) order by seq
        """,
        [since, until, list(leaving_out)],
    )
    return [Change(*row) for row in rows]


def statement_logins(connection: Connection) -> dict[int, str | None]:
    """Return the login under which each statement was issued, by the statement's id."""
    return dict(connection.execute("select statement_id, login from statements").fetchall())


def origins(connection: Connection, change_ids: Collection[int]) -> pl.DataFrame:
    schema = {"change_id": pl.Int64(), "seq": pl.Int64(), "source": pl.String(), "actor": pl.String()}
    schema |= {"reason": pl.String(), "received_at": pl.Datetime("us", "UTC")}
    query = "select id, seq, source, actor, reason, received_at from changes where id = any(%s::bigint[])"
    return read_frame(connection, query, [list(change_ids)], schema)
