"""Follows one party's account through time: which payment paid which bill, what is unpaid, and the interest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

from santulan.blocks import Period
from santulan.calc.fund.interest import interest_on
from santulan.calc.fund.ledger import PARTY_KINDS, Entry, without_returns


@dataclass
class Debt:
    """What one entry made the party owe, as of a day. `met` pairs each credit with the part that it paid."""

    entry: Entry
    as_of: date
    unpaid_paise: int
    met: list[tuple[Entry, date, int]] = field(default_factory=list)
    interest_left_paise: int | None = None  # Known once the bill itself is paid.

    @property
    def due_on(self) -> date | None:
        """The regional bill is paid on the region's terms, which no pack holds. Other debts are due at once."""
        if self.entry.terms:
            return self.entry.terms.due_on
        return None if self.entry.kind == "bill" else self.entry.date

    @property
    def days_late(self) -> int:
        """Up to the day on which the last of it was paid."""
        until = self.as_of if self.unpaid_paise else self.met[-1][1]
        return max((until - self.due_on).days, 0) if self.due_on else 0

    @property
    def interest_paise(self) -> int:
        if not (self.entry.terms and self.days_late):
            return 0
        parts = [*((day, amount) for _, day, amount in self.met), (self.as_of, self.unpaid_paise)]
        return interest_on(self.entry.terms, parts)

    @property
    def interest_unpaid_paise(self) -> int:
        return self.interest_paise if self.interest_left_paise is None else self.interest_left_paise

    @property
    def overdue_paise(self) -> int:
        return self.unpaid_paise + self.interest_unpaid_paise if self.days_late else 0


@dataclass
class Dues:
    """A party's account on a day. It has `credit_paise`, which may be paid out, only when it owes nothing."""

    debts: list[Debt] = field(default_factory=list)
    open: list[Debt] = field(default_factory=list)  # Those with something unpaid, if only interest.
    credit_paise: int = 0

    @property
    def owes_paise(self) -> int:
        return sum(debt.unpaid_paise + debt.interest_unpaid_paise for debt in self.open)

    @property
    def overdue_paise(self) -> int:
        return sum(debt.overdue_paise for debt in self.open)

    @property
    def interest_paise(self) -> int:
        return sum(debt.interest_paise for debt in self.debts)


def calculate_dues(entries: Iterable[Entry], as_of: date, *, interest_last: bool = False) -> Dues:
    """`entries` are one party's entries in force. Booked interest is left out and calculated again, so the
    result does not depend on when a job ran.

    A credit pays the bill that it names, then late bills from the oldest, then interest, then the other bills.
    A draw, or a receipt that names a bill, is judged on its own day. Any other credit is judged on `as_of`, so
    that it neither leaves interest overdue by paying a bill early, nor puts a bill in default by paying interest.
    """
    dues = Dues()
    credit: Entry | None = None
    for entry in without_returns(entries, as_of):
        if entry.kind not in PARTY_KINDS or entry.kind == "interest" or not entry.amount_paise:
            continue
        if entry.amount_paise > 0:
            credit = entry
            dues.credit_paise += entry.amount_paise
        else:
            dues.debts.append(Debt(entry, as_of, -entry.amount_paise))
            dues.open.append(dues.debts[-1])
        if credit and dues.credit_paise and dues.open:
            judged_on = date.max if interest_last else entry.date if credit.against else as_of
            dues.credit_paise = _spend(dues.credit_paise, credit, entry.date, dues.open, judged_on)
            dues.open = [debt for debt in dues.open if debt.unpaid_paise or debt.interest_unpaid_paise]
    return dues


def _spend(amount: int, credit: Entry, day: date, debts: Sequence[Debt], judged_on: date) -> int:
    def place(debt: Debt) -> tuple[bool, date]:
        return not _names(credit, debt.entry), debt.due_on or debt.entry.date

    ordered = sorted(debts, key=place)
    amount = _pay_debt(amount, credit, day, (debt for debt in ordered if place(debt) < (True, judged_on)))
    for debt in ordered:
        if not debt.unpaid_paise and debt.interest_left_paise is None:
            debt.interest_left_paise = debt.interest_paise
        if part := min(amount, debt.interest_left_paise or 0):
            debt.interest_left_paise = debt.interest_unpaid_paise - part
            amount -= part
    return _pay_debt(amount, credit, day, ordered)


def _pay_debt(amount: int, credit: Entry, day: date, debts: Iterable[Debt]) -> int:
    for debt in debts:
        if part := min(amount, debt.unpaid_paise):
            debt.met.append((credit, day, part))
            debt.unpaid_paise -= part
            amount -= part
    return amount


def _names(credit: Entry, bill: Entry) -> bool:
    """A receipt may quote a statement, and a revision that lowers a bill goes to its own period."""
    if credit.kind == "bill":
        return credit.subject == bill.subject
    return credit.against is not None and credit.against == bill.reference


def interest_to_book(entries: Sequence[Entry], today: date, audited_to: date = date.min) -> list[tuple[date, int]]:
    """What brings one party's booked interest level with that accrued, at each year's end and today.

    An amount is negative for more interest, and positive where a payment came to light after it was charged.
    Nothing is booked up to `audited_to`: a difference in an audited year goes to the next date.
    """
    charged = [entry for entry in entries if entry.terms and entry.terms.interest_percent and entry.amount_paise < 0]
    if not charged:
        return []
    year_ends = range(Period.of("year", charged[0].date).last.year, Period.of("year", today).last.year)
    found: list[tuple[date, int]] = []
    for day in [*(end for year in year_ends if (end := date(year, 3, 31)) > audited_to), today]:
        booked = sum(entry.amount_paise for entry in entries if entry.kind == "interest" and entry.date <= day)
        if amount := -calculate_dues(entries, day).interest_paise - booked - sum(earlier for _, earlier in found):
            found.append((day, amount))
    return found
