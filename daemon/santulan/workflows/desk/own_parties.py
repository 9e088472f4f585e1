"""A statement's parties as the desk shows them: without the footers and notes, which may speak of the whole state."""

from collections import deque

from santulan.accounts.engine.documents import Document
from santulan.site import Site
from santulan.tables import Table, party_column
from santulan.workflows.desk.own_reports import own_rows
from santulan.workflows.parties import Parties


class OwnParties(Parties):
    def own_tables(self, party: str) -> list[Table]:
        own = (own_rows(table, party) if party_column(table.rows) else table for table in super().own_tables(party))
        return [table for table in own if table.rows.height]


# Loading a large state's statement takes seconds, and all its entities open their bills in the same few days.
_RECENT: deque[OwnParties] = deque(maxlen=2)


def parties_of(site: Site, document: Document) -> OwnParties:
    """Load a statement's parties. An issued statement never changes, so the last two that were loaded are kept."""
    for kept in tuple(_RECENT):
        if kept.site.database is site.database and kept.document == document:
            return kept
    parties = OwnParties(site, document)
    if document.statement:
        _RECENT.append(parties)
    return parties
