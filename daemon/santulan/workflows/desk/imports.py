"""Uploads and typed rows as proposals. Both go through the same import as the command's files."""

import csv
import tempfile
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import IO

import polars as pl

from santulan.errors import Refusal
from santulan.files.parsed import ReadOptions, listed
from santulan.files.plausible import WARNING
from santulan.site import Site
from santulan.store import proposals
from santulan.store.proposals import Proposal
from santulan.store.users import User
from santulan.tables import Table
from santulan.units import indian
from santulan.workflows.desk.effects import Effect, acting
from santulan.workflows.desk.own_meters import refuse_other_meters
from santulan.workflows.desk.proposals import Request, file_name, one_line
from santulan.workflows.desk.users import Forbidden
from santulan.workflows.importing import IMPORTS, import_files

_OF_ENTITIES = ("readings", "sem", "registers")
_SHOWN_SKIPPED = 50


def kinds_open_to(user: User) -> dict[str, str]:
    return {name: about for name, about in IMPORTS.items() if user.entity is None or name in _OF_ENTITIES}


def upload(
    user: User,
    kind: str,
    files: Sequence[tuple[str, IO[bytes]]],
    reason: str | None = None,
    options: Mapping[str, str | int | None] | None = None,
    skip_invalid: bool = False,
) -> Request:
    """Ask to import files. `options` are fields of ReadOptions. With a reason it is a correction."""
    if kind not in IMPORTS:
        raise Refusal("choose what the files hold")
    if user.entity and (kind not in _OF_ENTITIES or reason or skip_invalid):
        raise Forbidden("an entity may only send its meters' files: to have a value corrected, raise an objection")
    names = [file_name(name) for name, _ in files]
    if len(set(names)) < len(names):
        raise Refusal("two of the files have the same name: rename one, or send them one at a time")
    details = {"kind": kind, "options": dict(options or {}), "skip_invalid": skip_invalid}
    title = f"{'Correct' if reason else 'Import'} {kind} from {listed(names, 3)}"
    return Request("import", title, details, reason and one_line(reason), bool(reason), files)


def typed(kind: str, title: str, row: Mapping[str, str], reason: str | None = None) -> Request:
    """Ask to import one row that was typed into a form."""
    details = {"kind": kind, "options": {}, "skip_invalid": False, "row": list(row.items())}
    return Request("import", one_line(title, "values"), details, reason and one_line(reason), bool(reason))


def run_import(site: Site, proposal: Proposal) -> Effect:
    details = proposal.details
    options = dict(details["options"])
    if "date" in options:
        options["date"] = date.fromisoformat(options["date"])
    with tempfile.TemporaryDirectory() as folder:
        done = import_files(
            acting(site, proposal),
            details["kind"],
            _write_files(site, proposal, Path(folder)),
            reason=proposal.reason,
            skip_invalid=details["skip_invalid"],
            options=ReadOptions(**options),
            permit=partial(refuse_other_meters, site, proposal.entity) if proposal.entity else None,
        )
    skipped = [f"Skipped: {problem}" for problem in done.skipped[:_SHOWN_SKIPPED]]
    if len(done.skipped) > _SHOWN_SKIPPED:
        skipped.append(f"In all, {indian(len(done.skipped))} rows are skipped.")
    counts = ", ".join(f"{indian(count)} {name}" for name, count in vars(done.total).items() if count) or "none"
    doubts = [note for note in done.notes if WARNING in note]
    tables, summary = done.tables("Rows"), [*done.read_as, *(note for note in done.notes if note not in doubts)]
    if "row" in details:
        tables, summary = [Table("typed", "As typed", pl.DataFrame([dict(details["row"])])), *tables], []
    return Effect(f"Done. Rows: {counts}.", summary, tables, [*doubts, *done.warnings, *skipped])


def _write_files(site: Site, proposal: Proposal, folder: Path) -> list[Path]:
    if "row" in proposal.details:
        with (path := folder / "the desk").open("w", encoding="utf-8", newline="") as typed_file:
            csv.writer(typed_file).writerows(zip(*proposal.details["row"], strict=True))
        return [path]
    with site.database.connection() as connection:
        stored = proposals.files(connection, proposal.proposal_id)
        for each in stored:
            with (folder / each.name).open("wb") as file:
                file.writelines(proposals.file_parts(connection, proposal.proposal_id, each.position))
    return [folder / each.name for each in stored]
