"""Gives an issued account that no longer applies a nil run, whose revision takes its bills back."""

from dataclasses import replace

import polars as pl

from santulan.accounts.engine.account import Account, Frames, NotApplicable, Result
from santulan.blocks import Period
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import runs
from santulan.tables import Table

_ROWS, _HEADINGS, _CAUSE = "nil/rows", "nil/headings", "nil/cause"


def nil_once_issued(account: Account) -> Account:
    """The same account, but that a period with a statement is nil where `load` finds it not applicable."""

    def load(site: Site, period: Period) -> Frames:
        try:
            return account.load(site, period)
        except NotApplicable as cause:
            with site.database.connection() as connection:
                issued = runs.statements(connection, account.name, period)
                if not issued:
                    raise
                return _nil_inputs(runs.tables(connection, issued[0].run_id)[0], str(cause))

    def compute(inputs: Frames, book: RuleBook, period: Period) -> Result:
        return _nil(inputs) if _CAUSE in inputs else account.compute(inputs, book, period)

    return replace(account, load=load, compute=compute)


def is_nil(site: Site, run: runs.Run) -> bool:
    with site.database.connection() as connection:
        return bool(runs.frames(connection, run.run_id, runs.INPUT + _CAUSE))


def _nil_inputs(table: Table, cause: str) -> Frames:
    """The main table keeps its columns, so that the revision lists each figure that it takes back."""
    return {
        _ROWS: table.rows.clear(),
        _HEADINGS: pl.DataFrame({column: [table.heading(column)] for column in table.rows.columns}),
        _CAUSE: pl.DataFrame({"name": [table.name], "title": [table.title], "cause": [cause]}),
    }


def _nil(inputs: Frames) -> Result:
    name, title, cause = inputs[_CAUSE].row(0)
    note = f"Nil: this account no longer applies, so all that it billed is taken back ({cause})."
    return Result([Table(name, title, inputs[_ROWS], inputs[_HEADINGS].row(0, named=True), notes=[note])])
