"""The ledger's entries, and the balanced postings that each kind of entry makes."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Literal, NamedTuple

from santulan.blocks import Period
from santulan.calc.fund.interest import Terms

EntryKind = Literal[
    "bill", "receipt", "payout", "interest", "adjustment", "bank", "lc-draw", "lc-restore", "dispute", "dispute-closed"
]
PARTY, BANK, POOL, LC_DRAWN, DISPUTED, MEMORANDUM = "party", "bank", "pool", "lc-drawn", "disputed", "memorandum"

# The account that an entry's amount is debited to, and the one that it is credited to.
# The last three accounts only keep a note: no money is in them.
_SIDES: dict[EntryKind, tuple[tuple[str, str], ...]] = {
    "bill": ((POOL, PARTY),),
    "interest": ((POOL, PARTY),),
    "adjustment": ((POOL, PARTY),),
    "receipt": ((BANK, PARTY),),
    "payout": ((BANK, PARTY),),
    "bank": ((BANK, POOL),),
    "lc-draw": ((BANK, PARTY), (LC_DRAWN, MEMORANDUM)),
    "lc-restore": ((MEMORANDUM, LC_DRAWN),),
    "dispute": ((DISPUTED, MEMORANDUM),),
    "dispute-closed": ((MEMORANDUM, DISPUTED),),
}
CASH_KINDS = frozenset(kind for kind, sides in _SIDES.items() if sides[0][0] == BANK)
PARTY_KINDS = frozenset(kind for kind, sides in _SIDES.items() if sides[0][1] == PARTY)


class Entry(NamedTuple):
    """One operation. A positive amount is to the party's credit: a receipt or a receivable, not a payout or a payable.

    `against` is the statement that is paid or disputed, or the LC that is drawn or restored. A receipt with a
    negative amount is a payment that the bank returned, and `against` is then the reference of that payment.
    """

    book: str
    kind: EntryKind
    date: date
    party: str | None
    amount_paise: int
    reference: str | None = None
    against: str | None = None
    memo: str | None = None
    signatories: Sequence[str] = ()
    reverses: int | None = None
    period: Period | None = None
    terms: Terms | None = None
    entry_id: int = 0
    actor: str = ""
    created_at: datetime | None = None
    heads: Sequence[tuple[str, int]] = ()  # How a new bill's amount is made up.
    login: str | None = None

    @property
    def is_return(self) -> bool:
        return self.kind == "receipt" and self.amount_paise < 0 and self.reverses is None

    @property
    def subject(self) -> str:
        """A bill's statement without its revision: deviation/2025-07-28."""
        return self.reference.rpartition("/R")[0] if self.kind == "bill" and self.reference else ""


class Posting(NamedTuple):
    account: str
    head: str | None
    debit_paise: int


def postings(entry: Entry) -> list[Posting]:
    return [
        Posting(account, head if POOL in sides else None, sign * amount)
        for head, amount in entry.heads or [(entry.kind, entry.amount_paise)]
        for sides in _SIDES[entry.kind]
        for account, sign in zip(sides, (1, -1), strict=True)
    ]


def reversal(entry: Entry, reason: str) -> Entry:
    """It bears the date of the entry that it undoes, so that no balance or interest counts either of them."""
    return entry._replace(amount_paise=-entry.amount_paise, reverses=entry.entry_id, memo=reason, signatories=())


def entries_in_force(entries: Sequence[Entry], as_of: date = date.max) -> list[Entry]:
    """The entries up to a day that are neither reversed nor reversals, by date, with a day's bills first."""
    undone = {entry.reverses for entry in entries if entry.reverses}
    kept = (e for e in entries if e.date <= as_of and e.reverses is None and e.entry_id not in undone)
    return sorted(kept, key=lambda e: (e.date, e.kind != "bill", e.entry_id))


def without_returns(entries: Iterable[Entry], as_of: date) -> list[Entry]:
    """One party's entries up to a day, with each returned payment taken off its receipt.

    A payment that came back never paid the bill, so the bill is late from its own due date.
    """
    kept = [entry for entry in entries if entry.date <= as_of]
    for returned in [entry for entry in kept if entry.kind == "receipt" and entry.is_return]:
        for at, entry in enumerate(kept):
            if entry.kind == "receipt" and entry.reference == returned.against:
                kept[at] = entry._replace(amount_paise=entry.amount_paise + returned.amount_paise)
                kept.remove(returned)
                break
    return kept


def bank_key(reference: str) -> str:
    """A bank's reference without what typing or a spreadsheet changes: case, spaces and leading zeros."""
    return "".join(reference.split()).casefold().lstrip("0")


def by_party(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    grouped: dict[str, list[Entry]] = {}
    for entry in entries:
        if entry.party is not None:
            grouped.setdefault(entry.party, []).append(entry)
    return dict(sorted(grouped.items()))


def cash_paise(entries: Iterable[Entry], as_of: date = date.max) -> int:
    return sum(entry.amount_paise for entry in entries if entry.kind in CASH_KINDS and entry.date <= as_of)


def outstanding(entries: Iterable[Entry], opens: EntryKind, closes: EntryKind) -> dict[str, list[tuple[date, int]]]:
    """What is left of each draw on an LC, or each dispute on a statement, the oldest being closed first."""
    left: dict[str, list[tuple[date, int]]] = {}
    for entry in entries:
        if entry.against and entry.kind == opens:
            left.setdefault(entry.against, []).append((entry.date, entry.amount_paise))
        elif entry.against and entry.kind == closes:
            closing, parts = entry.amount_paise, left.get(entry.against, [])
            while closing and parts:
                day, amount = parts.pop(0)
                if amount > closing:
                    parts.insert(0, (day, amount - closing))
                closing -= min(closing, amount)
    return {against: parts for against, parts in left.items() if parts}
