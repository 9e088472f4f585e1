"""The safeguards on an operation of the fund: who signs it, and what the operator is warned of."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from santulan.accounts.fund.load import Books
from santulan.calc.fund.ledger import Entry
from santulan.errors import Refusal
from santulan.site import Site
from santulan.units import indian, rupees


def rupee_text(paise: int) -> str:
    return f"Rs {indian(rupees(paise))}"


def required_text(text: str, what: str) -> str:
    if not text.strip() or not text.isprintable():
        raise Refusal(f"the {what} is blank or has a control character: write it as one line of text")
    return text.strip()


def _person(name: str) -> str:
    """Reduce a name to its letters, marks and digits, so that DDO and D.D.O. are one person."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    letters = "".join(each for each in plain if unicodedata.category(each)[0] in "LMN")
    if not letters:
        raise Refusal(f"{name!r} is not a signatory's name: it has no letter")
    return letters


def signatories(
    books: Books, entries: Sequence[Entry], party: str | None, paise: int, names: Sequence[str]
) -> list[str]:
    """Apply regulation 5(vi). A fund has one bank account, so the lowest limit among its members' packs holds."""
    people = {_person(name): name for name in (required_text(name, "signatory's name") for name in names)}
    packs = {entry.party: entry.terms.pack for entry in entries if entry.terms}.values()
    key = "payment.two_signatories_above_rs"
    limits = (books.calendar.get(pack, key, books.day, party) for pack in {*packs} or {h.pack for h in books.holders})
    limit = min((int(limit * 100) for limit in limits if limit is not None), default=None)
    if limit is not None and paise > limit and len(people) < 2:
        remedy = f"{' and '.join(names)} are the same name" if len(names) > 1 else "give --signed-by twice"
        raise Refusal(f"{rupee_text(paise)} is above {rupee_text(limit)} and needs two different signatories: {remedy}")
    if not people:
        raise Refusal("this needs a signatory: give --signed-by")
    return list(people.values())


def share_of(books: Books, book: str, party: str) -> int | None:
    """A party's share of the book's cash, or None if the book can pay everyone or is not shared."""
    return books.shares(book).get(party)


def share_excess(book: str, party: str, paise: int, share_paise: int | None) -> str | None:
    if share_paise is None or paise <= share_paise:
        return None
    return (
        f"the {book} book holds less than it owes, and {rupee_text(paise)} is more than the pro rata share of {party}, "
        f"which is {rupee_text(share_paise)}"
    )


def warnings_of(site: Site, entry: Entry) -> list[str]:
    """Say what the operator should know about an entry that has just been booked."""
    found, undo = [], f"If that was not meant, run `santulan fund reverse {entry.entry_id}`"
    if entry.reverses is None and (days := (site.today() - entry.date).days) > 0:
        found.append(
            f"entry {entry.entry_id} is back-dated by {days} day{'s' * (days > 1)}: it counts from {entry.date}, "
            f"and the ledger shows that it was made today. {undo}"
        )
    if entry.kind == "payout" and entry.reverses is None and entry.party:
        with site.database.snapshot() as connection:
            books = Books.load(site, connection, entry.date)
        before = replace(books, entries=[each for each in books.entries if each.entry_id != entry.entry_id])
        if excess := share_excess(
            entry.book, entry.party, -entry.amount_paise, share_of(before, entry.book, entry.party)
        ):
            found.append(f"{excess} (`santulan report payouts`). {undo}")
    return found
