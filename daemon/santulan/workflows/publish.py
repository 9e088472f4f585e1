"""Puts each statement's files in the site's folder of statements, and keeps the index of them all."""

import shutil
from pathlib import Path

import polars as pl

from santulan.accounts.engine.documents import Document, open_document
from santulan.output.pages import Page, mark_replaced, write_page
from santulan.site import Site
from santulan.store import runs
from santulan.store.database import lock
from santulan.store.runs import Statement
from santulan.tables import Table
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.party_files import INDEX
from santulan.workflows.statement_files import write_statement

STATEMENTS, DRAFTS = "statements", "drafts"
_UNFINISHED = ".publishing"
Charts = dict[str, tuple[str, bytes]]


def folder_of(site: Site, document: Document) -> Path:
    """Drafts lie apart, so that the folder of statements can be published as it is."""
    if document.statement:
        return site.home / STATEMENTS / document.statement.number
    return site.home / DRAFTS / document.account.name / document.run.period.label


def publish(site: Site, document: Document, folder: Path | None = None, *, again: bool = True) -> Path:
    """Write the files and return the front page. In the site's own folders the bills appear first, all together,
    and then all the other files together.

    Without `again`, files that are there already, perhaps by now from another process, are left as they are.
    """
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        write_statement(site, document, folder, {})
        return folder / INDEX
    folder, written = folder_of(site, document), site.home / _UNFINISHED / str(document.run.run_id)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with site.database.transaction() as connection:
        lock(connection, f"publish {document.run.run_id}")
        if again or not (folder / INDEX).exists():
            shutil.rmtree(written, ignore_errors=True)
            written.mkdir(parents=True)
            links = {"All statements": f"../../../{INDEX}"} if document.statement else {}
            write_statement(site, document, written, links, lambda bills: _show_early(bills, folder))
            lock(connection, "publish")
            if document.statement:
                _write_index(site, runs.statements(connection), document.statement)
            shutil.rmtree(folder, ignore_errors=True)
            shutil.move(written, folder)
            _mark_replaced(site, runs.statements(connection, document.account.name, document.run.period))
    return folder / INDEX


def _show_early(bills: Path, folder: Path) -> None:
    """Let the bills be sent out while the statement's other files are still being written."""
    if not folder.exists():
        early = bills.with_name(f"{bills.name}.early")
        shutil.copytree(bills, early / bills.name)
        shutil.move(early, folder)


def _mark_replaced(site: Site, revisions: list[Statement]) -> None:
    """Make every page of the earlier revisions say that the latest one has replaced it."""
    for statement in revisions[:-1]:
        folder, latest = site.home / STATEMENTS / statement.number, revisions[-1]
        for page in folder.rglob("*.html"):
            up = "../" * len(page.relative_to(folder).parts)
            mark_replaced(page, latest.number, f"{up}R{latest.revision}/{INDEX}")


def unpublished(site: Site) -> list[Statement]:
    """The issued statements that have no folder on this machine."""
    with site.database.connection() as connection:
        return [s for s in runs.statements(connection) if not (site.home / STATEMENTS / s.number / INDEX).exists()]


def publish_missing(site: Site, *, newest_first: bool = False) -> list[Path]:
    waiting = unpublished(site)[:: -1 if newest_first else 1]
    documents = (open_document(site, ACCOUNTS[s.account], s.period, s.revision) for s in waiting)
    return [publish(site, document, again=False) for document in documents]


def _write_index(site: Site, issued: list[Statement], newest: Statement) -> None:
    root = site.home / STATEMENTS
    latest = {(s.account, s.period): s for s in issued}
    present = [s for s in reversed(issued) if s == newest or (root / s.number / INDEX).exists()]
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
    links = {s.number: f"{s.number}/{INDEX}" for s in present}
    write_page(Page(site.settings.site.name, "Statements", "", [table], row_links=links), root / INDEX)
