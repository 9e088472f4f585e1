"""The fund's reports. Each stands as on a period's last day, or as on today if that is earlier or none is given."""

from collections.abc import Iterable
from datetime import date

import polars as pl

from santulan.accounts.fund.audit_statement import year_statement
from santulan.accounts.fund.book_tables import BOOK_TABLES, DEBT_HEADINGS, debt_cells, payouts_tables
from santulan.accounts.fund.jobs import is_fresh
from santulan.accounts.fund.load import Books, books_for_report, report_day
from santulan.accounts.fund.tables import money_table
from santulan.blocks import Period
from santulan.calc.fund.ledger import PARTY_KINDS, Entry
from santulan.errors import Refusal
from santulan.kinds.fund import TRANSMISSION_BOOK
from santulan.site import Site
from santulan.store import ledger
from santulan.tables import Table
from santulan.units import decimals


def ledger_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    """Every entry of the period, reversed or not, with the party's balance after it."""
    day, first = report_day(site, period, entity), period.first if period else date.min
    with site.database.snapshot() as connection:
        entries = ledger.entries(connection, parties=None if entity is None else [entity], days=(first, day))
        balances = ledger.balances_before(connection, first)
    shown = []
    for entry in sorted(entries, key=lambda entry: entry.date):
        key = entry.book, entry.party
        if entry.kind in PARTY_KINDS:
            balances[key] = balances.get(key, 0) + entry.amount_paise
        shown.append((entry, balances.get(key)))
    return [entries_table(f"Ledger to {day}", shown)]


def entries_table(title: str, entries: Iterable[tuple[Entry, int | None]]) -> Table:
    headings = {
        "entry_id": "Entry",
        "date": "Date",
        "book": "Book",
        "entity": "Entity",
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
    day = report_day(site, period, entity)
    with site.database.connection() as connection:
        posted = ledger.posted(connection, day, period.first if period else date.min)
    debit = pl.col("debit_paise")
    rows = (posted if entity is None else posted.filter(party=entity)).select(
        *("entry_id", "date", "book", "kind", pl.col("party").alias("entity"), "reference", "account", "head"),
        debit_rs=decimals(pl.when(debit > 0).then(debit), 2),
        credit_rs=decimals(pl.when(debit < 0).then(-debit), 2),
    )
    headings = {name: name.capitalize().replace("_rs", " Rs").removesuffix("_id") for name in rows.columns}
    return [Table("journal", f"Journal to {day}", rows, headings, ["debit_rs", "credit_rs"])]


def _book_report(name: str, site: Site, period: Period | None, entity: str | None) -> list[Table]:
    """Today's tables for the whole state are those that the day job kept, while nothing has changed since."""
    if entity is None and report_day(site, period) == site.today():
        with site.database.snapshot() as connection:
            if is_fresh(site, connection):
                return ledger.kept_report(connection, name)
    return BOOK_TABLES[name](books_for_report(site, period, entity))


def ageing_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    return _book_report("ageing", site, period, entity)


def interest_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    return _book_report("interest", site, period, entity)


def lc_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    return _book_report("lc", site, period, entity)


def disputes_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    return _book_report("disputes", site, period, entity)


def pass_on_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    day = report_day(site, period, entity)
    with site.database.snapshot() as connection:
        agencies = Books.load(site, connection, day, book=TRANSMISSION_BOOK).pass_on()
    headings = {"entity": "Agency", **DEBT_HEADINGS} | {"billed_on": "Collected on", "billed_rs": "To pass on Rs"}
    rows = (
        (party, *debt_cells(debt)) for party, dues in agencies.items() if entity in (None, party) for debt in dues.debts
    )
    note = f"The interest is the collecting licensee's to pay, and is not booked in the {TRANSMISSION_BOOK} book."
    return [money_table("pass-on", f"Collections to pass on, to {day}", headings, rows, notes=[note])]


def payouts_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    """One party's share of a short book depends on what all the others are owed."""
    if entity is None:
        return _book_report("payouts", site, period, None)
    report_day(site, period, entity)
    return payouts_tables(books_for_report(site, period, None), entity)


def fund_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    if entity is not None:
        raise Refusal("the fund's statement is of the whole fund: for one entity, use `santulan report ledger`")
    if period and period.first > site.today():
        raise Refusal(f"{period} has not begun: give a period that has")
    day = report_day(site, period)
    with site.database.snapshot() as connection:
        # The parties' entries are read only to find interest that is not booked. The day job leaves none.
        booked = day == site.today() and is_fresh(site, connection)
        books = Books.load(site, connection, day, () if booked else None)
    return year_statement(site, books, period or Period.of("year", day))
