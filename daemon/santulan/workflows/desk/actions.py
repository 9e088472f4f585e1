"""What can be proposed at the desk. Each action calls the workflow of the command that does the same."""

from dataclasses import replace
from datetime import date
from typing import Any

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.documents import Document, document_tables, open_document
from santulan.accounts.fund.load import Books
from santulan.accounts.fund.operations import pay_out
from santulan.accounts.fund.safeguards import share_excess, share_of
from santulan.accounts.metering import review
from santulan.accounts.metering.checks_run import refresh
from santulan.accounts.metering.estimates import estimate
from santulan.blocks import IST, Period
from santulan.calc.fund.amounts import typed_paise
from santulan.errors import Refusal
from santulan.output.words import rupees_in_words
from santulan.site import Site
from santulan.store import ledger
from santulan.store.proposals import Proposal
from santulan.units import indian, rupees
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.checks import current_checks, run_checks
from santulan.workflows.checks_report import checks_table
from santulan.workflows.desk.effects import Action, Effect, acting
from santulan.workflows.desk.imports import run_import
from santulan.workflows.desk.proposals import CHECKING, Request, one_line
from santulan.workflows.issue import issue
from santulan.workflows.reports import summary


def decision(meter: str, day: date, blocks: list[int] | None, verdict: str, reason: str) -> Request:
    """Ask to approve or reject a meter's blocks. With no `blocks` it is those that await a decision."""
    if verdict not in ("approve", "reject"):
        raise Refusal("choose whether to approve or to reject the blocks")
    details = {"meter": meter, "day": day.isoformat(), "blocks": blocks, "approved": verdict == "approve"}
    title = one_line(f"{verdict.capitalize()} blocks of {meter} on {day}", "meter")
    return Request("decide", title, details, one_line(reason), needs_officer=True)


def _decide(site: Site, proposal: Proposal) -> Effect:
    given = proposal.details
    chosen = given["meter"], date.fromisoformat(given["day"]), given["blocks"], given["approved"]
    table = review.decide(acting(site, proposal), *chosen, str(proposal.reason))
    outcome = f"Done. Blocks {'approved' if given['approved'] else 'rejected'}: {table.rows.height}."
    return Effect(outcome, tables=[replace(table, title="The blocks")])


def estimation(meter: str, day: date, blocks: list[int] | None, source: str) -> Request:
    """Ask to estimate missing blocks. They are billed only once they are approved, so this needs no officer."""
    if source not in ("schedule", "last-week"):
        raise Refusal("choose what to estimate the blocks from")
    details = {"meter": meter, "day": day.isoformat(), "blocks": blocks, "source": source}
    return Request("estimate", one_line(f"Estimate blocks of {meter} on {day}", "meter"), details)


def _estimate(site: Site, proposal: Proposal) -> Effect:
    given = proposal.details
    day = date.fromisoformat(given["day"])
    table = estimate(acting(site, proposal), given["meter"], day, given["source"], given["blocks"])
    outcome = "Done. The estimates await approval: open the point's chart, and propose to approve them."
    return Effect(outcome, tables=[replace(table, notes=())])


def dismissal(week: Period, subject: str | None, check: str, reason: str) -> Request:
    details = {"week": week.label, "subject": subject, "check": check}
    title = one_line(f"Dismiss the {check} findings of {subject or 'all meters'} in {week}", "subject")
    return Request("dismiss", title, details, one_line(reason))


def _dismiss(site: Site, proposal: Proposal) -> Effect:
    given, week = proposal.details, Period.parse("week", proposal.details["week"])
    table = review.dismiss(
        acting(site, proposal), week, str(proposal.reason), subject=given["subject"], check=given["check"]
    )
    said = ["These findings leave the list. No reading and no bill changes."]
    return Effect(f"Done. Findings dismissed: {table.rows.height}.", said, [replace(table, title="The findings")])


def _validate(site: Site, proposal: Proposal) -> None:
    refresh(site, Period.parse("week", proposal.details["week"]))


def payout(party: str, amount_rs: str | None, reference: str, book: str, on: date, reason: str | None) -> Request:
    """Ask to pay a party. With no amount it is all that the party is owed. An earlier date needs a reason."""
    paise = None if amount_rs is None else typed_paise(amount_rs)
    details = {"party": party, "paise": paise, "reference": reference, "book": book, "on": on.isoformat()}
    title = one_line(f"Pay out to {party}", "name")
    return Request("payout", title, details, reason and one_line(reason), needs_officer=True)


def _pay(site: Site, proposal: Proposal) -> Effect:
    given, on = proposal.details, date.fromisoformat(proposal.details["on"])
    party, book = given["party"], given["book"]
    back_dated = on < proposal.proposed_at.astimezone(IST).date()
    if back_dated and not proposal.reason:
        raise Refusal(f"this payout is dated back to {on}: give the reason for that")
    with site.database.connection() as connection:
        ledger.hold(connection)
        before = Books.load(site, connection, on)
    signed_by = proposal.proposed_by, proposal.decided_by or "the officer who approves it"
    entry = pay_out(acting(site, proposal), party, given["paise"], given["reference"], signed_by, book=book, on=on)
    paid, owed = -entry.amount_paise, before.dues[book, party].credit_paise
    said = [
        f"Pay {party} Rs {indian(rupees(paid))} from the {book} fund ({rupees_in_words(paid)}).",
        f"It is dated {on}, under the bank's reference {entry.reference}.",
        f"{party} is owed Rs {indian(rupees(owed))} before it, and Rs {indian(rupees(owed - paid))} after it.",
    ]
    excess = share_excess(book, party, paid, share_of(before, book, party))
    warnings = [*[f"This payout is dated back to {on}."] * back_dated, *filter(None, [excess])]
    return Effect(f"Done. The payout is entry {entry.entry_id} of the ledger.", said, warnings=warnings)


def issuing(account: Account, period: Period, reason: str | None) -> Request:
    """Ask to issue a draft. `reason` says why it may be issued although checks are open."""
    details: dict[str, Any] = {"account": account.name, "period": period.label}
    title = f"Issue the {account.title.lower()} of {period}"
    return Request("issue", title, details, reason and one_line(reason), needs_officer=True)


def _draft(site: Site, proposal: Proposal) -> Document:
    account = ACCOUNTS[proposal.details["account"]]
    return open_document(site, account, Period.parse(account.span, proposal.details["period"]))


def _settle(site: Site, proposal: Proposal) -> None:
    draft = _draft(site, proposal)
    current_checks(site, draft.account, draft.run)


def _issue(site: Site, proposal: Proposal) -> Effect:
    """The billing date is the day of the approval. The check books nothing, so it uses up no entry's number."""
    draft = _draft(site, proposal)
    account, run = draft.account, draft.run
    if draft.statement:
        raise Refusal(f"these figures have already been issued, as {draft.statement.number}")
    if run.gaps:
        raise Refusal(f"the draft is incomplete: {run.gaps[0]}")
    if site.today() < run.period.last:
        raise Refusal(f"{run.period} has not ended")
    # The officer also signs for the blocks that did not come straight from a main meter.
    tables, outcome = [*summary(site, draft), *(t for t in document_tables(site, draft) if t.name == "quality")], ""
    if proposal.state == CHECKING:
        checks = [check for check in run_checks(site, account, run) if check.open]
        if checks and not proposal.reason:
            raise Refusal("checks are open on this draft: clear them, or say why it may be issued in spite of them")
    else:
        approver = replace(site, actor=str(proposal.decided_by))
        reason, preparer = proposal.reason, proposal.proposed_by
        issued = issue(approver, account, run.period, strict=True, accept=reason, preparer=preparer, digest=run.digest)
        if not issued.new:
            raise Refusal(f"these figures have already been issued, as {issued.statement.number}")
        checks, outcome = [check for check in issued.checks if check.open], f"Issued as {issued.statement.number}."
    number = f"{account.name}/{run.period.label}/R{draft.earlier.revision + 1 if draft.earlier else 0}"
    said = [f"This issues {number}, billed on the day of its approval. An issued statement cannot be withdrawn."]
    warnings = [f"Open checks that this accepts: {len(checks)}. They are listed below."] * bool(checks)
    accepted = [checks_table(checks, "Open checks")] if checks else []
    return Effect(outcome, said, [*tables, *accepted], warnings, basis=run.digest)


ACTIONS = {
    "import": Action(run_import),
    "decide": Action(_decide),
    "estimate": Action(_estimate),
    "dismiss": Action(_dismiss, _validate),
    "payout": Action(_pay),
    "issue": Action(_issue, _settle),
}
