"""The fund's daily work: book interest, and keep today's figures for the dashboards and the reports."""

import logging
from dataclasses import replace

import polars as pl

from santulan.accounts.engine.freshness import fingerprint_of
from santulan.accounts.fund.audited import audited_to
from santulan.accounts.fund.book_tables import BOOK_TABLES
from santulan.accounts.fund.load import Books
from santulan.calc.fund.dues import interest_to_book
from santulan.calc.fund.ledger import Entry, entries_in_force
from santulan.kinds.fund import BOOKS, DELIVERIES, HOLIDAYS, LCS
from santulan.kinds.master import ENTITIES
from santulan.settings import site_packs
from santulan.site import Site
from santulan.store import changes, ledger
from santulan.store.database import Connection

log = logging.getLogger(__name__)

_POSITION = ("entity", "required_paise", "held_paise", "shortfall_paise", "to_draw_paise", "expires_on")
_DUES = (
    *("book", "party", "statement", "billed_on", "due_on"),
    *("billed_paise", "unpaid_paise", "interest_paise", "overdue_paise", "days_late"),
)


def daily(site: Site) -> list[Entry]:
    """Book the interest and return it. The job does nothing while nothing has changed."""
    with site.database.transaction() as connection:
        ledger.hold(connection)
        basis = _basis(site, connection)  # Read first, so that a change which arrives meanwhile is not missed.
        if ledger.refreshed(connection) == f"{basis} {ledger.last_entry(connection)}":
            return []
        books = Books.load(site, connection, site.today())
        closed = {book: audited_to(connection, book, books.day) for book in BOOKS}
        interest = [
            Entry(book, "interest", day, party, paise, memo=f"Interest on late payment, to {day}")
            for (book, party), entries in books.accounts.items()
            for day, paise in interest_to_book(entries, books.day, closed[book])
        ]
        booked = ledger.append(connection, interest, site.actor, site.now())
        ledger.save_derived(connection, books.day, f"{basis} {ledger.last_entry(connection)}", *_derived(books))
        if booked:
            books = replace(books, entries=entries_in_force([*books.entries, *booked]))
        ledger.keep_reports(connection, {name: tables(books) for name, tables in BOOK_TABLES.items()})
    return booked


def is_fresh(site: Site, connection: Connection) -> bool:
    """Whether the derived tables hold today's figures."""
    return ledger.refreshed(connection) == f"{_basis(site, connection)} {ledger.last_entry(connection)}"


def _basis(site: Site, connection: Connection) -> str:
    kinds = (ENTITIES.name, LCS.name, HOLIDAYS.name, DELIVERIES.name)
    return fingerprint_of(site.today(), changes.last_change(connection, kinds), site_packs(site.home))


def _derived(books: Books) -> tuple[pl.DataFrame, pl.DataFrame]:
    dues = [
        (
            *(book, party, debt.entry.reference, debt.entry.date, debt.due_on, -debt.entry.amount_paise),
            *(debt.unpaid_paise, debt.interest_unpaid_paise, debt.overdue_paise, debt.days_late),
        )
        for (book, party), account in books.dues.items()
        for debt in account.open
    ]
    positions, refused = books.positions()
    for cause in refused:
        log.error("%s", cause)
    lcs = [tuple(getattr(each, name) for name in _POSITION) for each in positions]
    return (
        pl.DataFrame(dues, _DUES, orient="row", infer_schema_length=None),
        pl.DataFrame(lcs, _POSITION, orient="row", infer_schema_length=None),
    )
