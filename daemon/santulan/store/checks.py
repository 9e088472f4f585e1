"""Keeps the checks of each account's latest draft, for `status` and the metrics."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from typing import Any, NamedTuple

from santulan.blocks import Period
from santulan.calc.checks.model import Check
from santulan.store.database import Connection
from santulan.store.runs import Run


class CheckedDraft(NamedTuple):
    account: str
    period: Period
    watermark: int
    fingerprint: str
    checks: list[Check]


def save(connection: Connection, run: Run, watermark: int, fingerprint: str, checks: Sequence[Check]) -> None:
    text = json.dumps([asdict(check) for check in checks], default=str)
    connection.execute(
        """
        insert into draft_checks values (%s, %s, %s, %s, %s, %s::jsonb) on conflict (account, first_day) do update
        set (run_id, watermark, fingerprint, checks)
          = (excluded.run_id, excluded.watermark, excluded.fingerprint, excluded.checks)
        """,
        [run.account, run.period.first, run.run_id, watermark, fingerprint, text],
    )


def checked_drafts(connection: Connection, run_id: int | None = None) -> list[CheckedDraft]:
    """Return the latest drafts that have been checked and are not yet issued, or the one with this run."""
    query = """
        select c.account, r.span, c.first_day, c.watermark, c.fingerprint, c.checks
        from draft_checks c join settled s using (account, first_day, run_id) join runs r using (run_id)
        where run_id = coalesce(%s, run_id) and r.digest is distinct from (
            select issued.digest from statements t join runs issued using (run_id)
            where (t.account, t.first_day) = (c.account, c.first_day) order by t.revision desc limit 1
        ) order by c.first_day, c.account
    """
    return [
        CheckedDraft(account, Period.of(span, first_day), watermark, fingerprint, [_check(each) for each in checks])
        for account, span, first_day, watermark, fingerprint, checks in connection.execute(query, [run_id])
    ]


def _check(fields: dict[str, Any]) -> Check:
    fields |= {name: date.fromisoformat(fields[name]) for name in ("first_day", "last_day")}
    fields["entities"] = tuple(fields["entities"])
    return Check(**fields)


def review_state(connection: Connection, first: date, last: date) -> tuple[Any, ...]:
    """Return what checks read beside the log of changes: these days' validation and runs, dismissals and statements."""
    query = """
        select (select count(*) from dismissals), (select count(*) from statements),
               (select array_agg(watermark || fingerprint order by date) from validated
                where date between %(first)s and %(last)s),
               (select array_agg(run_id order by run_id) from settled where first_day between %(first)s and %(last)s)
    """
    return connection.execute(query, {"first": first, "last": last}).fetchall()[0]


def settled_runs(connection: Connection, account: str, first: date, last: date) -> list[int]:
    """Return the account's latest run of each period that begins between these days, oldest first."""
    query = """
        select run_id from settled where account = %s and first_day between %s and %s and run_id is not null
        order by first_day
    """
    return [run_id for (run_id,) in connection.execute(query, [account, first, last])]


def largest_bills(connection: Connection, account: str, before: date, periods: int) -> dict[str, int]:
    """Give each party's largest bill, payable or receivable, in the last revisions of so many periods before a day."""
    query = """
        select party, max(total)::bigint from (
            select party, abs(sum(amount_paise)) as total from run_lines where run_id in (
                select distinct on (first_day) run_id from statements where account = %s and first_day < %s
                order by first_day desc, revision desc limit %s
            ) group by run_id, party
        ) as bills group by party
    """
    return dict(connection.execute(query, [account, before, periods]).fetchall())
