"""Writes one statement's files: the bills, each party's page and workbook, and the whole state's tables."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from io import BytesIO
from pathlib import Path

from santulan.accounts.engine.documents import Document
from santulan.accounts.engine.settle import ASSUMED
from santulan.output import plain
from santulan.output.bill import Bill
from santulan.output.pages import Page, file_stem, write_page
from santulan.output.pdf import bill_pdf
from santulan.output.workbook import write_workbook
from santulan.site import Site
from santulan.tables import Table
from santulan.workflows.bills import Bills
from santulan.workflows.parties import Parties

INDEX, BILLS, ENTITIES = "index.html", "bills", "entities"
_THREADS = min(os.cpu_count() or 1, 4)


def write_statement(
    site: Site, document: Document, folder: Path, links: dict[str, str], billed: Callable[[Path], None] | None = None
) -> None:
    """Write the bills, tell `billed` their folder, and then write the rest."""
    parties = Parties(site, document)
    bills = write_bills(parties, folder / BILLS) if document.account.ledger else {}
    if billed and bills:
        billed(folder / BILLS)
    title = f"{document.account.title}, {document.dates}"
    assumed = sum(table.rows.height for table in parties.tables if table.name.startswith(ASSUMED))
    page = Page(site.settings.site.name, title, document.status_line, parties.tables, _caution(document, assumed))
    pages = write_party_files(parties, page, bills, folder / ENTITIES)
    write_state_files(parties, replace(page, links=links, row_links=pages), folder)


def write_bills(parties: Parties, folder: Path) -> dict[str, Bill]:
    maker = Bills(parties)
    bills = {party: maker.of(party) for party in parties.billed}
    folder.mkdir(exist_ok=True)
    with ThreadPoolExecutor(_THREADS) as threads:
        for party, pdf in zip(bills, threads.map(bill_pdf, bills.values()), strict=True):
            (folder / f"{file_stem(party)}.pdf").write_bytes(pdf)
    return bills


def write_party_files(parties: Parties, whole: Page, bills: dict[str, Bill], folder: Path) -> dict[str, str]:
    """Write a page and a workbook for each party, and return the link to each page."""

    def write(party: str) -> str:
        stem, annexures, assumed = file_stem(party), parties.annexures.of_party(party), parties.assumed(party)
        own = parties.own_tables(party)
        tables = [*own[:1], *annexures.tables, *own[1:], parties.meters(party), assumed]
        links = {"All entities": f"../{INDEX}", "Workbook": f"{stem}.xlsx"}
        page = replace(
            whole,
            title=f"{party}: {whole.title}",
            caution=_caution(parties.document, assumed.rows.height),
            tables=[table for table in tables if table.rows.height],
            folded=annexures.blocks,
            links=links | ({"Bill (PDF)": f"../{BILLS}/{stem}.pdf"} if party in bills else {}),
            charts={caption: f"{stem}-{name}.svg" for name, (caption, _) in annexures.charts.items()},
            bill=bills.get(party),
        )
        folder.mkdir(exist_ok=True)
        for name, (_, picture) in annexures.charts.items():
            (folder / f"{stem}-{name}.svg").write_bytes(picture)
        write_workbook([*page.tables, *page.folded], folder / f"{stem}.xlsx", page.heading, page.bill)
        write_page(page, folder / f"{stem}.html")
        return f"{folder.name}/{stem}.html"

    return {plain.for_people(party): write(party) for party in parties.names}


def write_state_files(parties: Parties, page: Page, folder: Path) -> None:
    tables = [*parties.tables, *parties.annexures.of_state()]
    write_workbook(tables, folder / "statement.xlsx", page.heading)
    (folder / "statement.json").write_text(plain.json_document(tables) + "\n", encoding="utf-8")
    for name, pieces in {**{table.name: [table] for table in tables}, **parties.annexures.long_csv_files()}.items():
        _write_csv(pieces, folder / f"{name}.csv")
    files = {"Workbook": "statement.xlsx", "CSV": f"{tables[0].name}.csv", "JSON": "statement.json"}
    write_page(replace(page, links={**page.links, **files}), folder / INDEX)


def _write_csv(pieces: Iterable[Table], path: Path) -> None:
    """Write a table that comes in pieces, with one row of column names."""
    with path.open("wb") as file:
        for piece in pieces:
            plain.write_csv(piece, written := BytesIO())
            file.write(written.getvalue().partition(b"\n")[2] if file.tell() else written.getvalue())


def _caution(document: Document, assumed: int) -> str:
    uses = f"Uses {assumed} assumed value{'s' * (assumed > 1)}, which this account lists"
    return ". ".join([*document.run.gaps[:1], *([uses] if assumed else [])])
