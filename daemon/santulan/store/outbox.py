"""Stores the mail that is to be sent, and the mail that has been sent."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from santulan.store.database import Connection


class Mail(NamedTuple):
    """`reference` is the statement or the objection that the message is about."""

    mail_id: int
    kind: str
    entity: str
    reference: str
    address: str
    state: str
    attempts: int
    next_at: datetime
    error: str | None


_SELECT = f"select {', '.join(Mail._fields)} from outbox"


def queue(connection: Connection, messages: Iterable[tuple[str, str, str]], now: datetime) -> None:
    """Queue each kind, entity and reference for the entity's addresses, unless it was queued before."""
    columns = [list(column) for column in zip(*messages, strict=True)] or [[], [], []]
    connection.execute(
        """
        insert into outbox (kind, entity, reference, address, next_at)
        select distinct kind, entity, reference, lower(email), %s::timestamptz
        from unnest(%s::text[], %s::text[], %s::text[]) as new (kind, entity, reference) join users using (entity)
        where email is not null and not disabled and not exists (
            select from outbox o
            where (o.kind, o.entity, o.reference, o.address) = (new.kind, new.entity, new.reference, lower(email))
        ) order by reference, entity on conflict do nothing
        """,
        [now, *columns],
    )


def recent_bills(connection: Connection, since: datetime) -> list[tuple[str, str]]:
    """Each party and statement billed since then. A first weekly bill counts even if it is nil."""
    query = """
        select party, reference from ledger_entries where kind = 'bill' and pack is not null and created_at >= %(since)s
        union
        select entity, account || '/' || first_day || '/R0' from statements
        join entity_days on date between first_day and first_day + 6
        where account = 'deviation' and revision = 0 and created_at >= %(since)s
    """
    return [(party, reference) for party, reference in connection.execute(query, {"since": since})]


def take_next(connection: Connection, now: datetime) -> Mail | None:
    """Lock a message that is due, until the transaction ends. Other desks skip it."""
    query = f"{_SELECT} where state = 'waiting' and next_at <= %s order by mail_id limit 1 for update skip locked"
    row = connection.execute(query, [now]).fetchone()
    return Mail(*row) if row else None


def update(connection: Connection, mail: Mail) -> None:
    query = "update outbox set (state, attempts, next_at, error) = (%s, %s, %s, %s) where mail_id = %s"
    connection.execute(query, [*mail[-4:], mail.mail_id])


def latest(connection: Connection, most: int) -> list[Mail]:
    """The messages that are waiting, and then the newest of the others."""
    query = f"{_SELECT} order by state <> 'waiting', mail_id desc limit %s"
    return [Mail(*row) for row in connection.execute(query, [most])]


def count_failing(connection: Connection) -> int:
    query = "select count(*) from outbox where state = 'waiting' and error is not null"
    return int(connection.execute(query).fetchall()[0][0])
