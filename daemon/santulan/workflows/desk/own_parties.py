"""A statement's parties as the desk shows them: each is told only of the changes that concern it."""

from dataclasses import replace
from functools import cached_property

import polars as pl

from santulan.accounts.engine.revision import reason_of
from santulan.store import changes
from santulan.store.changes import Change
from santulan.tables import Table
from santulan.workflows.desk.own_meters import own_blocks, own_points
from santulan.workflows.desk.own_reports import own_rows
from santulan.workflows.parties import Parties


class OwnParties(Parties):
    def own_tables(self, party: str) -> list[Table]:
        tables = super().own_tables(party)
        own = (self._own_reasons(t, party) if t.name == "reasons" else own_rows(t, party) for t in tables)
        return [table for table in own if table.rows.height]

    @cached_property
    def _changes(self) -> list[Change]:
        account, period, earlier = self.document.account, self.document.run.period, self.document.earlier
        with self.site.database.connection() as connection:
            since = earlier.watermark if earlier else 0
            return changes.between(connection, account.depends, *account.reach(period), since)

    def _own_reasons(self, table: Table, party: str) -> Table:
        """Leave out the reasons and file names of changes to other parties, their points and their meters."""
        days = self.document.run.period.days
        with self.site.database.connection() as connection:
            names = {
                party,
                *own_points(connection, party, days)["point"],
                *own_blocks(connection, party, days)["meter"],
            }
        own = [reason_of(each) for each in self._changes if each.subjects is None or names.intersection(each.subjects)]
        return replace(table, rows=table.rows.filter(pl.col("reason").is_in(own) | (pl.col("kind") == "correction")))
