"""The part of `status` that is about payments, letters of credit, the committee and the audit."""

from collections.abc import Iterator
from dataclasses import replace

from santulan.accounts.engine.status_items import Deadlines, Item, State, StatusQuery, late_or_due, some
from santulan.accounts.fund import lc_notice
from santulan.accounts.fund.load import Books
from santulan.blocks import Period
from santulan.calc.fund.dues import Debt
from santulan.calc.fund.ledger import outstanding
from santulan.calc.fund.letters_of_credit import Position
from santulan.calc.metering.master import on_day
from santulan.errors import Refusal
from santulan.kinds.fund import AUDITS, BOOKS, DEVIATION_BOOK, MEETINGS
from santulan.store import inputs
from santulan.store.database import Connection
from santulan.units import indian, rupees

_TELL = ". Tell the Commission: `santulan report lc-notice`, then import lc-notices"


def status_lines(query: StatusQuery) -> Iterator[Item]:
    # With the calendar of the deadlines, so that `status` lists the assumed rules of both.
    books = replace(Books.load(query.site, query.connection, query.site.today()), calendar=query.deadlines.calendar)
    yield from _unusable_packs(books)
    yield from fund_items(query.connection, books, query.deadlines)


def _unusable_packs(books: Books) -> Iterator[Item]:
    """Name each pack that cannot be read, or that has ended while entities are still under it."""
    rules, today = books.calendar.rules, on_day(books.entities, books.day)
    for pack in books.entities["rules"].unique().sort():
        under = today.filter(rules=pack)["entity"]
        try:
            rules.pack(pack)
            if len(under):
                rules.peek(pack, "payment.due", books.day)  # Refused if the pack has ended.
        except Refusal as error:
            detail = f"{error}. It is the pack of {some(under)}" if len(under) else str(error)
            yield Item("refused", "rules", pack, detail=detail)


def fund_items(connection: Connection, books: Books, deadlines: Deadlines) -> Iterator[Item]:
    shares = {book: books.shares(book) for book in BOOKS}
    for (book, party), dues in books.dues.items():
        yield from (_unpaid(debt, "payment", party) for debt in dues.open)
        if dues.credit_paise:
            share = shares[book].get(party)
            detail = f"The book is short: its pro rata share is Rs {indian(rupees(share))}" if share else None
            yield Item("waiting", "payout", f"{book} book", party, amount_paise=dues.credit_paise, detail=detail)
        for statement, [(day, paise), *_] in outstanding(
            books.accounts[book, party], "dispute", "dispute-closed"
        ).items():
            yield Item("waiting", "dispute", statement, party, amount_paise=paise, detail=f"Open since {day}")
    for party, dues in books.pass_on().items():
        yield from (_unpaid(debt, "pass-on", party) for debt in dues.open if debt.unpaid_paise)
    for book in BOOKS:
        if (held := books.cash_paise(book)) < 0:
            yield Item("short", "bank", f"{book} book", amount_paise=-held, detail="More was paid out than came in")
    positions = books.positions()[0]
    told = lc_notice.last_notices(connection, books.day)
    reportable = {position.entity for position in lc_notice.not_complying(books, positions)}
    for position in positions:
        notice = f". The Commission was last told on {told.get(position.entity)}" if position.entity in told else _TELL
        yield from _lc(position, books, notice if position.entity in reportable else "")
    yield from _committee(connection, books, deadlines)
    yield from _audits(connection, books, deadlines)


def _unpaid(debt: Debt, topic: str, party: str) -> Item:
    interest = debt.interest_unpaid_paise
    detail = f"With interest of Rs {indian(rupees(interest))}" if interest else None
    state: State = "late" if debt.days_late else "due"
    subject = debt.entry.reference or debt.entry.kind
    return Item(state, topic, subject, party, debt.due_on, debt.unpaid_paise + interest, detail)


def _lc(position: Position, books: Books, notice: str) -> Iterator[Item]:
    entity, subject = position.entity, ", ".join(position.available) or "no LC"
    if position.to_draw_paise:
        yield Item("late", "lc-draw", subject, entity, None, position.to_draw_paise, "Draw it for what is overdue")
    if position.drawn_paise:
        state = late_or_due(position.restore_by, books.day) if position.restore_by else "waiting"
        yield Item(state, "lc-restore", subject, entity, position.restore_by, position.drawn_paise)
    if position.shortfall_paise:
        detail = f"Rs {indian(rupees(position.required_paise))} is required. {position.working}{notice}"
        yield Item("short", "lc", subject, entity, None, position.shortfall_paise, detail)
    if position.cover_ends_on:
        yield Item("due", "lc-expiry", subject, entity, position.cover_ends_on, detail="Have it extended")


def _committee(connection: Connection, books: Books, deadlines: Deadlines) -> Iterator[Item]:
    """Regulation 8: the first dispute forms the committee. Its interval is a preference, so a meeting is never late."""
    met = inputs.current(connection, MEETINGS, last=books.day).filter("held")["date"].to_list()
    disputes = [entry.date for entry in books.entries if entry.kind == "dispute" and entry.book == DEVIATION_BOOK]
    since = max(met, default=min(disputes, default=None))
    if since and (due := deadlines.after("committee", since)):
        last = f"It last met on {since}" if met else f"No meeting is recorded since the first dispute, of {since}"
        passed = ", and the preferred date has passed" if due.day < books.day else ""
        detail = f"{last}{passed}. Hold a meeting, then import meetings"
        yield Item("due", "committee", "State Power Committee", due_on=due.day, detail=detail)


def _audits(connection: Connection, books: Books, deadlines: Deadlines) -> Iterator[Item]:
    """Every year that has ended since the deviation fund's first entry."""
    first = next((entry.date for entry in books.entries if entry.book == DEVIATION_BOOK), books.day)
    done = {row["year_ended"]: row for row in inputs.current(connection, AUDITS).iter_rows(named=True)}
    steps = (
        ("audit", "audited_on", "Have the fund's accounts audited"),
        ("audit_submission", "submitted_on", "Send the audited accounts to the Commission"),
    )
    year = Period.of("year", first)
    while year.last < books.day:
        for key, column, task in steps:
            day = done.get(year.last, {}).get(column)
            if (day is None or day > books.day) and (due := deadlines.after(key, year.last)):
                yield deadlines.item(due, "due", key.replace("_", "-"), str(year), f"{task}, then import audits")
        year = year.next()
