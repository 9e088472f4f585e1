"""Finds the run that a reader asks for: the latest, or one as it was issued."""

from dataclasses import dataclass
from typing import Literal

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.revision import revision_tables
from santulan.accounts.engine.settle import ASSUMED, settle
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import runs
from santulan.store.runs import Run, Statement
from santulan.tables import Table

AMOUNTS_DUE = "amounts-due"

# None asks for the latest data, "issued" for the last statement, and a number for that revision.
Version = int | Literal["issued"] | None


@dataclass(frozen=True)
class Document:
    """A run, with its `statement` if it has been issued. `earlier` is the statement that it revises, if any."""

    account: Account
    run: Run
    statement: Statement | None
    earlier: Statement | None

    @property
    def dates(self) -> str:
        period = self.run.period
        return f"{period.first:%B %Y}" if period.span == "month" else f"{period.first:%d %b} to {period.last:%d %b %Y}"

    @property
    def status_line(self) -> str:
        """One line that says what this is."""
        if self.statement:
            return f"Statement {self.statement.number}, issued on {self.statement.issued_on} by {self.statement.actor}"
        draft = f"Draft revision of {self.earlier.number}" if self.earlier else "Draft"
        return f"{draft}, incomplete" if self.run.gaps else f"{draft}, not issued"


def open_document(site: Site, account: Account, period: Period, version: Version = None) -> Document:
    run = settle(site, account, period) if version is None else None
    with site.database.connection() as connection:
        issued = runs.statements(connection, account.name, period)
        if run is not None and not (issued and runs.run(connection, issued[-1].run_id).digest == run.digest):
            return Document(account, run, None, issued[-1] if issued else None)
        revision = version if isinstance(version, int) else len(issued) - 1
        if not 0 <= revision < len(issued):
            known = f"its revisions are 0 to {len(issued) - 1}" if issued else "it has not been issued"
            raise Refusal(f"there is no such statement of the {account.name} account for {period}: {known}")
        statement = issued[revision]
        return Document(
            account, runs.run(connection, statement.run_id), statement, issued[revision - 1] if revision else None
        )


def document_tables(site: Site, document: Document) -> list[Table]:
    """The main table and the amounts due, the run's other tables, a revision's differences, then assumed values."""
    with site.database.connection() as connection:
        tables = runs.tables(connection, document.run.run_id)
        if document.statement:
            tables += runs.statement_tables(connection, document.statement)
    if document.earlier and not document.statement:
        tables += revision_tables(site, document.account, document.earlier, document.run)
    first, *rest = tables
    return [first, *sorted(rest, key=lambda table: table.name.startswith(ASSUMED) - (table.name == AMOUNTS_DUE))]
