"""How the fund inputs are checked, and booked as they are stored."""

from collections.abc import Iterator

import polars as pl

from santulan.accounts.engine.import_steps import Importing, Steps, problems
from santulan.accounts.fund import receipts
from santulan.accounts.fund.audited import audited_to
from santulan.accounts.fund.load import load_calendar
from santulan.blocks import DAY
from santulan.calc.fund.interest import runs_from_receipt
from santulan.calc.fund.ledger import Entry, entries_in_force, reversal
from santulan.errors import Problem
from santulan.files.parsed import Parsed
from santulan.kinds.fund import DELIVERIES, DEVIATION_BOOK, LC_NOTICES, LCS, MEETINGS, RECEIPTS
from santulan.kinds.inputs import REGIONAL_BILLS
from santulan.kinds.master import ISTS
from santulan.store import inputs, ledger
from santulan.store.conflicts import ClassifiedRows

REGIONAL = "regional"


def _check_lcs(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    """An amendment under another entity would make one LC count as the security of both."""
    kept = inputs.current(work.connection, LCS).join(parsed.rows, on=list(LCS.key), how="anti")
    holders = dict(kept.select("lc", "entity").iter_rows())
    for row, lc, entity in parsed.rows.select("row", "lc", "entity").iter_rows():
        if (holder := holders.setdefault(lc, entity)) != entity:
            cause = f"LC {lc} is {holder}'s: correct the entity, or give this LC a name of its own"
            yield Problem(parsed.file, row, "entity", cause)


def _check_regional(work: Importing, parsed: Parsed) -> list[Problem]:
    """The day on which it came is its date in the ledger, and starts the weekly statement's deadline."""
    came = pl.col("received_on")
    return [
        *problems(parsed, came < pl.col("date") + 6 * DAY, "received_on", "is before the week's end: correct it"),
        *problems(parsed, came > work.site.today(), "received_on", "is in the future: import a bill once it has come"),
    ]


def _book_regional(work: Importing, saved: ClassifiedRows) -> None:
    """The fund settles with the regional pool, which it calls ISTS. What the state is to receive, ISTS owes.

    A corrected bill replaces the first. If that lies in an audited year, it stays, and the difference is booked today.
    """
    rows = pl.concat([saved.new, saved.corrections]).select("date", "received_on", "amount_paise")
    if rows.is_empty():
        return
    ledger.hold(work.connection)
    today = work.site.today()
    closed = audited_to(work.connection, DEVIATION_BOOK, today)
    booked = entries_in_force(ledger.entries(work.connection, DEVIATION_BOOK, [ISTS]))
    undone, bills = [], []
    for week, day, paise in rows.iter_rows():
        reference = f"{REGIONAL}/{week}/R0"
        earlier = [entry for entry in booked if entry.kind == "bill" and entry.reference == reference]
        undone += [reversal(entry, work.reason or "") for entry in earlier if entry.date > closed]
        if amount := -paise - sum(entry.amount_paise for entry in earlier if entry.date <= closed):
            bills.append(Entry(DEVIATION_BOOK, "bill", day if day > closed else today, ISTS, amount, reference))
    entries = [entry._replace(heads=[(REGIONAL, entry.amount_paise)]) for entry in (*undone, *bills)]
    ledger.append(work.connection, entries, work.site.actor, work.site.now())


def _bills(work: Importing) -> dict[tuple[str | None, str | None], Entry]:
    return {(e.reference, e.party): e for e in ledger.entries(work.connection) if e.kind == "bill" and e.terms}


def _check_deliveries(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    bills, calendar = _bills(work), load_calendar(work.site, work.connection)
    for row, statement, party, day in parsed.rows.select("row", "statement", "entity", "received_on").iter_rows():
        bill = bills.get((statement, party))
        if bill is None or bill.terms is None:
            cause = f"{statement} did not bill {party}: `santulan report ledger` gives its statements"
            yield Problem(parsed.file, row, "statement", cause)
        elif not runs_from_receipt(calendar, bill.terms.pack, party, bill.date):
            cause = f"under {bill.terms.pack} the time to pay runs from the billing date: leave this row out"
            yield Problem(parsed.file, row, "statement", cause)
        elif not bill.date <= day <= work.site.today():
            cause = f"is not between the billing date, {bill.date}, and today: correct it"
            yield Problem(parsed.file, row, "received_on", cause)


def _count_from_receipt(work: Importing, saved: ClassifiedRows) -> None:
    """Fix the due date now, as billing does, so that a later change to a pack or a holiday does not move it."""
    ledger.hold(work.connection)
    bills, calendar = _bills(work), load_calendar(work.site, work.connection)
    rows = pl.concat([saved.new, saved.corrections]).select("statement", "entity", "received_on")
    for statement, party, day in rows.iter_rows():
        bill = bills[statement, party]
        assert bill.terms
        allowed = calendar.value(bill.terms.pack, "payment.due", bill.date, party)
        ledger.set_due_date(work.connection, bill, calendar.due(bill.terms.pack, allowed, day))


def _check_not_future(work: Importing, parsed: Parsed) -> list[Problem]:
    return problems(parsed, pl.col("date") > work.site.today(), "date", "is in the future: import it once it is done")


STEPS: dict[str, Steps] = {
    RECEIPTS.name: Steps(check=receipts.check, saved=receipts.book, complete=receipts.complete),
    LCS.name: Steps(check=_check_lcs),
    REGIONAL_BILLS.name: Steps(check=_check_regional, saved=_book_regional),
    DELIVERIES.name: Steps(check=_check_deliveries, saved=_count_from_receipt),
    MEETINGS.name: Steps(check=_check_not_future),
    LC_NOTICES.name: Steps(check=_check_not_future),
}
