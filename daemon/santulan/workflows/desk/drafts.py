"""A statement or a draft, with what a clerk reads before proposing its issue."""

from dataclasses import dataclass

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.documents import Document, document_tables, open_document
from santulan.blocks import Period
from santulan.site import Site
from santulan.store import runs
from santulan.store.runs import Statement
from santulan.tables import Table, party_column
from santulan.workflows.checks import current_checks
from santulan.workflows.checks_report import checks_table


@dataclass(frozen=True)
class Review:
    """`issued` are all the statements of the period. Only a draft has `checks`."""

    document: Document
    tables: list[Table]
    issued: list[Statement]
    checks: Table | None
    open_checks: int

    @property
    def party_column(self) -> str | None:
        return party_column(self.tables[0].rows)


def review(site: Site, account: Account, period: Period, revision: int | None) -> Review:
    """Open one revision or, with none given, the period as it stands with the latest data."""
    document = open_document(site, account, period, revision)
    with site.database.connection() as connection:
        issued = runs.statements(connection, account.name, period)
    checks = [] if document.statement else current_checks(site, account, document.run)
    table = None if document.statement else checks_table(checks, "Checks before issue")
    return Review(document, document_tables(site, document), issued, table, sum(check.open for check in checks))
