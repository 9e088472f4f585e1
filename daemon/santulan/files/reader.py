"""The one table reader: any kind, from a CSV or a workbook, in any layout that is known."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from santulan.errors import InvalidFile, Problem
from santulan.files.formats.delhi import find_delhi, read_delhi
from santulan.files.formats.portal import find_portal, read_portal
from santulan.files.layouts.headers import find_header, lacking, spellings
from santulan.files.layouts.long import read_long
from santulan.files.layouts.wide import find_across, find_down, read_across, read_down
from santulan.files.layouts.wide_sheet import WideSheet
from santulan.files.limits import invalid, open_file
from santulan.files.parsed import NO_OPTIONS, Parsed, ReadOptions, listed
from santulan.files.sheets.delimited import read_delimited
from santulan.files.sheets.grid import Grid
from santulan.files.sheets.workbook import is_workbook, read_sheets
from santulan.files.values.cells import Conventions, squeeze_text
from santulan.files.values.rows import check_count
from santulan.kinds.inputs import FREQUENCY, SCHEDULES
from santulan.kinds.model import Kind

__all__ = ["Parsed", "ReadOptions", "read_batches", "read_kind"]

_WIDE_KINDS = (SCHEDULES.name, FREQUENCY.name)
_WIDE_LAYOUTS = (
    (find_delhi, read_delhi),
    (find_portal, read_portal),
    (find_across, read_across),
    (find_down, read_down),
)


def read_kind(path: Path, kind: Kind, *, skip_invalid: bool = False, options: ReadOptions = NO_OPTIONS) -> Parsed:
    """A whole file. Any defect raises InvalidFile; with `skip_invalid`, only one that is not a single row's."""
    batches = list(read_batches(path, kind, skip_invalid=skip_invalid, options=options))
    return replace(
        batches[0],
        rows=pl.concat([batch.rows for batch in batches]),
        problems=[problem for batch in batches for problem in batch.problems],
        notes=[note for batch in batches for note in batch.notes],
    )


def read_batches(
    path: Path, kind: Kind, *, skip_invalid: bool = False, options: ReadOptions = NO_OPTIONS
) -> Iterator[Parsed]:
    """A file in one or more parts, in bounded memory. InvalidFile may follow sound parts, so commit at the end."""
    path = Path(path)
    notes: list[str] = []
    problems: list[Problem] = []
    told: set[str] = set()
    with open_file(path) as stream:
        workbook = is_workbook(stream.read(8))
        stream.seek(0)
        if workbook:
            grid = _sheet(path, kind, options, notes)
        else:
            known = spellings(kind, options)
            grid = read_delimited(stream, path.name, options.encoding, lambda cell: squeeze_text(cell) in known, notes)
        if grid.first.is_empty():
            raise invalid(grid.file, f"is empty: it needs a header row and the rows of {kind.name}")
        conventions = Conventions(grid.separator, options.decimal, options.times, notes)
        for batch in _batches(grid, kind, options, conventions):
            problems += batch.problems
            check_count(problems)
            if skip_invalid or not problems:
                fresh = [note for note in dict.fromkeys(notes) if note not in told]
                told.update(fresh)
                yield replace(batch, notes=fresh)
    if problems and not skip_invalid:
        raise InvalidFile(problems)


def _batches(grid: Grid, kind: Kind, options: ReadOptions, conventions: Conventions) -> Iterator[Parsed]:
    sheet = WideSheet(grid, kind, options, conventions)
    if layout := _wide_layout(sheet):
        return iter([layout()])
    return read_long(grid, find_header(grid, kind, options), kind, options, conventions)


def _wide_layout(sheet: WideSheet) -> Callable[[], Parsed] | None:
    if sheet.kind.name not in _WIDE_KINDS:
        return None
    plain = find_header(sheet.grid, sheet.kind, sheet.options).places
    if "block" in plain and (sheet.value.header in plain or sheet.value.power in plain):
        return None
    return next((partial(read, sheet, header) for find, read in _WIDE_LAYOUTS if (header := find(sheet))), None)


def _sheet(path: Path, kind: Kind, options: ReadOptions, notes: list[str]) -> Grid:
    """The only sheet, the one named after the kind, or the only one that holds the kind."""
    grids = [grid for grid in read_sheets(path, options.sheet, notes) if not grid.first.is_empty()]
    if not grids:
        raise invalid(path.name, f"is empty: it needs a header row and the rows of {kind.name}")
    if len(grids) == 1:
        return grids[0]
    fitting = [grid for grid in grids if _fits(grid, kind, options)]
    chosen = [grid for grid in grids if squeeze_text(grid.sheet) == squeeze_text(kind.name)] or fitting
    if len(chosen) != 1:
        names = listed([grid.sheet for grid in chosen or grids])
        raise invalid(path.name, f"has several sheets that may hold {kind.name} ({names}): choose one with --sheet")
    others = listed([grid.sheet for grid in grids if grid is not chosen[0]])
    notes.append(f"sheet {chosen[0].sheet} was read, and not {others}; --sheet chooses another")
    return chosen[0]


def _fits(grid: Grid, kind: Kind, options: ReadOptions) -> bool:
    wide = _wide_layout(WideSheet(grid, kind, options, Conventions()))
    return wide is not None or not lacking(find_header(grid, kind, options), kind, options)
