"""The append-only log of who proposed, approved and did what."""

from datetime import datetime
from typing import NamedTuple

from santulan.store.database import Connection

UNAPPROVED = "unapproved"


class Logged(NamedTuple):
    at: datetime
    actor: str
    event: str
    subject: str
    note: str | None = None
    proposal_id: int | None = None
    digest: str | None = None


_COLUMNS = ", ".join(Logged._fields)
_WHO = "actor || coalesce(' (login ' || nullif(login, actor) || ')', '')"
# Commands need not write to the log. What they do is read from the append-only tables in which they did it.
_WITH_COMMANDS = f"""
    select {_COLUMNS}, log_id as position from desk_log
    union all
    select received_at, {_WHO}, '{UNAPPROVED}',
           case when kind = 'decisions' then 'Blocks ' || source else 'Correction of ' || kind || ' from ' || source end
               || coalesce(': ' || array_to_string(subjects[1:5], ', '), ''),
           reason, null, null, seq
    from changes where reason is not null and proposal_id is null
    union all
    select created_at, {_WHO}, '{UNAPPROVED}',
           'Issue of ' || account || '/' || left(first_day::text, case span when 'month' then 7 else 10 end)
               || '/R' || revision,
           null, null, null, statement_id
    from statements where proposal_id is null
    union all
    select created_at, {_WHO}, '{UNAPPROVED}',
           'Entry ' || entry_id || ': ' || case when reverses is null then '' else 'reversal of ' end || kind
               || ' of Rs ' || round(abs(amount_paise) / 100.0, 2) || coalesce(', ' || party, ''),
           concat_ws('. ', reference, memo), null, null, entry_id
    from ledger_entries where kind in ('payout', 'adjustment', 'bank', 'lc-draw', 'lc-restore') and proposal_id is null
"""


def append(connection: Connection, logged: Logged) -> None:
    connection.execute(f"insert into desk_log ({_COLUMNS}) values (%s, %s, %s, %s, %s, %s, %s)", logged)


def latest(connection: Connection, skip: int = 0, most: int | None = None, event: str | None = None) -> list[Logged]:
    """The log with the newest line first. It includes what commands and the daemon did without an approval."""
    query = f"""
        select {_COLUMNS} from ({_WITH_COMMANDS}) as lines where event = coalesce(%s, event)
        order by at desc, position desc offset %s limit %s
    """
    return [Logged(*row) for row in connection.execute(query, [event, skip, most])]


def of_proposal(connection: Connection, proposal_id: int) -> list[Logged]:
    query = f"select {_COLUMNS} from desk_log where proposal_id = %s order by log_id"
    return [Logged(*row) for row in connection.execute(query, [proposal_id])]


def of_preview(connection: Connection, digest: str) -> list[Logged]:
    """Return the steps that were taken with this preview in view."""
    query = f"select {_COLUMNS} from desk_log where digest = %s order by log_id"
    return [Logged(*row) for row in connection.execute(query, [digest])]
