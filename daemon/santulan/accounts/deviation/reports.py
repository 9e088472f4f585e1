"""Reports on days and blocks: deviation, daily charges, Tables B to D, and readings."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from santulan.accounts.deviation import annexures
from santulan.accounts.deviation import price_file as pricing
from santulan.accounts.deviation.daily import SettledDay
from santulan.accounts.deviation.weekly import DEVIATION, settled_days
from santulan.accounts.engine.documents import Document, Version, open_document
from santulan.accounts.engine.settle import RULES
from santulan.blocks import Period
from santulan.site import Site
from santulan.store import runs
from santulan.store.runs import Run
from santulan.tables import Table

Days = Sequence[SettledDay]
Report = Callable[[Days], list[Table]]
_ASSUMED = "This account uses assumed values, which the weekly statement lists."


def day_runs(site: Site, period: Period, version: Version = None) -> list[Run]:
    """The run of each day of the period: the latest, or the one in that version of the week's statement."""
    if version is None:
        return settled_days(site, period)
    weeks = sorted({Period.of("week", day) for day in period.days})
    return [run for week in weeks for run in runs_within(site, open_document(site, DEVIATION, week, version), period)]


def runs_within(site: Site, week: Document, period: Period) -> list[Run]:
    """The runs that a week is made of, for its days in the period."""
    with site.database.connection() as connection:
        parts = runs.parts(connection, week.run.run_id)
    return [part for part in parts if period.first <= part.period.first <= period.last]


def _packs(days: Days) -> str:
    return ", ".join(sorted({pack for day in days for pack in day.results["days"]["rules"]}))


def _mark_assumed(report: Report) -> Report:
    """A table that is sent out apart from its statement must still say that it rests on assumed values."""

    def marked(days: Days) -> list[Table]:
        assumed = any("assumed" in day.results[RULES]["basis"] for day in days)
        return [replace(table, notes=[*table.notes, _ASSUMED]) if assumed else table for table in report(days)]

    return marked


def deviation(days: Days) -> list[Table]:
    return [block_table(pl.concat((day.blocks for day in days), how="diagonal"), _packs(days))]


def block_table(blocks: pl.DataFrame, packs: str) -> Table:
    ordered = blocks.sort("entity", "date", "block")
    table = pricing.block_table(ordered, packs)
    return replace(table, rows=table.rows.with_columns(ordered["quality"].cast(pl.String)))


@_mark_assumed
def daily(days: Days) -> list[Table]:
    return [pricing.days_table(pl.concat(day.results["days"] for day in days).sort("entity", "date"), _packs(days))]


def table_b(days: Days) -> list[Table]:
    return [
        table for day in days for table in annexures.tables_b(day.blocks, day.results["days"], day.inputs["reactive"])
    ]


def table_c(days: Days) -> list[Table]:
    return [annexures.table_c(pl.concat(day.results["shares"] for day in days))]


def table_d(days: Days) -> list[Table]:
    return [table for day in days for table in annexures.tables_d(day.priced("reactive"), day.priced("reactive_days"))]


def _frame_report(name: str, title: str, frame: Callable[[SettledDay], pl.DataFrame]) -> Report:
    return lambda days: [Table(name, title, pl.concat(map(frame, days)))]


REPORTS: dict[str, Report] = {
    "deviation": _mark_assumed(deviation),
    "daily": daily,
    "table-b": _mark_assumed(table_b),
    "table-c": _mark_assumed(table_c),
    "table-d": _mark_assumed(lambda days: table_d(days) or [annexures.empty_table_d()]),
    "unpriced": _frame_report("unpriced", "Unpriced blocks", lambda day: day.results["unpriced"]),
    "quality": _frame_report("quality", "Meter data that needed attention", lambda day: day.inputs["quality"]),
}
