"""Writes one statement's files: the bills, each party's page and workbook, and the whole state's tables."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from io import BytesIO
from pathlib import Path

from santulan.accounts.engine.documents import Document
from santulan.output import plain
from santulan.output.bill import Bill
from santulan.output.pages import Page, file_stem, write_page
from santulan.output.pdf import bill_pdf
from santulan.output.workbook import write_workbook
from santulan.site import Site
from santulan.tables import Table
from santulan.workflows.bills import Bills
from santulan.workflows.parties import Parties
from santulan.workflows.party_files import BILLS, ENTITIES, INDEX, WORKERS, front_page, party_files_written


def write_statement(
    site: Site, document: Document, folder: Path, links: dict[str, str], billed: Callable[[Path], None] | None = None
) -> None:
    """Write the bills, tell `billed` their folder, and then write the rest."""
    parties = Parties(site, document)
    bills = write_bills(parties, folder / BILLS) if document.account.ledger else {}
    if billed and bills:
        billed(folder / BILLS)
    pages = {plain.for_people(party): f"{ENTITIES}/{file_stem(party)}.html" for party in parties.names}
    with party_files_written(parties, bills, folder):
        write_state_files(parties, replace(front_page(parties), links=links, row_links=pages), folder)


def write_bills(parties: Parties, folder: Path) -> dict[str, Bill]:
    maker = Bills(parties)
    bills = {party: maker.of(party) for party in parties.billed}
    folder.mkdir(exist_ok=True)
    with ThreadPoolExecutor(WORKERS) as threads:
        for party, pdf in zip(bills, threads.map(bill_pdf, bills.values()), strict=True):
            (folder / f"{file_stem(party)}.pdf").write_bytes(pdf)
    return bills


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
