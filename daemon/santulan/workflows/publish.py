"""Writes a statement's folder: web pages, workbooks, CSV and JSON, and the index of all statements."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from santulan.accounts.availability import reports as availability_reports
from santulan.accounts.deviation import reports as day_reports
from santulan.accounts.deviation.charts import week_charts
from santulan.accounts.deviation.daily import SettledDay
from santulan.accounts.deviation.load import MONTHLY_ACCOUNT
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.documents import AMOUNTS_DUE, Document, document_tables, open_document
from santulan.accounts.engine.settle import ASSUMED
from santulan.calc.deviation.pooling import AGENCIES, GENERATOR_SHARES
from santulan.output import plain
from santulan.output.pages import Page, file_stem, write_page
from santulan.output.workbook import write_workbook
from santulan.site import Site
from santulan.store import runs
from santulan.store.database import lock
from santulan.store.runs import Statement
from santulan.tables import Table, only, party_column
from santulan.workflows.accounts import ACCOUNTS

STATEMENTS, DRAFTS = "statements", "drafts"
_INDEX = "index.html"
_UNFINISHED = ".publishing"
Charts = dict[str, tuple[str, bytes]]


def folder_of(site: Site, document: Document) -> Path:
    """Drafts lie apart, so that the folder of statements can be published as it is."""
    if document.statement:
        return site.home / STATEMENTS / document.statement.number
    return site.home / DRAFTS / document.account.name / document.run.period.label


def publish(site: Site, document: Document, folder: Path | None = None, *, again: bool = True) -> Path:
    """Write the files and return the front page. In the site's own folders they appear whole or not at all.

    Without `again`, files that are there already, perhaps by now from another process, are left as they are.
    """
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        _write(site, document, folder, {})
        return folder / _INDEX
    folder, written = folder_of(site, document), site.home / _UNFINISHED / str(document.run.run_id)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with site.database.transaction() as connection:
        lock(connection, f"publish {document.run.run_id}")
        if again or not folder.exists():
            shutil.rmtree(written, ignore_errors=True)
            written.mkdir(parents=True)
            _write(site, document, written, {"All statements": f"../../../{_INDEX}"} if document.statement else {})
            lock(connection, "publish")
            if document.statement:
                _write_index(site, runs.statements(connection), document.statement)
            shutil.rmtree(folder, ignore_errors=True)
            shutil.move(written, folder)
    return folder / _INDEX


def unpublished(site: Site) -> list[Statement]:
    """The issued statements that have no folder on this machine."""
    with site.database.connection() as connection:
        return [s for s in runs.statements(connection) if not (site.home / STATEMENTS / s.number).exists()]


def publish_missing(site: Site, *, newest_first: bool = False) -> list[Path]:
    waiting = unpublished(site)[:: -1 if newest_first else 1]
    documents = (open_document(site, ACCOUNTS[s.account], s.period, s.revision) for s in waiting)
    return [publish(site, document, again=False) for document in documents]


def _write(site: Site, document: Document, folder: Path, links: dict[str, str]) -> None:
    tables = document_tables(site, document)
    title = f"{document.account.title}, {document.dates}"
    page = Page(site.settings.site.name, title, document.status_line, tables, _caution(document, tables))
    with site.database.connection() as connection:
        parts = runs.parts(connection, document.run.run_id) if document.account is DEVIATION else []
    days = [SettledDay.stored(site, part) for part in parts]
    entity_links = {}
    for entity, own, charts in _entity_pages(site, document, page, days):
        entity_links[plain.for_people(entity)] = _write_entity(folder / "entities", entity, own, charts)
    by_day = _by_day(days) if days else []
    write_workbook([*tables, *by_day], folder / "statement.xlsx", page.heading)
    (folder / "statement.json").write_text(plain.json_document([*tables, *by_day]) + "\n", encoding="utf-8")
    for table in (*tables, *by_day, *(day_reports.deviation(days) if days else ())):
        with (folder / f"{table.name}.csv").open("wb") as file:
            plain.write_csv(table, file)
    files = {"Workbook": "statement.xlsx", "CSV": f"{tables[0].name}.csv", "JSON": "statement.json"}
    write_page(replace(page, links=links | files, row_links=entity_links), folder / _INDEX)


def _caution(document: Document, tables: Sequence[Table]) -> str:
    assumed = sum(table.rows.height for table in tables if table.name.startswith(ASSUMED))
    uses = f"Uses {assumed} assumed value{'s' * (assumed > 1)}, which this account lists"
    return ". ".join([*document.run.gaps[:1], *([uses] if assumed else [])])


def _by_day(days: list[SettledDay]) -> list[Table]:
    """The daily charges, with the columns in the order in which they add up, and Table C."""
    (daily,) = day_reports.daily(days)
    first, last = ("entity", "date", "base_rs", "disallowed_rs", "additional_rs"), ("total_rs", "unpriced_blocks")
    rows = daily.rows.select(*first, pl.exclude(*first, *last), *last)
    return [replace(daily, name="daily", rows=rows, notes=()), *day_reports.table_c(days)]


def _entity_pages(
    site: Site, document: Document, whole: Page, days: list[SettledDay]
) -> Iterator[tuple[str, Page, Charts]]:
    """A page for each entity of a weekly or a monthly energy account, with its annexures."""
    if document.account.name not in (DEVIATION.name, MONTHLY_ACCOUNT):
        return
    listed = whole.tables[0].rows["entity"]
    # Agencies, pooled generators and entities whose bill is taken back have no row in the main table.
    others = [t.rows["entity"] for t in whole.tables if t.name in (AGENCIES, GENERATOR_SHARES, AMOUNTS_DUE)]
    for entity in pl.concat([listed, *others]).unique(maintain_order=True):
        own = _own_tables(whole.tables, entity)
        page = replace(whole, title=f"{entity}: {whole.title}", caution=_caution(document, own))
        charts: Charts = {}
        if entity not in listed:
            annexures = []
        elif days:
            own_days = [day.of(entity) for day in days]
            own[1:1] = _by_day(own_days)
            annexures = [*day_reports.table_b(own_days), *day_reports.table_d(own_days)]
            charts = week_charts(pl.concat(day.blocks for day in own_days))
        else:
            annexures = availability_reports.table_a_of_run(site, document.run, entity)
        shown = [replace(t, totals=()) if t.rows.height == 1 else t for t in own if t.rows.height]
        yield entity, replace(page, tables=shown, folded=annexures), charts


def _own_tables(tables: Sequence[Table], entity: str) -> list[Table]:
    """An entity's rows. If a revision changes its figures, it is also told why (regulations 3(iv) and 4(iv))."""
    revised = any(t.name == "differences" and only(t.rows, entity).height for t in tables)
    wanted = (t for t in tables if party_column(t.rows) or (revised and t.name == "reasons"))
    return [replace(t, rows=only(t.rows, entity)) for t in wanted]


def _write_entity(folder: Path, entity: str, page: Page, charts: Charts) -> str:
    folder.mkdir(exist_ok=True)
    stem = file_stem(entity)
    for name, (_, picture) in charts.items():
        (folder / f"{stem}-{name}.svg").write_bytes(picture)
    write_workbook([*page.tables, *page.folded], folder / f"{stem}.xlsx", page.heading)
    links = {"All entities": f"../{_INDEX}", "Workbook": f"{stem}.xlsx"}
    pictures = {caption: f"{stem}-{name}.svg" for name, (caption, _) in charts.items()}
    write_page(replace(page, links=links, charts=pictures), folder / f"{stem}.html")
    return f"{folder.name}/{stem}.html"


def _write_index(site: Site, issued: list[Statement], newest: Statement) -> None:
    root = site.home / STATEMENTS
    latest = {(s.account, s.period): s for s in issued}
    present = [s for s in reversed(issued) if s == newest or (root / s.number).exists()]
    rows = [
        {
            "statement": s.number,
            "account": ACCOUNTS[s.account].title,
            "from": s.period.first,
            "to": s.period.last,
            "issued": s.issued_on,
            "standing": "Current" if latest[s.account, s.period] is s else "Revised",
        }
        for s in present
    ]
    table = Table("statements", "Issued, latest period first", pl.DataFrame(rows))
    links = {s.number: f"{s.number}/{_INDEX}" for s in present}
    write_page(Page(site.settings.site.name, "Statements", "", [table], row_links=links), root / _INDEX)
