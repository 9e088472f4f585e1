"""Imports files: read, check against what is stored, and save, all or nothing."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from santulan.accounts.engine.import_steps import Importing, Steps
from santulan.errors import InvalidFile, Problem, Refusal
from santulan.files.layouts.remarks import TOTAL, skipped_rows_note
from santulan.files.parsed import Parsed, ReadOptions
from santulan.files.reader import read_batches
from santulan.kinds import KINDS
from santulan.kinds.inputs import READINGS
from santulan.kinds.model import Kind
from santulan.site import Site
from santulan.store import inputs, readings
from santulan.store.changes import Journal
from santulan.store.conflicts import Counts, describe_columns
from santulan.tables import Table
from santulan.workflows.subjects import SUBJECTS

STEPS = {name: steps for subject in SUBJECTS for name, steps in subject.imports.items()}
IMPORTS = {name: kind.about for name, kind in KINDS.items()} | {n: s.about for n, s in STEPS.items() if s.about}


@dataclass
class Imported:
    counts: dict[tuple[str, str], Counts] = field(default_factory=dict)  # By file and kind.
    skipped: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def total(self) -> Counts:
        return sum(self.counts.values(), Counts())

    def table(self, title: str) -> Table:
        rows = [{"file": file, "kind": kind, **vars(counts)} for (file, kind), counts in self.counts.items()]
        return Table("import", title, pl.DataFrame(rows))


class _DryRun(Exception):
    """Unwinds the transaction."""


def import_files(
    site: Site,
    name: str,
    paths: Sequence[Path],
    *,
    reason: str | None = None,
    dry_run: bool = False,
    skip_invalid: bool = False,
    options: ReadOptions | None = None,
) -> Imported:
    if name not in IMPORTS:
        raise Refusal(f"{name!r} is not a kind of file: the kinds are {', '.join(IMPORTS)}")
    if reason is not None and not reason.strip():
        raise Refusal("the reason is blank: say why these values replace the stored ones")
    imported = Imported()
    with suppress(_DryRun), site.journal() as journal:
        work = Importing(site, journal.connection, options or ReadOptions(), reason, skip_invalid)
        for path in paths:
            for kind, read in _read(work, name, path):
                parsed = _without_totals(work, kind, read)
                rows = _valid_rows(work, kind, parsed, imported)
                counts = _save(work, journal, kind, rows, Path(parsed.file).name)
                key = parsed.file, kind.name
                imported.counts[key] = imported.counts.get(key, Counts()) + counts
                notes = [f"{parsed.file}: {note}" if len(paths) > 1 else note for note in parsed.notes]
                imported.notes += [note for note in notes if note not in imported.notes]
        if dry_run:
            raise _DryRun
    return imported


def _read(work: Importing, name: str, path: Path) -> Iterable[tuple[Kind, Parsed]]:
    if read := STEPS.get(name, Steps()).read:
        return read(work, path)
    batches = read_batches(path, KINDS[name], skip_invalid=work.skip_invalid, options=work.options)
    return ((KINDS[name], batch) for batch in batches)


def _without_totals(work: Importing, kind: Kind, parsed: Parsed) -> Parsed:
    """A sound row named Total is a record only if that name is stored, or the row names something else too."""
    naming = [field for field in kind.fields if field.required and field.type in ("name", "choice")]
    if not naming:
        return parsed
    label, *others = (field.column for field in naming)
    names = parsed.rows[label].unique()
    totals = set(names.filter(names.str.contains(TOTAL)))
    if totals and (other := dict(kind.refers).get(label)):
        totals -= set(inputs.names(work.connection, KINDS[other]))
    if not totals:
        return parsed
    total = pl.all_horizontal(pl.col(label).is_in(totals), *(~pl.col(name).str.contains(r"\pL") for name in others))
    lines = [(row, [name]) for row, name in parsed.rows.filter(total).select("row", label).iter_rows()]
    return replace(
        parsed, rows=parsed.rows.filter(~total), notes=parsed.notes + [skipped_rows_note(lines)] * bool(lines)
    )


def _valid_rows(work: Importing, kind: Kind, parsed: Parsed, imported: Imported) -> pl.DataFrame:
    rows, found = _known_rows(work, kind, parsed)
    if work.reason is not None and not kind.fills:
        rows, disputed = _undisputed_rows(kind, parsed.file, rows)
        found += disputed
    if check := STEPS.get(kind.name, Steps()).check:
        # Several records may come from one row of a file, so a check sees them numbered singly.
        numbered = rows.with_columns(row=pl.int_range(1, pl.len() + 1))
        unsound = list(check(work, replace(parsed, rows=numbered)))
        found += [replace(problem, row=problem.row and rows["row"][problem.row - 1]) for problem in unsound]
        rows = rows.filter(~numbered["row"].is_in([problem.row or 0 for problem in unsound]))
    found = sorted(dict.fromkeys(found), key=lambda problem: problem.row or 0)
    if found and not work.skip_invalid:
        raise InvalidFile(found)
    imported.skipped += [*parsed.problems, *found]
    return rows


def _undisputed_rows(kind: Kind, file: str, rows: pl.DataFrame) -> tuple[pl.DataFrame, list[Problem]]:
    """A correction cannot give one thing two values."""
    versions = rows.unique(list(kind.schema), keep="first", maintain_order=True)
    disputed = versions.filter(pl.len().over(kind.key) > 1).with_columns(first=pl.col("row").min().over(kind.key))
    later = disputed.filter(pl.col("row") != pl.col("first")).select(
        "row", "first", key=describe_columns(kind, kind.key)
    )
    found = [
        Problem(file, row, None, f"gives {key} another value than row {first}: keep one")
        for row, first, key in later.rows()
    ]
    return rows.join(disputed, on=list(kind.key), how="anti", nulls_equal=True, maintain_order="left"), found


def _known_rows(work: Importing, kind: Kind, parsed: Parsed) -> tuple[pl.DataFrame, list[Problem]]:
    """The rows whose meters, points and entities exist, and a problem for each name that does not."""
    rows, found = parsed.rows, []
    for column, other in kind.refers:
        known = pl.col(column).is_in(inputs.names(work.connection, KINDS[other])).fill_null(True)
        header = next(field.header for field in kind.fields if field.column == column)
        unknown = rows.filter(~known).group_by(column).agg(pl.col("row").min(), count=pl.col("row").n_unique())
        for name, row, count in unknown.iter_rows():
            more = f" (in {count} rows)" if count > 1 else ""
            cause = f"{name}{more} is not among the {other}: correct it, or import {other} first"
            found.append(Problem(parsed.file, row, header, cause))
        rows = rows.filter(known) if unknown.height else rows
    return rows, found


def _save(work: Importing, journal: Journal, kind: Kind, rows: pl.DataFrame, file: str) -> Counts:
    origin = work.site.origin(file, work.reason)
    if kind is READINGS:
        ids = readings.meter_ids(work.connection)
        return readings.save(journal, rows.join(ids, on="meter", maintain_order="left"), origin)
    result = inputs.save(journal, kind, rows, origin)
    if saved := STEPS.get(kind.name, Steps()).saved:
        saved(work, result)
    return result.counts


def kinds_table() -> Table:
    def columns(kind: Kind) -> str:
        required = [f"{f.header} or {f.power}" if f.power else f.header for f in kind.fields if f.required]
        optional = [f.header for f in kind.fields if not f.required]
        return ", ".join(required + ([f"[{', '.join(optional)}]"] if optional else []))

    own_reader = {name for name, steps in STEPS.items() if steps.read}
    rows = [(name, about, None if name in own_reader else columns(KINDS[name])) for name, about in IMPORTS.items()]
    return Table("kinds", "Kinds of file", pl.DataFrame(rows, schema=["kind", "holds", "columns"], orient="row"))
