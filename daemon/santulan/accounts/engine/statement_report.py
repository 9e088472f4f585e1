"""The report that shows an account's statement, or its latest draft."""

from dataclasses import replace

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.documents import Document, Version, document_tables, open_document
from santulan.accounts.engine.subject import Report, require_entity, require_period
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.site import Site
from santulan.tables import Table, only


def statement_report(account: Account, about: str, name: str = "") -> Report:
    """Declare the report of an account. It takes the account's name unless another is given."""
    name = name or account.name

    def make(site: Site, period: Period | None, entity: str | None, version: Version) -> list[Table]:
        period = require_period(name, period)
        if period.span != account.span:
            raise Refusal(f"the {name} report is of a {account.span}: give --{account.span}")
        tables = titled_tables(site, open_document(site, account, period, version))
        if entity is None:
            return tables
        narrowed = [replace(table, rows=only(table.rows, entity)) for table in tables]
        if narrowed[0].rows.is_empty():
            require_entity(site, entity)
        return narrowed

    return Report(name, about, make, dated=True, versioned=True)


def titled_tables(site: Site, document: Document) -> list[Table]:
    """The document's tables. The first table's title says which statement or draft this is."""
    first, *rest = document_tables(site, document)
    return [replace(first, title=f"{document.account.title}, {document.dates}. {document.status_line}"), *rest]
