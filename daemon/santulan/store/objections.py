"""Stores entities' objections and the replies to them. Both are append-only."""

from datetime import date, datetime
from typing import NamedTuple

from santulan.blocks import Period
from santulan.store.database import Connection, scalar


class Objection(NamedTuple):
    """`state` is open, or else the outcome of the last reply that was more than a note."""

    objection_id: int
    entity: str
    account: str
    period: Period
    revision: int | None
    date: date | None
    block: int | None
    grounds: str
    raised_by: str
    raised_at: datetime
    state: str = "open"

    @property
    def statement(self) -> str | None:
        return None if self.revision is None else f"{self.account}/{self.period.label}/R{self.revision}"

    @property
    def closed(self) -> bool:
        return self.state in ("answered", "revised")


class Reply(NamedTuple):
    outcome: str
    text: str
    revision: int | None
    author: str
    at: datetime


def add(connection: Connection, new: Objection) -> int:
    query = """
        insert into objections (entity, account, span, first_day, revision, date, block, grounds, raised_by, raised_at)
        values (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s) returning objection_id
    """
    return int(scalar(connection, query, [new.entity, new.account, new.period.span, new.period.first, *new[4:10]]))


def latest(connection: Connection, entity: str | None = None, objection_id: int | None = None) -> list[Objection]:
    """All objections, or one entity's, or the one with this number. The newest is first."""
    rows = connection.execute(
        """
        select objection_id, entity, account, span, first_day, revision, date, block, grounds, raised_by, raised_at,
               coalesce((select outcome from objection_replies r where r.objection_id = o.objection_id
                         and outcome <> 'note' order by reply_id desc limit 1), 'open')
        from objections o where entity = coalesce(%s, entity) and objection_id = coalesce(%s, objection_id)
        order by objection_id desc
        """,
        [entity, objection_id],
        prepare=False,
    )
    return [Objection(id_, name, account, Period.of(span, day), *rest) for id_, name, account, span, day, *rest in rows]


def add_reply(connection: Connection, objection_id: int, reply: Reply) -> None:
    query = f"insert into objection_replies (objection_id, {', '.join(Reply._fields)}) values (%s, %s, %s, %s, %s, %s)"
    connection.execute(query, [objection_id, *reply])


def replies(connection: Connection, objection_id: int) -> list[Reply]:
    query = f"select {', '.join(Reply._fields)} from objection_replies where objection_id = %s order by reply_id"
    return [Reply(*row) for row in connection.execute(query, [objection_id])]
