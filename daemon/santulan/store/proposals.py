"""Stores proposals, the files that came with them, and what each was shown to do."""

from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from typing import IO, Any, NamedTuple

from psycopg.types.json import Jsonb

from santulan.store.database import Connection, scalar

_PART_BYTES = 4 * 2**20


class Proposal(NamedTuple):
    """`details` are the action's arguments. `digest` names what it was shown to do."""

    proposal_id: int
    action: str
    title: str
    details: Mapping[str, Any]
    reason: str | None
    entity: str | None
    needs_officer: bool
    proposed_by: str
    proposed_at: datetime
    state: str
    changed_at: datetime
    digest: str | None = None
    decided_by: str | None = None
    outcome: str | None = None


class File(NamedTuple):
    position: int
    name: str
    size_bytes: int


_SELECT = f"select {', '.join(Proposal._fields)} from proposals"


def add(connection: Connection, proposal: Proposal) -> Proposal:
    columns = Proposal._fields[1:]
    values = [Jsonb(value) if isinstance(value, Mapping) else value for value in proposal[1:]]
    query = f"insert into proposals ({', '.join(columns)}) values ({', '.join(['%s'] * len(columns))})"
    return proposal._replace(proposal_id=scalar(connection, query + " returning proposal_id", values))


def update(connection: Connection, proposal: Proposal) -> None:
    """Store a new state. What was proposed, and by whom, never changes."""
    connection.execute(
        "update proposals set (state, changed_at, digest, decided_by, outcome, starts) = (%s, %s, %s, %s, %s, 0)"
        " where proposal_id = %s",
        [*proposal[-5:], proposal.proposal_id],
    )


def find(connection: Connection, proposal_id: int, *, locked: bool = False) -> Proposal | None:
    query = f"{_SELECT} where proposal_id = %s" + (" for no key update" if locked else "")
    row = connection.execute(query, [proposal_id]).fetchone()
    return Proposal(*row) if row else None


def latest(
    connection: Connection,
    states: Collection[str] | None = None,
    entity: str | None = None,
    most: int | None = None,
) -> list[Proposal]:
    """The proposals in these states, or from this entity, with the newest first."""
    query = f"""
        {_SELECT} where (%(states)s::text[] is null or state = any(%(states)s))
        and (%(entity)s::text is null or entity = %(entity)s) order by proposal_id desc limit %(most)s
    """
    given = {"states": states and list(states), "entity": entity, "most": most}
    return [Proposal(*row) for row in connection.execute(query, given, prepare=False)]


def count_start(connection: Connection, proposal_id: int, step: int = 1) -> int:
    """Count one more start of the proposal's present step, and return how many there have been."""
    query = "update proposals set starts = greatest(starts + %s, 0) where proposal_id = %s returning starts"
    return int(scalar(connection, query, [step, proposal_id]))


def sign_writes(connection: Connection, proposal_id: int) -> None:
    """Mark the changes, statements and ledger entries of this transaction as the work of a proposal."""
    connection.execute("select set_config('santulan.proposal', %s, true)", [str(proposal_id)])


def save_preview(connection: Connection, digest: str, shown: Mapping[str, Any]) -> None:
    connection.execute("insert into previews values (%s, %s) on conflict do nothing", [digest, Jsonb(shown)])


def preview(connection: Connection, digest: str) -> dict[str, Any] | None:
    shown: dict[str, Any] | None = scalar(connection, "select shown from previews where digest = %s", [digest])
    return shown


def save_file(connection: Connection, proposal_id: int, position: int, name: str, stream: IO[bytes]) -> None:
    """Store a file in parts, so that it need not fit in memory. An empty file has one empty part."""
    part = 0
    while (content := stream.read(_PART_BYTES)) or not part:
        query = "insert into proposal_files values (%s, %s, %s, %s, %b)"
        connection.execute(query, [proposal_id, position, part, name, content])
        part += 1


def files(connection: Connection, proposal_id: int) -> list[File]:
    query = """
        select position, name, sum(length(content)) from proposal_files where proposal_id = %s group by 1, 2 order by 1
    """
    return [File(*row) for row in connection.execute(query, [proposal_id])]


def file_parts(connection: Connection, proposal_id: int, position: int) -> Iterator[bytes]:
    query, part = "select content from proposal_files where (proposal_id, position, part) = (%s, %s, %s)", 0
    while row := connection.execute(query, [proposal_id, position, part], binary=True).fetchone():
        yield row[0]
        part += 1


def drop_files(connection: Connection, proposal_id: int) -> None:
    connection.execute("delete from proposal_files where proposal_id = %s", [proposal_id])
