"""The days, blocks and charts that are published with a weekly statement."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import polars as pl

from santulan.accounts.deviation import reports
from santulan.accounts.deviation.charts import week_charts
from santulan.accounts.deviation.daily import SettledDay
from santulan.accounts.engine.annexures import Annexures, PartyAnnexures
from santulan.accounts.engine.documents import Document
from santulan.accounts.engine.settle import RULES
from santulan.calc.deviation.day import settle_day
from santulan.calc.deviation.pooling import GENERATOR_SHARES
from santulan.rules.book import RuleBook, rules_table
from santulan.site import Site
from santulan.store import runs
from santulan.tables import Table

_ENTITIES_AT_ONCE = 100


class WeekAnnexures(Annexures):
    def __init__(self, site: Site, document: Document) -> None:
        super().__init__(site, document)
        self._used: dict[object, pl.DataFrame] = {}
        self._last: tuple[str, list[SettledDay]] = "", []
        with site.database.connection() as connection:
            self._parts = runs.parts(connection, document.run.run_id)

    @cached_property
    def _days(self) -> list[SettledDay]:
        return [SettledDay.stored(self.site, part) for part in self._parts]

    @cached_property
    def _packs(self) -> dict[str, str]:
        with self.site.database.connection() as connection:
            return {name: text for part in self._parts for name, text in runs.packs(connection, part.run_id).items()}

    def unbilled_parties(self, tables: Sequence[Table]) -> list[str]:
        """A pooling station and its generators settle with their agency, and only the agency is billed."""
        shares = [table.rows for table in tables if table.name == GENERATOR_SHARES]
        return [name for rows in shares for column in ("pooling_station", "entity") for name in rows[column]]

    def _days_with(self, inputs: Sequence[str], results: Sequence[str]) -> list[SettledDay]:
        """Load only some frames of each day, since a large state's week does not fit in little memory."""
        with self.site.database.connection() as connection:

            def frames(part: runs.Run, prefix: str, names: Sequence[str]) -> dict[str, pl.DataFrame]:
                return {name: runs.frame(connection, part.run_id, prefix + name) for name in names}

            return [
                SettledDay(part.period.first, frames(part, runs.INPUT, inputs), frames(part, runs.RESULT, results))
                for part in self._parts
            ]

    def _own_days(self, party: str) -> list[SettledDay]:
        last = self._last  # It is read once, because the desk's threads share this object.
        if last[0] != party:
            last = self._last = party, [own for day in self._days if (own := day.of(party)).inputs["blocks"].height]
        return last[1]

    def of_state(self) -> list[Table]:
        return _by_day(self._days_with([], ["days", "shares", RULES])) if self._parts else []

    def long_csv_files(self) -> Mapping[str, Iterable[Table]]:
        return {"blocks": self._block_tables()} if self._parts else {}

    def _block_tables(self) -> Iterator[Table]:
        days = [day.blocks for day in self._days_with(["blocks"], ["blocks"])]
        entities = pl.concat(blocks["entity"].unique() for blocks in days).unique().sort()
        for first in range(0, len(entities), _ENTITIES_AT_ONCE):
            chosen = pl.col("entity").is_in(entities[first : first + _ENTITIES_AT_ONCE].implode())
            yield reports.block_table(pl.concat((blocks.filter(chosen) for blocks in days), how="diagonal"), "")

    def of_party(self, party: str) -> PartyAnnexures:
        days = self._own_days(party)
        if not days:
            return PartyAnnexures()
        charts = week_charts(pl.concat((day.blocks for day in days), how="diagonal"))
        return PartyAnnexures(_by_day(days), [*reports.table_b(days), *reports.table_d(days)], charts)

    def rules_of(self, party: str, rules: pl.DataFrame) -> pl.DataFrame:
        """Price the entity's blocks alone, and see which rules are read. Entities of one sort share the answer."""
        days = [day.inputs for day in self._own_days(party)]
        if not days:
            return rules
        names = dict.fromkeys(name for day in days for name in day)
        own = {name: pl.concat((day[name] for day in days if name in day), how="diagonal_relaxed") for name in names}
        blocks = own["blocks"]
        sort = (
            tuple(blocks.select("class", "rules", "date").unique(maintain_order=True).rows()),
            blocks.select(pl.all().has_nulls()).row(0),
            blocks.select(pl.col(pl.Boolean).any(), unscheduled=(pl.col("schedule_wh") <= 0).any()).row(0),
            tuple(frame.is_empty() for frame in own.values()),
            party if party in rules["entity"] else None,
        )
        if sort not in self._used:
            settle_day(own, book := RuleBook(self._packs))
            self._used[sort] = rules_table("", "", book.used()).rows
        return rules.join(self._used[sort], on=["pack", "key", "entity"], how="semi", nulls_equal=True)


def _by_day(days: list[SettledDay]) -> list[Table]:
    """The daily charges, with the columns in the order in which they add up, and Table C."""
    (daily,) = reports.daily(days)
    first, last = ("entity", "date", "base_rs", "disallowed_rs", "additional_rs"), ("total_rs", "unpriced_blocks")
    rows = daily.rows.select(*first, pl.exclude(*first, *last), *last)
    return [replace(daily, name="daily", rows=rows, notes=()), *reports.table_c(days)]
