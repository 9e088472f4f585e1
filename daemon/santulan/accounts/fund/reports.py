"""The fund's reports. Each stands as on a period's last day, or as on today if that is earlier or none is given."""

from collections.abc import Iterable
from datetime import date

import polars as pl

from santulan.accounts.fund.audit_statement import year_statement
from santulan.accounts.fund.load import Books, books_for_report
from santulan.accounts.fund.safeguards import rupee_text
from santulan.accounts.fund.tables import lc_table, money_table
from santulan.blocks import Period
from santulan.calc.fund.dues import Debt, Dues
from santulan.calc.fund.ledger import PARTY_KINDS, Entry, outstanding
from santulan.errors import Refusal
from santulan.kinds.fund import BOOKS, TRANSMISSION_BOOK
from santulan.site import Site
from santulan.store import ledger
from santulan.tables import Table
from santulan.units import decimals

# The most days late that each band of the ageing holds.
_BANDS = {
    "not_due_rs": ("Not yet due Rs", 0),
    "late_1_30_rs": ("1 to 30 days late Rs", 30),
    "late_31_60_rs": ("31 to 60 Rs", 60),
    "late_61_90_rs": ("61 to 90 Rs", 90),
    "late_over_90_rs": ("Over 90 Rs", date.max.toordinal()),
}
_WHO = {"book": "Book", "entity": "Entity"}
_DEBT = {
    "statement": "Statement",
    "billed_on": "Billed on",
    "due_on": "Due on",
    "billed_rs": "Billed Rs",
    "unpaid_rs": "Unpaid Rs",
    "days_late": "Days late",
    "interest_rs": "Interest Rs",
    "interest_unpaid_rs": "Interest unpaid Rs",
}


def _debt(debt: Debt) -> tuple[object, ...]:
    entry = debt.entry
    return (
        *(entry.reference or entry.kind, entry.date, debt.due_on, -entry.amount_paise),
        *(debt.unpaid_paise, debt.days_late, debt.interest_paise, debt.interest_unpaid_paise),
    )


def ledger_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    """Every entry of the period, reversed or not, with the party's balance after it."""
    day, first = books_for_report(site, period, entity).day, period.first if period else date.min
    with site.database.connection() as connection:
        entries = ledger.entries(connection, parties=None if entity is None else [entity])
    balances: dict[tuple[str, str | None], int] = {}
    shown = []
    for entry in sorted((entry for entry in entries if entry.date <= day), key=lambda entry: entry.date):
        key = entry.book, entry.party
        if entry.kind in PARTY_KINDS:
            balances[key] = balances.get(key, 0) + entry.amount_paise
        if entry.date >= first:
            shown.append((entry, balances.get(key)))
    return [entries_table(f"Ledger to {day}", shown)]


def entries_table(title: str, entries: Iterable[tuple[Entry, int | None]]) -> Table:
    headings = {
        "entry_id": "Entry",
        "date": "Date",
        **_WHO,
        "kind": "Kind",
        "reference": "Reference",
        "against": "Against",
        "amount_rs": "Amount Rs",
        "balance_rs": "Balance Rs",
        "due_on": "Due on",
        "reverses_id": "Reverses",
        "memo": "Note",
        "signed_by": "Signed by",
        "actor": "Made by",
        "made_at": "Made at",
        "login": "Login",
    }
    rows = (
        (
            *(e.entry_id, e.date, e.book, e.party, e.kind, e.reference, e.against, e.amount_paise, balance),
            e.terms.due_on if e.terms and e.amount_paise < 0 else None,
            *(e.reverses, e.memo, " and ".join(e.signatories) or None, e.actor, e.created_at, e.login),
        )
        for e, balance in entries
    )
    note = "Rupees are positive when they are to the entity's credit."
    return money_table("ledger", title, headings, rows, totals=False, notes=[note])


def journal_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    """The debits and credits themselves."""
    day = books_for_report(site, period, entity).day
    with site.database.connection() as connection:
        posted = ledger.posted(connection, day).filter(pl.col("date") >= (period.first if period else date.min))
    debit = pl.col("debit_paise")
    rows = (posted if entity is None else posted.filter(party=entity)).select(
        *("entry_id", "date", "book", "kind", pl.col("party").alias("entity"), "reference", "account", "head"),
        debit_rs=decimals(pl.when(debit > 0).then(debit), 2),
        credit_rs=decimals(pl.when(debit < 0).then(-debit), 2),
    )
    headings = {name: name.capitalize().replace("_rs", " Rs").removesuffix("_id") for name in rows.columns}
    return [Table("journal", f"Journal to {day}", rows, headings, ["debit_rs", "credit_rs"])]


def ageing_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    books = books_for_report(site, period, entity)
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
    unpaid = ((*key, *_debt(debt)) for key, dues in books.dues.items() for debt in dues.open)
    return [
        money_table("ageing", f"Ageing on {books.day}", headings, rows),
        money_table("unpaid", "Unpaid bills", _WHO | _DEBT, unpaid),
    ]


def _banded(dues: Dues) -> list[int]:
    sums = dict.fromkeys(_BANDS, 0)
    for debt in dues.open:
        sums[next(name for name, (_, most) in _BANDS.items() if debt.days_late <= most)] += debt.unpaid_paise
    return list(sums.values())


def interest_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    """Each bill that was or is late, and the payments from which its interest follows."""
    books = books_for_report(site, period, entity)
    late = [(key, debt) for key, dues in books.dues.items() for debt in dues.debts if debt.days_late]
    bills = []
    for key, debt in late:
        terms = debt.entry.terms
        rate = f"{terms.interest_percent}% a {terms.interest_per}" if terms and terms.interest_percent else None
        bills.append((*key, *_debt(debt), rate))
    met = (
        (*key, debt.entry.reference, debt.due_on, day, credit.kind, credit.reference, paise)
        for key, debt in late
        for credit, day, paise in debt.met
    )
    paid = {"statement": "Statement", "due_on": "Due on", "paid_on": "Paid on", "kind": "By", "reference": "Reference"}
    return [
        money_table(
            "interest", f"Late bills and their interest to {books.day}", _WHO | _DEBT | {"rate": "Rate"}, bills
        ),
        money_table("payments", "How they were paid", _WHO | paid | {"paid_rs": "Paid Rs"}, met),
    ]


def lc_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    books = books_for_report(site, period, entity)
    positions, refused = books.positions()
    assumed = sorted({rule.key for rule in books.calendar.rules.used() if rule.basis == "assumed"})
    notes = [*refused, *([f"Assumed, not confirmed: {', '.join(assumed)}."] if assumed else [])]
    return [lc_table(f"Letters of credit on {books.day}", positions, notes)]


def disputes_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    books = books_for_report(site, period, entity)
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


def pass_on_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    day = books_for_report(site, period, entity).day
    with site.database.snapshot() as connection:
        agencies = Books.load(site, connection, day).pass_on()
    headings = {"entity": "Agency", **_DEBT} | {"billed_on": "Collected on", "billed_rs": "To pass on Rs"}
    rows = ((party, *_debt(debt)) for party, dues in agencies.items() if entity in (None, party) for debt in dues.debts)
    note = f"The interest is the collecting licensee's to pay, and is not booked in the {TRANSMISSION_BOOK} book."
    return [money_table("pass-on", f"Collections to pass on, to {day}", headings, rows, notes=[note])]


def payouts_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    """What each party is owed, and what it may be paid from the cash that its book holds."""
    books = books_for_report(site, period, entity)
    books = books if entity is None else books_for_report(site, period, None)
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


def fund_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    if entity is not None:
        raise Refusal("the fund's statement is of the whole fund: for one entity, use `santulan report ledger`")
    if period and period.first > site.today():
        raise Refusal(f"{period} has not begun: give a period that has")
    return year_statement(site, books_for_report(site, period, None), period or Period.of("year", site.today()))
