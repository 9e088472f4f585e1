"""The tables that show how the books stand on a day. Each follows every entry since the books began."""

from collections.abc import Callable
from datetime import date

from santulan.accounts.fund.load import Books
from santulan.accounts.fund.safeguards import rupee_text
from santulan.accounts.fund.tables import lc_table, money_table
from santulan.calc.fund.dues import Debt, Dues
from santulan.calc.fund.ledger import outstanding
from santulan.kinds.fund import BOOKS
from santulan.tables import Table

# The most days late that each band of the ageing holds.
_BANDS = {
    "not_due_rs": ("Not yet due Rs", 0),
    "late_1_30_rs": ("1 to 30 days late Rs", 30),
    "late_31_60_rs": ("31 to 60 Rs", 60),
    "late_61_90_rs": ("61 to 90 Rs", 90),
    "late_over_90_rs": ("Over 90 Rs", date.max.toordinal()),
}
_WHO = {"book": "Book", "entity": "Entity"}
DEBT_HEADINGS = {
    "statement": "Statement",
    "billed_on": "Billed on",
    "due_on": "Due on",
    "billed_rs": "Billed Rs",
    "unpaid_rs": "Unpaid Rs",
    "days_late": "Days late",
    "interest_rs": "Interest Rs",
    "interest_unpaid_rs": "Interest unpaid Rs",
}


def debt_cells(debt: Debt) -> tuple[object, ...]:
    entry = debt.entry
    return (
        *(entry.reference or entry.kind, entry.date, debt.due_on, -entry.amount_paise),
        *(debt.unpaid_paise, debt.days_late, debt.interest_paise, debt.interest_unpaid_paise),
    )


def ageing_tables(books: Books) -> list[Table]:
    headings = {
        **_WHO,
        **{name: heading for name, (heading, _) in _BANDS.items()},
        "interest_rs": "Interest Rs",
        "to_pay_rs": "To pay Rs",
        "to_receive_rs": "To receive Rs",
        "disputed_rs": "In dispute Rs",
    }
    rows = []
    for key, dues in books.dues.items():
        disputes = outstanding(books.accounts[key], "dispute", "dispute-closed").values()
        disputed = sum(paise for parts in disputes for _, paise in parts)
        if dues.owes_paise or dues.credit_paise or disputed:
            interest = sum(debt.interest_unpaid_paise for debt in dues.open)
            rows.append((*key, *_banded(dues), interest, dues.owes_paise, dues.credit_paise, disputed))
    unpaid = ((*key, *debt_cells(debt)) for key, dues in books.dues.items() for debt in dues.open)
    return [
        money_table("ageing", f"Ageing on {books.day}", headings, rows),
        money_table("unpaid", "Unpaid bills", _WHO | DEBT_HEADINGS, unpaid),
    ]


def _banded(dues: Dues) -> list[int]:
    sums = dict.fromkeys(_BANDS, 0)
    for debt in dues.open:
        sums[next(name for name, (_, most) in _BANDS.items() if debt.days_late <= most)] += debt.unpaid_paise
    return list(sums.values())


def interest_tables(books: Books) -> list[Table]:
    """Each bill that was or is late, and the payments from which its interest follows."""
    late = [(key, debt) for key, dues in books.dues.items() for debt in dues.debts if debt.days_late]
    bills = []
    for key, debt in late:
        terms = debt.entry.terms
        rate = f"{terms.interest_percent}% a {terms.interest_per}" if terms and terms.interest_percent else None
        bills.append((*key, *debt_cells(debt), rate))
    met = (
        (*key, debt.entry.reference, debt.due_on, day, credit.kind, credit.reference, paise)
        for key, debt in late
        for credit, day, paise in debt.met
    )
    paid = {"statement": "Statement", "due_on": "Due on", "paid_on": "Paid on", "kind": "By", "reference": "Reference"}
    return [
        money_table(
            "interest", f"Late bills and their interest to {books.day}", _WHO | DEBT_HEADINGS | {"rate": "Rate"}, bills
        ),
        money_table("payments", "How they were paid", _WHO | paid | {"paid_rs": "Paid Rs"}, met),
    ]


def lc_tables(books: Books) -> list[Table]:
    positions, refused = books.positions()
    assumed = sorted({rule.key for rule in books.calendar.rules.used() if rule.basis == "assumed"})
    notes = [*refused, *([f"Assumed, not confirmed: {', '.join(assumed)}."] if assumed else [])]
    return [lc_table(f"Letters of credit on {books.day}", positions, notes)]


def disputes_tables(books: Books) -> list[Table]:
    rows: list[list[object]] = []
    latest = {}
    for e in books.entries:
        if e.kind == "dispute":
            rows.append([e.book, e.party, e.against, e.date, e.amount_paise, e.memo, None, None])
            latest[e.book, e.party, e.against] = rows[-1]
        elif e.kind == "dispute-closed":
            latest[e.book, e.party, e.against][-2:] = e.date, e.memo
    headings = {"statement": "Statement", "raised_on": "Raised on", "amount_rs": "Amount Rs", "grounds": "Grounds"}
    closing = {"closed_on": "Closed on", "outcome": "Outcome"}
    return [money_table("disputes", f"Disputes to {books.day}", _WHO | headings | closing, rows)]


def payouts_tables(books: Books, entity: str | None = None) -> list[Table]:
    """What each party is owed, and what it may be paid from the cash that its book holds."""
    rows, notes = [], []
    for book in BOOKS:
        claims, shares, cash = books.claims(book), books.shares(book), max(books.cash_paise(book), 0)
        for party, (owed, paid) in claims.items():
            if entity in (None, party):
                rows.append((book, party, owed, paid, shares.get(party, min(owed, cash))))
        if cash < (total := sum(claim.owed_paise for claim in claims.values())):
            rule = books.sharing_rule(book)
            how = f"It is shared pro rata (payment.short_fund, {rule.basis})" if rule else "No rule shares it"
            notes.append(f"The {book} book holds {rupee_text(cash)} and owes {rupee_text(total)}. {how}.")
    headings = _WHO | {"owed_rs": "Still owed Rs", "paid_rs": "Paid in part Rs", "share_rs": "May be paid now Rs"}
    return [money_table("payouts", f"Payouts that can be made on {books.day}", headings, rows, notes=notes)]


# By report. The LC table is first, because its note lists the assumed rules that were used up to then.
BOOK_TABLES: dict[str, Callable[[Books], list[Table]]] = {
    "lc": lc_tables,
    "ageing": ageing_tables,
    "interest": interest_tables,
    "disputes": disputes_tables,
    "payouts": payouts_tables,
}
