"""Imports files: read, check against what is stored, and save, all or nothing."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import polars as pl

from santulan.accounts.deviation.load_prices import longest_price_reach
from santulan.accounts.engine.import_steps import Importing, Steps
from santulan.errors import InvalidFile, Problem, Refusal
from santulan.files.layouts.remarks import TOTAL, skipped_rows_note
from santulan.files.parsed import Parsed, ReadOptions
from santulan.files.reader import read_batches
from santulan.files.summary import Summary
from santulan.kinds import KINDS
from santulan.kinds.classes import with_classes
from santulan.kinds.inputs import PRICES, READINGS
from santulan.kinds.master import ENTITIES
from santulan.kinds.model import Kind
from santulan.site import Site
from santulan.store import differences, inputs, readings, runs
from santulan.store.changes import Journal
from santulan.store.conflicts import Counts, describe_columns
from santulan.store.runs import Statement
from santulan.tables import Table
from santulan.text import NAMES_SUGGESTED, nearest_name, one_line
from santulan.units import indian
from santulan.workflows import corrections
from santulan.workflows.imported import Imported
from santulan.workflows.record_imports import RecordImport, with_five_minute_meters
from santulan.workflows.subjects import SUBJECTS

__all__ = ["IMPORTS", "STEPS", "Imported", "import_files", "kinds_table"]

STEPS = {name: steps for subject in SUBJECTS for name, steps in subject.imports.items()}
IMPORTS = {name: kind.about for name, kind in KINDS.items()} | {n: s.about for n, s in STEPS.items() if s.about}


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
    progress: Callable[[Imported], None] | None = None,
    permit: Callable[[Kind, Parsed], None] | None = None,
) -> Imported:
    """Import files of one kind. A dry run does the same work, gives the same result, and then stores nothing.

    `progress` is called with the result so far, after each part of a file. `permit` sees each part as soon as it is
    read, and may refuse the import.
    """
    if name not in IMPORTS:
        raise Refusal(f"{name!r} is not a kind of file: the kinds are {', '.join(IMPORTS)}")
    reason = reason and one_line(reason)
    if reason is not None and not reason.strip():
        raise Refusal("the reason is blank: say why these values replace the stored ones")
    imported, short = Imported(), RecordImport()
    with suppress(_DryRun), site.journal() as journal:
        options = options or ReadOptions()
        if name == READINGS.name:
            options = with_five_minute_meters(journal.connection, options)
        work = Importing(site, journal.connection, options, reason, skip_invalid)
        for path in paths:
            for kind, read in _read(work, name, path):
                if permit:
                    permit(kind, read)
                parsed = _valid_rows(work, kind, _without_totals(work, kind, read), imported)
                key = parsed.file, kind.name
                counts = _save(work, journal, kind, parsed, imported, short)
                imported.counts[key] = imported.counts.get(key, Counts()) + counts
                imported.summaries.setdefault(key, Summary(kind)).add(parsed)
                notes = [f"{parsed.file}: {note}" if len(paths) > 1 else note for note in parsed.notes]
                imported.notes += [note for note in notes if note not in imported.notes]
                if progress:
                    progress(imported)
        imported.warnings += short.warnings()
        _describe_effects(work, journal, imported)
        if dry_run:
            raise _DryRun
    return imported


def _describe_effects(work: Importing, journal: Journal, imported: Imported) -> None:
    issued = runs.statements(work.connection) if journal.changes else []
    affected: set[Statement] = set()
    for change in journal.changes:
        if change.kind in KINDS:
            imported.corrected.add(differences.replaced_values(work.connection, KINDS[change.kind], change))
        affected.update(corrections.statements_affected(work.connection, change, issued))
    imported.affected = [statement for statement in issued if statement in affected]
    total = imported.total
    # Readings that are missing are entered with a reason too, so new ones are no surprise.
    by_hand = total.new and any(kind == READINGS.name for _, kind in imported.counts)
    if work.reason is not None and not (total.corrected or imported.corrected.count or by_hand):
        cause = "no row has the key of a stored row with another value" if total.new else "every value is as stored"
        imported.warnings.insert(0, f"--reason corrected nothing: {cause}")
    if count := total.conflicting:
        rows = "1 row differs" if count == 1 else f"{indian(count)} rows differ"
        imported.warnings.append(
            f"{rows} from values that came first, which remain in force. Import again with --reason to correct them"
        )
    imported.warnings = list(dict.fromkeys(imported.warnings))


def _read(work: Importing, name: str, path: Path) -> Iterable[tuple[Kind, Parsed]]:
    if read := STEPS.get(name, Steps()).read:
        return read(work, path)
    kind = with_classes(ENTITIES, work.site.rule_book().added_classes()) if name == ENTITIES.name else KINDS[name]
    batches = read_batches(path, kind, skip_invalid=work.skip_invalid, options=work.options)
    return ((KINDS[name], batch) for batch in batches)


def _without_totals(work: Importing, kind: Kind, parsed: Parsed) -> Parsed:
    """A valid row named Total is a record only if that name is stored, or the row names something else too."""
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


def _valid_rows(work: Importing, kind: Kind, parsed: Parsed, imported: Imported) -> Parsed:
    parsed, found = corrections.keep_absent_columns(work.connection, kind, parsed)
    if complete := STEPS.get(kind.name, Steps()).complete:
        completed = complete(work, parsed)
        imported.warnings += [note for note in completed.notes if note not in parsed.notes]
        parsed = replace(completed, notes=parsed.notes)
    rows, unknown = _known_rows(work, kind, parsed)
    found += unknown
    if work.reason is not None and not kind.fills:
        rows, disputed = _undisputed_rows(kind, parsed.file, rows)
        found += disputed
    if check := STEPS.get(kind.name, Steps()).check:
        # Several records may come from one row of a file, so a check sees them numbered singly.
        numbered = rows.with_columns(row=pl.int_range(1, pl.len() + 1))
        invalid = list(check(work, replace(parsed, rows=numbered)))
        found += [replace(problem, row=problem.row and rows["row"][problem.row - 1]) for problem in invalid]
        rows = rows.filter(~numbered["row"].is_in([problem.row or 0 for problem in invalid]))
    found = sorted(dict.fromkeys(found), key=lambda problem: problem.row or 0)
    if found and not work.skip_invalid:
        raise InvalidFile(found)
    imported.skipped += [*parsed.problems, *found]
    return replace(parsed, rows=rows)


def _undisputed_rows(kind: Kind, file: str, rows: pl.DataFrame) -> tuple[pl.DataFrame, list[Problem]]:
    """A correction cannot give one thing two values."""
    part = ["part"] * ("part" in rows.columns)  # Which of a block's 5-minute records a row is.
    keys = [*kind.key, *part]
    versions = rows.unique([*kind.schema, *part], keep="first", maintain_order=True)
    disputed = versions.filter(pl.len().over(keys) > 1).with_columns(first=pl.col("row").min().over(keys))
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
        names = inputs.names(work.connection, KINDS[other])
        known = pl.col(column).is_in(names).fill_null(True)
        header = next(field.header for field in kind.fields if field.column == column)
        unknown = rows.filter(~known).group_by(column).agg(pl.col("row").min(), count=pl.col("row").n_unique())
        for at, (name, row, count) in enumerate(unknown.sort("row").iter_rows()):
            more = f" (in {count} rows)" if count > 1 else ""
            cause = f"{name}{more} is not among the {other}: correct it, or import {other} first"
            cause += nearest_name(name, names) if at < NAMES_SUGGESTED else ""
            found.append(Problem(parsed.file, row, header, cause))
        rows = rows.filter(known) if unknown.height else rows
    return rows, found


def _save(
    work: Importing, journal: Journal, kind: Kind, parsed: Parsed, imported: Imported, short: RecordImport
) -> Counts:
    origin = work.site.origin(Path(parsed.file).name, work.reason)
    if kind is READINGS:
        rows = parsed.rows.join(readings.meter_ids(work.connection), on="meter", maintain_order="left")
        summed, rows = short.save(journal, rows, origin)
        counts = readings.save(journal, rows, origin)
        if counts.conflicting:
            imported.conflicting.add(differences.conflicting_readings(work.connection, rows))
        return counts + summed
    reach = longest_price_reach(work.site.rule_book()) if kind is PRICES else None
    result, steps = inputs.save(journal, kind, parsed.rows, origin, reach), STEPS.get(kind.name, Steps())
    if steps.saved:
        steps.saved(work, result)
    if result.conflicts.height:
        values = differences.differing_values(kind, result.conflicts)
        imported.conflicting.add(values.drop_nulls("new") if kind.fills else values)
    for warn in (corrections.reset_values, corrections.hidden_rows, corrections.names_differing_in_case):
        imported.warnings += warn(kind, result)
    return result.counts


def kinds_table() -> Table:
    def columns(kind: Kind) -> str:
        required = [f"{f.header} or {f.power}" if f.power else f.header for f in kind.fields if f.required]
        optional = [f.header for f in kind.fields if not f.required]
        return ", ".join(required + ([f"[{', '.join(optional)}]"] if optional else []))

    own_reader = {name for name, steps in STEPS.items() if steps.about}
    rows = [(name, about, None if name in own_reader else columns(KINDS[name])) for name, about in IMPORTS.items()]
    return Table("kinds", "Kinds of file", pl.DataFrame(rows, schema=["kind", "holds", "columns"], orient="row"))
