"""Books an issued statement in its ledger."""

from collections.abc import Sequence

from santulan.store.database import Connection
from santulan.store.runs import Statement
from santulan.tables import Line, Table
from santulan.workflows.site import Site


def book_statement(
    site: Site, connection: Connection, ledger: str, statement: Statement, owed: Sequence[Line]
) -> list[Table]:
    """Post what each party is to pay or receive, and return the tables that the statement carries about it."""
    return []
