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
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import changes, runs
from santulan.store.database import lock
from santulan.store.runs import Run, Statement
from santulan.tables import Line, Table

SHOWN_GAPS = 10
MOST_DAYS_AHEAD = 7


@dataclass(frozen=True)
class Issued:
    statement: Statement
    new: bool  # False if this very run had been issued already.


def issue(site: Site, account: Account, period: Period, on: date | None = None) -> Issued:
    """Issue the draft that was last settled, provided that it is complete and that the data has not changed since."""
    issued_on = on or site.today()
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
        revision = earlier.revision + 1 if earlier else 0
        statement = Statement(
            0, account.name, period, revision, run.run_id, watermark, issued_on, site.actor, site.now()
        )
        added = revision_tables(site, account, earlier, run) if earlier else []
        owed = difference(runs.lines(connection, earlier.run_id) if earlier else [], runs.lines(connection, run.run_id))
        if account.ledger:
            added += billing.book_statement(site, connection, account.ledger, statement, owed)
        return Issued(replace(statement, statement_id=runs.save_statement(connection, statement, added)), new=True)


def _refuse_unfit(run: Run, reviewed: Run | None, earlier: Statement | None, issued_on: date) -> None:
    subject = f"the {run.account} account of {run.period}"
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
