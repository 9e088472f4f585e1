"""Issues a run as a statement, or as a revision of which only the difference is booked."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import polars as pl

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.revision import revision_tables
from santulan.accounts.engine.settle import settle
from santulan.accounts.fund import billing
from santulan.blocks import DAY, Period
from santulan.calc.checks.model import Check
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import changes, runs
from santulan.store.database import lock
from santulan.store.runs import Run, Statement
from santulan.tables import Line, Table
from santulan.text import one_line
from santulan.workflows.checks import run_checks
from santulan.workflows.checks_report import accepted_table, list_checks

SHOWN_GAPS = 10
MOST_DAYS_AHEAD = 7
LONGEST_REASON = 1000


@dataclass(frozen=True)
class Issued:
    """`checks` are those that the statement was issued with. `warnings` are about its date."""

    statement: Statement
    new: bool  # False if this very run had been issued already.
    checks: Sequence[Check] = ()
    warnings: Sequence[str] = ()


class OpenChecks(Refusal):
    """A strict issue has met open checks on the draft with this `digest`, and was given no reason to accept them."""

    def __init__(self, run: Run, checks: Sequence[Check]) -> None:
        self.checks, self.digest = checks, run.digest
        remedy = "It is not issued. Clear the checks, or issue it in spite of them with --accept REASON"
        super().__init__(f"{list_checks(_name(run), checks)}\n{remedy}")


def issue(
    site: Site,
    account: Account,
    period: Period,
    on: date | None = None,
    *,
    strict: bool | None = None,
    accept: str | None = None,
    preparer: str | None = None,
    digest: str | None = None,
) -> Issued:
    """Issue the draft that was last settled, provided that it is complete and that the data has not changed since.

    If `strict`, which by default is the site's setting, an open check stops it unless `accept` gives a reason.
    `digest` is that of the draft which was approved: no other draft is issued.
    """
    issued_on, accept = on or site.today(), _checked_reason(accept)
    if issued_on > site.today() + MOST_DAYS_AHEAD * DAY:
        raise Refusal(f"{issued_on} is more than {MOST_DAYS_AHEAD} days ahead, and a billing date cannot be undone")
    with site.database.transaction() as connection:
        lock(connection, f"issue {account.name} {period.label}")
        # Read first: the run is then known to be up to date with at least this much.
        watermark = changes.watermark(connection)
        draft = runs.settled(connection, account.name, period)
        reviewed = runs.run(connection, draft.run_id) if draft and draft.run_id else None
        run = settle(site, account, period)
        earlier = next(reversed(runs.statements(connection, account.name, period)), None)
        if earlier and runs.run(connection, earlier.run_id).digest == run.digest:
            return Issued(earlier, new=False)
        _refuse_unfit(run, reviewed, earlier, issued_on)
        if digest not in (None, run.digest):
            raise Refusal(f"{_name(run)} has changed since it was approved: review the new draft, then issue again")
        checks = _pass_checks(site, account, run, site.settings.site.strict_issue if strict is None else strict, accept)
        revision = earlier.revision + 1 if earlier else 0
        statement = Statement(
            0, account.name, period, revision, run.run_id, watermark, issued_on, site.actor, site.now()
        )
        statement = replace(statement, login=site.login, preparer=preparer, accepted=accept)
        added = revision_tables(site, account, earlier, run) if earlier else []
        owed = difference(runs.lines(connection, earlier.run_id) if earlier else [], runs.lines(connection, run.run_id))
        if account.ledger:
            added += billing.book_statement(site, connection, account.ledger, statement, owed)
        if accept:
            added.append(accepted_table(checks, accept, site.actor))
        statement = replace(statement, statement_id=runs.save_statement(connection, statement, added))
    return Issued(statement, True, checks, _date_warnings(account, statement, site.today()))


def _name(run: Run) -> str:
    return f"the {run.account} account of {run.period}"


def _checked_reason(reason: str | None) -> str | None:
    if reason is None:
        return None
    if not any(map(str.isalnum, reason)):
        raise Refusal("the reason for accepting the checks is blank: say why, for the record")
    if len(reason) > LONGEST_REASON:
        raise Refusal(f"the reason is printed on the statement: keep it within {LONGEST_REASON} characters")
    return one_line(reason).strip()


def _pass_checks(site: Site, account: Account, run: Run, strict: bool, accept: str | None) -> list[Check]:
    checks = run_checks(site, account, run)
    # A correction that came while they were made may have cleared a check, though this run still holds the fault.
    _refuse_unfit(settle(site, account, run.period), run, None, run.period.last)
    if strict and not accept and any(check.open for check in checks):
        raise OpenChecks(run, checks)
    return checks


def _date_warnings(account: Account, statement: Statement, today: date) -> list[str]:
    if (days := (today - statement.issued_on).days) <= 0:
        return []
    effect = ". The time to pay, and any interest, count from that date" if account.ledger else ""
    return [f"{statement.number} is back-dated by {days} day{'s' * (days > 1)}, to {statement.issued_on}{effect}"]


def _refuse_unfit(run: Run, reviewed: Run | None, earlier: Statement | None, issued_on: date) -> None:
    subject = _name(run)
    if run.gaps:
        more = [f"and {len(run.gaps) - SHOWN_GAPS} more"] if len(run.gaps) > SHOWN_GAPS else []
        raise Refusal("\n  ".join([f"{subject} is incomplete and cannot be issued:", *run.gaps[:SHOWN_GAPS], *more]))
    if reviewed is None or run.digest != reviewed.digest:
        cause = "has changed since it was settled" if reviewed else "had not been settled"
        raise Refusal(f"{subject} {cause}: review the new draft with `santulan settle`, then issue again")
    if issued_on < run.period.last:
        raise Refusal(f"{subject} cannot be issued on {issued_on}, before the period ends")
    if earlier and issued_on < earlier.issued_on:
        raise Refusal(f"a revision cannot be dated {issued_on}: {earlier.number} was issued on {earlier.issued_on}")


def issued_table(done: Sequence[tuple[Issued, Path | None]]) -> Table:
    """Each statement, with its front page if that was written."""
    rows = [
        {
            "statement": issued.statement.number,
            "outcome": "issued" if issued.new else "unchanged",
            "issued_on": issued.statement.issued_on,
            "page": page and str(page),
        }
        for issued, page in done
    ]
    return Table("issued", "Statements", pl.DataFrame(rows, schema_overrides={"page": pl.String}))


def difference(before: list[Line], after: list[Line]) -> list[Line]:
    """What is still to be booked under each party and head."""
    amounts: Counter[tuple[str, str]] = Counter()
    for sign, lines in ((-1, before), (1, after)):
        for line in lines:
            amounts[line.party, line.head] += sign * line.amount_paise
    packs = {line.party: line.pack for line in (*before, *after)}
    return [Line(party, head, amount, packs[party]) for (party, head), amount in sorted(amounts.items()) if amount]
