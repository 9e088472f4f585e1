"""Writes each party's web page and workbook. A large statement's parties are shared among processes."""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from santulan.accounts.engine.documents import Document
from santulan.accounts.engine.settle import ASSUMED
from santulan.errors import Refusal
from santulan.output.bill import Bill
from santulan.output.pages import Page, file_stem, write_page
from santulan.output.workbook import write_workbook
from santulan.site import Site
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.parties import Parties

INDEX, BILLS, ENTITIES = "index.html", "bills", "entities"
WORKERS = min(os.cpu_count() or 1, 4)
# Starting a process takes about as long as writing ten parties' files.
FEWEST_TO_SHARE = 30


def front_page(parties: Parties) -> Page:
    document = parties.document
    assumed = sum(table.rows.height for table in parties.tables if table.name.startswith(ASSUMED))
    title = f"{document.account.title}, {document.dates}"
    return Page(
        parties.site.settings.site.name, title, document.status_line, parties.tables, _caution(document, assumed)
    )


@contextmanager
def party_files_written(parties: Parties, bills: dict[str, Bill], folder: Path) -> Iterator[None]:
    """Write every party's files into a statement's folder. They are complete when the `with` block has ended."""
    names, site, document = parties.names, parties.site, parties.document
    if len(names) < FEWEST_TO_SHARE or WORKERS == 1:
        for party in names:
            _write(parties, party, bills.get(party), folder)
        yield
        return
    # These are plain processes because `multiprocessing` would run the calling program's own script again.
    # A party's frames are small, and Polars is quicker on them without threads.
    command, environment = [sys.executable, "-P", "-m", __name__], os.environ | {"POLARS_MAX_THREADS": "1"}
    statement = document.account.name, document.run, document.statement, document.earlier
    with ExitStack() as stack:
        workers = []
        for share in (names[n::WORKERS] for n in range(WORKERS)):
            work, errors = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))
            own = {party: bills.get(party) for party in share}
            pickle.dump((os.getpid(), site.home, site.settings, statement, own, folder), work)
            work.seek(0)
            worker = stack.enter_context(subprocess.Popen(command, stdin=work, stderr=errors, env=environment))
            stack.callback(worker.terminate)
            workers.append((worker, errors))
        yield
        for worker, errors in workers:
            if worker.wait():
                errors.seek(0)
                cause = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise Refusal(f"the parties' files could not be written: {cause or f'exit status {worker.returncode}'}")


def _write(parties: Parties, party: str, bill: Bill | None, statement_folder: Path) -> None:
    stem, annexures, assumed = file_stem(party), parties.annexures.of_party(party), parties.assumed(party)
    whole, own, folder = front_page(parties), parties.own_tables(party), statement_folder / ENTITIES
    tables = [*own[:1], *annexures.tables, *own[1:], parties.meters(party), assumed]
    links = {"All entities": f"../{INDEX}", "Workbook": f"{stem}.xlsx"}
    page = replace(
        whole,
        title=f"{party}: {whole.title}",
        caution=_caution(parties.document, assumed.rows.height),
        tables=[table for table in tables if table.rows.height],
        folded=annexures.blocks,
        links=links | ({"Bill (PDF)": f"../{BILLS}/{stem}.pdf"} if bill else {}),
        charts={caption: f"{stem}-{name}.svg" for name, (caption, _) in annexures.charts.items()},
        bill=bill,
    )
    folder.mkdir(exist_ok=True)
    for name, (_, picture) in annexures.charts.items():
        (folder / f"{stem}-{name}.svg").write_bytes(picture)
    write_workbook([*page.tables, *page.folded], folder / f"{stem}.xlsx", page.heading, bill)
    write_page(page, folder / f"{stem}.html")


def _caution(document: Document, assumed: int) -> str:
    uses = f"Uses {assumed} assumed value{'s' * (assumed > 1)}, which this account lists"
    return ". ".join([*document.run.gaps[:1], *([uses] if assumed else [])])


def _work() -> None:
    gc.set_threshold(50_000)  # Nearly all that this process makes is freed without a search for cycles.
    parent, home, settings, (account, *statement), bills, folder = pickle.load(sys.stdin.buffer)
    with Site.open(home, settings=settings, check=False) as site:
        parties = Parties(site, Document(ACCOUNTS[account], *statement))
        for party, bill in bills.items():
            if os.getppid() != parent:  # It was killed, so another process may by now be writing this folder.
                return
            _write(parties, party, bill, folder)


if __name__ == "__main__":
    _work()
