"""Each party's own part of a statement: its tables, its annexures and the assumed values that touched it."""

from dataclasses import replace
from functools import cached_property

import polars as pl

from santulan.accounts.engine.annexures import Annexures
from santulan.accounts.engine.documents import Document, document_tables
from santulan.accounts.engine.revision import reason_of
from santulan.accounts.engine.settle import ASSUMED
from santulan.accounts.metering.annexure import meters_table
from santulan.accounts.metering.load import load_master
from santulan.calc.metering.master import Master
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import changes, runs
from santulan.tables import Line, Table, only, party_column
from santulan.workflows.subjects import SUBJECTS

ANNEXURES = {name: annexures for subject in SUBJECTS for name, annexures in subject.annexures.items()}
_REASONS = "reasons"
_ASSUMED_NOTE = (
    "These values could not be confirmed against the regulations in force. If one proves wrong, a revision corrects it."
)


class Parties:
    """Loads a statement once, for the pages and bills of all its parties."""

    def __init__(self, site: Site, document: Document) -> None:
        self.site, self.document = site, document
        self.tables = document_tables(site, document)
        self.annexures = ANNEXURES.get(document.account.name, Annexures)(site, document)
        self.lines: dict[str, list[Line]] = {}
        self.earlier_lines: dict[str, list[Line]] = {}
        with site.database.connection() as connection:
            for found, run in ((self.lines, document.run), (self.earlier_lines, document.earlier)):
                for line in runs.lines(connection, run.run_id) if run else ():
                    found.setdefault(line.party, []).append(line)

    @cached_property
    def names(self) -> list[str]:
        """The parties that get a page: all that an account with bills or annexures names."""
        account, rows = self.document.account, self.tables[0].rows
        if not (account.ledger or account.name in ANNEXURES):
            return []
        listed = rows[column].drop_nulls() if (column := party_column(rows)) else ()
        return list(dict.fromkeys([*listed, *self.lines, *self.earlier_lines, *self._unbilled]))

    @cached_property
    def billed(self) -> list[str]:
        """The parties that get a bill."""
        unbilled = set(self._unbilled) - {*self.lines, *self.earlier_lines}
        return [name for name in self.names if name not in unbilled] if self.document.account.ledger else []

    @cached_property
    def _unbilled(self) -> list[str]:
        return self.annexures.unbilled_parties(self.tables)

    @cached_property
    def master(self) -> Master:
        """The master data as it stood when the statement was issued."""
        statement = self.document.statement
        with self.site.database.snapshot() as connection:
            return load_master(connection, statement.watermark if statement else None)

    @cached_property
    def full_names(self) -> dict[str, str]:
        begun = (pl.col("valid_from").dt.epoch("s") < self.document.run.period.end.timestamp()).fill_null(True)
        return dict(self.master.entities.filter(begun).select("entity", "name").drop_nulls().iter_rows())

    def own_tables(self, party: str) -> list[Table]:
        """Return a party's rows. If a revision changes its figures, it is told why (regulations 3(iv) and 4(iv))."""
        revised = any(t.name == "differences" and only(t.rows, party).height for t in self.tables)
        own = (
            replace(t, rows=self._own_reasons(t.rows, party) if t.name == _REASONS else only(t.rows, party))
            for t in self.tables
            if (party_column(t.rows) or (revised and t.name == _REASONS)) and not t.name.startswith(ASSUMED)
        )
        return [replace(t, totals=()) if t.rows.height == 1 else t for t in own if t.rows.height]

    def _own_reasons(self, reasons: pl.DataFrame, party: str) -> pl.DataFrame:
        """Leave out the reasons and file names of changes to other parties, their points and their meters."""
        points = self.master.points.filter((pl.col("from_party") == party) | (pl.col("to_party") == party))
        names = {party, *points["point"], *self.master.meters.join(points, on="point", how="semi")["meter"]}
        own = [reason_of(each) for each in self._changes if each.subjects is None or names.intersection(each.subjects)]
        return reasons.filter(pl.col("reason").is_in(own) | (pl.col("kind") == "correction"))

    @cached_property
    def _changes(self) -> list[changes.Change]:
        account, period, earlier = self.document.account, self.document.run.period, self.document.earlier
        with self.site.database.connection() as connection:
            since = earlier.watermark if earlier else 0
            return changes.between(connection, account.depends, *account.reach(period), since)

    def meters(self, party: str) -> Table:
        return meters_table(self.master, self.document.run.period, party)

    def assumed_terms(self, party: str) -> pl.DataFrame | None:
        """The assumed terms of payment that come from the party's own pack."""
        terms = next((t.rows for t in self.tables if t.name.startswith(f"{ASSUMED}-")), None)
        statement, lines = self.document.statement, self.lines.get(party) or self.earlier_lines.get(party)
        if terms is None or statement is None or not lines:
            return None
        try:
            rules = self._book.in_force(lines[0].pack, statement.issued_on, party)
        except Refusal:  # The pack has been removed since, so none of the terms can be ruled out.
            return only(terms, party)
        own = [f"{rule.pack} {rule.key}" for rule in rules]
        return only(terms, party).filter(pl.format("{} {}", "pack", "key").is_in(own))

    def assumed(self, party: str) -> Table:
        """List in plain words the assumed values that touched this party."""
        used = [self.annexures.rules_of(party, only(t.rows, party)) for t in self.tables if t.name == ASSUMED]
        found = [
            rows.select("key", "clause", "value") for rows in (*used, self.assumed_terms(party)) if rows is not None
        ]
        rows = pl.concat([pl.DataFrame(schema=dict.fromkeys(("key", "clause", "value"), pl.String)), *found])
        # A table of charges or a class's treatment is no single value, and its clause says what it is.
        simple = ~pl.col("value").str.contains(r"\{.*\{|\{.*\[|rate: ") & (pl.col("value").str.len_chars() <= 80)
        plain = pl.col("value").str.replace_all(r"[{}\[\]]", "").str.replace_all("_", " ")
        shown = rows.select(
            topic=pl.col("key").str.extract(r"^([^.]+)").str.replace_all("_", " "),
            assumption=pl.col("clause"),
            value=pl.when(simple).then(plain.replace({"true": "yes", "false": "no"})),
        )
        return Table(ASSUMED, "Assumed values", shown.unique(maintain_order=True), notes=[_ASSUMED_NOTE])

    @cached_property
    def _book(self) -> RuleBook:
        return self.site.rule_book()
