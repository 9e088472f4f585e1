"""An operator's operations on the fund. Each is checked against the books under the ledger's lock, and then booked."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date

from santulan.accounts.fund.audited import refuse_audited
from santulan.accounts.fund.load import Books
from santulan.accounts.fund.safeguards import required_text, rupee_text, share_excess, share_of, signatories
from santulan.calc.fund.dues import calculate_dues
from santulan.calc.fund.ledger import (
    CASH_KINDS,
    PARTY_KINDS,
    Entry,
    EntryKind,
    bank_key,
    cash_paise,
    entries_in_force,
    outstanding,
    reversal,
)
from santulan.calc.fund.letters_of_credit import Position, in_force
from santulan.errors import Refusal
from santulan.kinds.fund import BOOKS, DEVIATION_BOOK
from santulan.kinds.master import ISTS
from santulan.site import Site
from santulan.store import ledger
from santulan.store.database import Connection

_NOT_BY_HAND = {
    "bill": "correct its data and issue a revision",
    "receipt": "import it again with --reason, with an amount of 0 to cancel it",
    "interest": "correct the receipt that it follows from, or waive it with `santulan fund adjust`",
}


@dataclass(frozen=True)
class _Operation:
    """`books` stand as on the operation's day. `entries` are those in force in its book, later ones included."""

    site: Site
    connection: Connection
    books: Books
    entries: list[Entry]

    def of(self, party: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.party == party]

    def post(self, entry: Entry) -> Entry:
        if entry.kind in CASH_KINDS | PARTY_KINDS:
            refuse_audited(self.connection, entry.book, entry.date, self.site.today())
        return ledger.append(self.connection, [entry], self.site.actor, self.site.now())[0]

    def position(self, entity: str) -> Position:
        for holder in self.books.holders:
            if holder.entity == entity:
                return self.books.position(holder)
        raise Refusal(f"{entity} is not an entity in force on {self.books.day}")

    def new_reference(self, reference: str, *kinds: EntryKind) -> str:
        key = bank_key(required_text(reference, "reference"))
        for entry in self.entries:
            if entry.kind in kinds and entry.reference and bank_key(entry.reference) == key:
                raise Refusal(f"{reference} is booked already, as the {entry.kind} in entry {entry.entry_id}")
        return reference.strip()


@contextmanager
def _operation(site: Site, book: str, on: date | None, party: str | None) -> Iterator[_Operation]:
    if book not in BOOKS:
        raise Refusal(f"there is no book {book}: the books are {' and '.join(BOOKS)}")
    if on and on > site.today():
        raise Refusal(f"{on} is in the future: record an operation once it is done")
    with site.database.transaction() as connection:
        ledger.hold(connection)
        books = Books.load(site, connection, on or site.today(), None if party in (None, ISTS) else [party])
        work = _Operation(site, connection, books, entries_in_force(ledger.entries(connection, book)))
        if party not in (None, ISTS) and party not in books.entities["entity"] and not work.of(party):
            raise Refusal(f"{party} is no entity and has no account in the {book} book: check the name and --book")
        yield work


def _amount(given: int | None, most: int, limit: str) -> int:
    """The amount given, or else the most that is allowed. `limit` says what bounds it."""
    if given is not None and given <= 0:
        raise Refusal("the amount must be more than zero")
    if most <= 0 or (given or 0) > most:
        raise Refusal(
            f"{limit} is {rupee_text(max(most, 0))}" + (f": {rupee_text(given)} is too much" if given else "")
        )
    return given or most


def _days_to_check(entries: Sequence[Entry], day: date) -> set[date]:
    """A backdated payment must not take what a later one has used."""
    return {day} | {e.date for e in entries if e.date > day and e.kind in ("payout", "bank") and e.amount_paise < 0}


def _within_cash(work: _Operation, book: str, paise: int, advice: str = "") -> None:
    held = min(cash_paise(work.entries, day) for day in _days_to_check(work.entries, work.books.day))
    if paise > held:
        limit = f"what the {book} book holds from {work.books.day} on is {rupee_text(max(held, 0))}"
        raise Refusal(f"{limit}: {rupee_text(paise)} is too much{advice}")


def pay_out(
    site: Site,
    party: str,
    paise: int | None,
    reference: str,
    signed_by: Sequence[str],
    *,
    book: str = DEVIATION_BOOK,
    on: date | None = None,
    share: bool = False,
) -> Entry:
    """Pay a party what it is owed, or a part of it. With `share`, pay its share of a book that is short."""
    if share and paise is not None:
        raise Refusal("give --share or --amount, not both")
    with _operation(site, book, on, party) as work:
        day, own = work.books.day, work.of(party)
        reference = work.new_reference(reference, "payout")
        owed = min(calculate_dues(own, each).credit_paise for each in _days_to_check(own, day))
        paise = _amount(paise, owed, f"what {party} is owed in the {book} book from {day} on")
        whole = replace(work.books, entries=[entry for entry in work.entries if entry.date <= day])
        fair, rule = share_of(whole, book, party), whole.sharing_rule(book)
        if share and fair is not None:
            paise = _amount(None, min(paise, fair), f"the share of {party} in the {book} book on {day}")
        _within_cash(work, book, paise, f". The share of {party} is {rupee_text(fair)}: give --share" if fair else "")
        if rule and rule.basis != "assumed" and (excess := share_excess(book, party, paise, fair)):
            raise Refusal(f"{excess}: give --share")
        signed = signatories(work.books, work.entries, party, paise, signed_by)
        return work.post(Entry(book, "payout", day, party, -paise, reference, signatories=signed))


def draw_lc(
    site: Site, entity: str, paise: int | None, reference: str, *, lc: str | None = None, on: date | None = None
) -> Entry:
    """Credit the proceeds of an LC, for no more than is overdue."""
    with _operation(site, DEVIATION_BOOK, on, entity) as work:
        day, own = work.books.day, work.of(entity)
        reference = work.new_reference(reference, "lc-draw", "receipt")
        _refuse_before_last(own, day, "lc-draw", "lc-restore")
        overdue = calculate_dues(own, day).overdue_paise
        _amount(paise, overdue, f"what {entity} has overdue on {day}")
        available = work.position(entity).available
        lc = lc or max(available, key=lambda each: available[each] > 0, default=None)
        if lc not in available:
            raise Refusal(f"{entity} has no LC{f' {lc}' if lc else ''} in force on {day}: import lcs, if it has one")
        paise = _amount(paise or min(overdue, available[lc]) or None, available[lc], f"what is left of LC {lc}")
        return work.post(Entry(DEVIATION_BOOK, "lc-draw", day, entity, paise, reference, lc))


def restore_lc(site: Site, entity: str, paise: int | None, *, lc: str | None = None, on: date | None = None) -> Entry:
    """Note that the bank has made a drawn LC good again."""
    with _operation(site, DEVIATION_BOOK, on, entity) as work:
        own = work.of(entity)
        _refuse_before_last(own, work.books.day, "lc-draw", "lc-restore")
        drawn = outstanding(own, "lc-draw", "lc-restore")
        valid = {letter.lc for letter in in_force(work.books.letters, work.books.day)}
        lc = lc or max(drawn, key=lambda each: each in valid, default=None)
        most = sum(amount for _, amount in drawn.get(lc or "", ()))
        paise = _amount(paise, most, f"what is drawn on {f'LC {lc}' if lc else 'any LC'} of {entity} and not restored")
        return work.post(Entry(DEVIATION_BOOK, "lc-restore", work.books.day, entity, paise, against=lc))


def _refuse_before_last(own: Sequence[Entry], day: date, *kinds: EntryKind) -> None:
    for entry in own:
        if entry.kind in kinds and entry.date > day:
            raise Refusal(
                f"entry {entry.entry_id} ({entry.kind}) is dated {entry.date}: this operation cannot come before it"
            )


def raise_dispute(
    site: Site, party: str, statement: str, paise: int | None, grounds: str, *, book: str, on: date | None = None
) -> Entry:
    """Note a dispute for the committee of regulation 8. It moves no money and no due date."""
    with _operation(site, book, on, party) as work:
        day, own = work.books.day, work.of(party)
        bill = next((e for e in own if e.kind == "bill" and e.reference == statement and e.date <= day), None)
        if bill is None:
            raise Refusal(f"{statement} had not billed {party} by {day}: `santulan report ledger` gives its statements")
        if statement in outstanding(own, "dispute", "dispute-closed"):
            raise Refusal(f"{party} has a dispute open on {statement}: close it first")
        _refuse_before_last([e for e in own if e.against == statement], day, "dispute-closed")
        # An entity may claim that it should receive more than a statement gave it, so the bill is no bound.
        paise = _amount(paise, paise or abs(bill.amount_paise), f"the amount of {statement}")
        return work.post(
            Entry(book, "dispute", day, party, paise, against=statement, memo=required_text(grounds, "reason"))
        )


def close_dispute(site: Site, party: str, statement: str, outcome: str, *, book: str, on: date | None = None) -> Entry:
    with _operation(site, book, on, party) as work:
        day = work.books.day
        parts = outstanding(work.of(party), "dispute", "dispute-closed").get(statement)
        if not parts or parts[0][0] > day:
            raise Refusal(f"{party} has no dispute open on {statement} on {day}")
        memo = required_text(outcome, "reason")
        return work.post(Entry(book, "dispute-closed", day, party, parts[0][1], against=statement, memo=memo))


def adjust(
    site: Site,
    party: str | None,
    paise: int,
    reason: str,
    signed_by: Sequence[str],
    *,
    book: str,
    on: date | None = None,
) -> Entry:
    """Credit or charge a party against the pool or, with no party, book money that the bank added or took."""
    if not paise:
        raise Refusal("the amount is zero: there is nothing to book")
    with _operation(site, book, on, party) as work:
        if party is None and paise < 0:
            _within_cash(work, book, -paise)
        entry = Entry(
            book, "adjustment" if party else "bank", work.books.day, party, paise, memo=required_text(reason, "reason")
        )
        return work.post(
            entry._replace(signatories=signatories(work.books, work.entries, party, abs(paise), signed_by))
        )


def reverse(site: Site, entry_id: int, reason: str) -> Entry:
    """Undo an operation that was recorded in error. Both entries stay in the ledger."""
    with site.database.transaction() as connection:
        ledger.hold(connection)
        entries = entries_in_force(ledger.entries(connection))
        entry = next((each for each in entries if each.entry_id == entry_id), None)
        if entry is None:
            raise Refusal(f"entry {entry_id} does not stand: it is reversed, is itself a reversal, or does not exist")
        if entry.kind in _NOT_BY_HAND:
            raise Refusal(f"entry {entry_id} ({entry.kind}) is not reversed by hand: {_NOT_BY_HAND[entry.kind]}")
        if entry.kind in CASH_KINDS | PARTY_KINDS:
            refuse_audited(connection, entry.book, entry.date, site.today(), "correct it with `santulan fund adjust`")
        for later in entries:
            same = (later.book, later.party, later.against) == (entry.book, entry.party, entry.against)
            if same and later.entry_id > entry_id and entry.against and later.kind != "receipt":
                raise Refusal(f"entry {later.entry_id} ({later.kind}) follows from entry {entry_id}: reverse it first")
        return ledger.append(connection, [reversal(entry, required_text(reason, "reason"))], site.actor, site.now())[0]
