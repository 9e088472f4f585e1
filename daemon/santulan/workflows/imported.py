"""What an import did, or what a dry run would do, as data and as tables."""

from dataclasses import dataclass, field

import polars as pl

from santulan.errors import Problem
from santulan.files.summary import Summary
from santulan.store.conflicts import Counts
from santulan.store.differences import DIFFERENCES
from santulan.store.runs import Statement
from santulan.tables import Table
from santulan.units import indian

MOST_VALUES = 100_000


@dataclass
class Values:
    """Old and new values, in the columns of DIFFERENCES. `count` goes on past the MOST_VALUES rows that are kept."""

    rows: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=DIFFERENCES))
    count: int = 0

    def add(self, rows: pl.DataFrame) -> None:
        self.rows = pl.concat([self.rows, rows.head(MOST_VALUES - self.rows.height)])
        self.count += rows.height

    def table(self, name: str, title: str, headings: dict[str, str], most: int) -> Table:
        rows = self.rows.head(most)
        left_out = self.count - rows.height
        return Table(name, title, rows, headings, notes=[f"And {indian(left_out)} more values."] * (left_out > 0))


@dataclass
class Imported:
    """`corrected` holds the values that were replaced, and `conflicting` those that were offered and not taken.

    `affected` are the issued statements that may need a revision. `summaries` say what each file was taken to be.
    """

    counts: dict[tuple[str, str], Counts] = field(default_factory=dict)  # By file and kind.
    skipped: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    summaries: dict[tuple[str, str], Summary] = field(default_factory=dict)
    corrected: Values = field(default_factory=Values)
    conflicting: Values = field(default_factory=Values)
    affected: list[Statement] = field(default_factory=list)

    @property
    def total(self) -> Counts:
        return sum(self.counts.values(), Counts())

    @property
    def read_as(self) -> list[str]:
        """One line for each file: what it was taken to be, with totals that a clerk can check."""
        return [f"{file}: {summary}" for (file, _), summary in self.summaries.items()]

    def table(self, title: str) -> Table:
        rows = [{"file": file, "kind": kind, **vars(counts)} for (file, kind), counts in self.counts.items()]
        return Table("import", title, pl.DataFrame(rows))

    def effects(self, most: int = MOST_VALUES) -> list[Table]:
        """Make the tables of conflicts, corrections and affected statements. Any of them may be empty."""
        rows = [(s.number, s.period.first, s.period.last, s.issued_on) for s in self.affected]
        schema = {"statement": pl.String, "from": pl.Date, "to": pl.Date, "issued_on": pl.Date}
        advice = ["Run `settle` for each period to see the difference, and `issue` to revise its statement."]
        refused = "Values that differ from the stored ones, and were not taken"
        return [
            self.conflicting.table("conflicts", refused, {"old": "Stored", "new": "In the file"}, most),
            self.corrected.table("corrections", "Old and new values", {}, most),
            Table(
                "statements",
                "Issued statements that this import affects",
                pl.DataFrame(rows, schema=schema, orient="row"),
                notes=advice * bool(rows),
            ),
        ]

    def tables(self, title: str, most: int = MOST_VALUES) -> list[Table]:
        """Make the table of counts, followed by the tables of effects that have rows."""
        return [self.table(title), *(table for table in self.effects(most) if table.rows.height)]
