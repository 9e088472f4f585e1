"""A statement's parties as the desk shows them: without the footers and notes, which may speak of the whole state."""

from santulan.tables import Table, party_column
from santulan.workflows.desk.own_reports import own_rows
from santulan.workflows.parties import Parties


class OwnParties(Parties):
    def own_tables(self, party: str) -> list[Table]:
        own = (own_rows(table, party) if party_column(table.rows) else table for table in super().own_tables(party))
        return [table for table in own if table.rows.height]
