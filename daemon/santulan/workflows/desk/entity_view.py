"""One entity's balances, bills and billed days, as its pages show them."""

from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from santulan.accounts.deviation.daily import SettledDay, entity_days
from santulan.accounts.deviation.reports import day_runs
from santulan.accounts.engine.account import Account
from santulan.accounts.engine.documents import Version, open_document
from santulan.accounts.fund.load import Books
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.output.bill import Bill
from santulan.site import Site
from santulan.store import entity_rows
from santulan.store.entity_rows import EntityDay
from santulan.store.users import User
from santulan.tables import Table
from santulan.workflows.bills import Bills
from santulan.workflows.desk.own_parties import parties_of
from santulan.workflows.desk.own_reports import discreetly, report_for, require_own
from santulan.workflows.desk.proposals import NotFound

_LEDGER_COLUMNS = ("date", "book", "kind", "reference", "against", "amount_rs", "balance_rs", "due_on", "memo")


class Balance(NamedTuple):
    book: str
    owes_paise: int
    overdue_paise: int
    credit_paise: int
    next_due_on: date | None


@dataclass(frozen=True)
class OwnBill:
    """`revision` is None for a draft."""

    bill: Bill
    tables: list[Table]
    revision: int | None


def full_name(site: Site, entity: str) -> str:
    with site.database.connection() as connection:
        name = entity_rows.full_name(connection, entity)
        if name is None and not entity_rows.has_ledger(connection, entity):
            raise NotFound(f"there is no entity {entity}")
    return name or entity


def balances(site: Site, entity: str) -> list[Balance]:
    """What the entity owes or is owed today, in each book in which it has an account."""
    with site.database.snapshot() as connection:
        books = Books.load(site, connection, site.today(), [entity])
    found = []
    for (book, _), dues in books.dues.items():
        due_on = min((debt.due_on for debt in dues.open if debt.due_on), default=None)
        found.append(Balance(book, dues.owes_paise, dues.overdue_paise, dues.credit_paise, due_on))
    return found


def ledger_tables(site: Site, user: User, entity: str) -> list[Table]:
    """The entity's unpaid bills, its entries with the newest first, and its letter of credit."""
    (entries, *_), (_, unpaid, *_), (letters, *_) = (
        report_for(site, user, name, None, entity) for name in ("ledger", "ageing", "lc")
    )
    signs = ["An amount or a balance with a minus sign is payable by the entity."]
    entries = replace(entries, title="Entries", rows=entries.rows.select(_LEDGER_COLUMNS).reverse(), notes=signs)
    tables = (replace(table, rows=table.rows.drop("entity", strict=False)) for table in (unpaid, entries, letters))
    return [table for table in tables if table.rows.height or table.name == entries.name]


def bill(
    site: Site,
    user: User,
    entity: str,
    account: Account,
    period: Period,
    revision: int | None,
    *,
    annexures: bool = False,
) -> OwnBill:
    """With no revision, the cell sees the latest data, and an entity sees the last bill that was issued."""
    require_own(user, entity)
    version: Version = "issued" if revision is None and user.entity else revision
    with discreetly(user):
        document = open_document(site, account, period, version)
        parties = parties_of(site, document)
        made, added = Bills(parties, only=entity).of(entity), parties.annexures.of_party(entity)
        own = parties.own_tables(entity)
        tables = [*own[:1], *added.tables, *own[1:], parties.meters(entity), parties.assumed(entity)]
    tables += added.blocks if annexures else ()
    issued = document.statement.revision if document.statement else None
    return OwnBill(made, [table for table in tables if table.rows.height], issued)


def issued_day(site: Site, user: User, entity: str, day: date, revision: int) -> EntityDay:
    """A day's blocks as they were billed in one revision of its week."""
    require_own(user, entity)
    with discreetly(user):
        for run in day_runs(site, Period.of("day", day), revision):
            for row in entity_days(SettledDay.stored(site, run).of(entity)).iter_rows(named=True):
                return EntityDay._make(row.get(name) for name in EntityDay._fields)
        raise Refusal(f"{entity} was not billed for {day} in that statement")
