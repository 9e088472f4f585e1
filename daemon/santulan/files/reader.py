"""The one table reader: any kind, from a CSV, a workbook or JSON, in any layout that is known."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from santulan.errors import InvalidFile, Problem
from santulan.files.day_sheets import chosen_sheets
from santulan.files.formats.delhi import find_delhi, read_delhi
from santulan.files.formats.exchange import find_exchange, read_exchange
from santulan.files.formats.portal import find_portal, read_portal
from santulan.files.formats.portal_json import read_portal_json
from santulan.files.layouts.headers import find_header, lacking, spellings
from santulan.files.layouts.long import read_long
from santulan.files.layouts.meter_sheet import find_meter_sheet, read_meter_sheet
from santulan.files.layouts.other_kinds import check_columns, check_first_lines
from santulan.files.layouts.wide import find_across, find_down, read_across, read_down
from santulan.files.layouts.wide_sheet import WideSheet
from santulan.files.limits import MAX_JSON_BYTES, invalid, is_zip, open_file, read_bytes, zip_members, zip_names
from santulan.files.parsed import NO_OPTIONS, UNIT_OPTIONS, Parsed, ReadOptions
from santulan.files.plausible import price_notes
from santulan.files.sheets.delimited import read_delimited
from santulan.files.sheets.grid import HEAD_ROWS, Grid
from santulan.files.sheets.json_text import is_json
from santulan.files.sheets.workbook import is_workbook
from santulan.files.values.cells import Conventions, plain_key
from santulan.files.values.rows import check_count
from santulan.kinds.inputs import PRICES, READINGS
from santulan.kinds.model import Kind

__all__ = ["Parsed", "ReadOptions", "read_batches", "read_file", "read_kind"]

_START_BYTES = 4096
# These say what they hold, so they are looked for under every kind, to be read or to be named.
_PUBLISHED_LAYOUTS = ((find_delhi, read_delhi), (find_portal, read_portal), (find_exchange, read_exchange))
_BARE_FIGURES = ((find_across, read_across), (find_down, read_down))
_WIDE_LAYOUTS = {
    **dict.fromkeys(("schedules", "declarations", "frequency"), _BARE_FIGURES),
    READINGS.name: ((find_meter_sheet, read_meter_sheet),),
}


def read_file(path: Path, kind: Kind, *, skip_invalid: bool = False, options: ReadOptions = NO_OPTIONS) -> Parsed:
    """A whole file. Any defect raises InvalidFile; with `skip_invalid`, only one that is not a single row's."""
    batches = list(read_batches(path, kind, skip_invalid=skip_invalid, options=options))
    return replace(
        batches[0],
        rows=pl.concat([batch.rows for batch in batches], how="diagonal"),
        problems=[problem for batch in batches for problem in batch.problems],
        notes=[note for batch in batches for note in batch.notes],
    )


def read_kind(path: Path, kind: Kind, *, skip_invalid: bool = False, options: ReadOptions = NO_OPTIONS) -> Parsed:
    """As `read_file`, with the `literal` option that programs which call this function rely on."""
    return read_file(path, kind, skip_invalid=skip_invalid, options=replace(options, literal=True))


def read_batches(
    path: Path, kind: Kind, *, skip_invalid: bool = False, options: ReadOptions = NO_OPTIONS
) -> Iterator[Parsed]:
    """A file in one or more parts, in bounded memory. InvalidFile may follow valid parts, so commit at the end."""
    path = Path(path)
    if options.unit not in (None, *UNIT_OPTIONS):
        raise invalid(path.name, f"--unit {options.unit} is not known: give one of {', '.join(UNIT_OPTIONS)}")
    notes: list[str] = []
    problems: list[Problem] = []
    shown_notes: set[str] = set()
    for batch in _parts(path, kind, options, notes):
        problems += batch.problems
        check_count(problems)
        if skip_invalid or not problems:
            warnings = price_notes(batch) if kind.name == PRICES.name else []
            fresh = [note for note in dict.fromkeys(notes + batch.notes + warnings) if note not in shown_notes]
            shown_notes.update(fresh)
            yield replace(batch, notes=fresh)
    if problems and not skip_invalid:
        raise InvalidFile(problems)


def _parts(path: Path, kind: Kind, options: ReadOptions, notes: list[str]) -> Iterator[Parsed]:
    with open_file(path) as stream:
        start = stream.read(_START_BYTES)
        stream.seek(0)
        if is_json(start):
            yield read_portal_json(read_bytes(path, MAX_JSON_BYTES), path.name, kind, options)
        elif is_zip(start) and (names := zip_names(path)) and all(name.lower().endswith(".json") for name in names):
            for name, content in zip_members(path, member_bytes=MAX_JSON_BYTES):
                yield read_portal_json(content, f"{path.name}: {name}" if names[1:] else path.name, kind, options)
        elif is_workbook(start):
            for grid, own_options in chosen_sheets(path, kind, options, partial(_fits, kind), notes):
                yield from _batches(grid, kind, own_options, notes)
        else:
            known = spellings(kind, options)
            grid = read_delimited(stream, path.name, options.encoding, lambda cell: plain_key(cell) in known, notes)
            if grid.first.is_empty():
                raise invalid(grid.file, f"is empty: it needs a header row and the rows of {kind.name}")
            if not find_header(grid, kind, options).places:
                check_first_lines(path.name, start.decode("latin-1").splitlines()[:HEAD_ROWS], kind.name)
            yield from _batches(grid, kind, options, notes)


def _batches(grid: Grid, kind: Kind, options: ReadOptions, notes: list[str]) -> Iterator[Parsed]:
    conventions = Conventions(grid.separator, options.decimal, options.times, notes)
    if kind.name == READINGS.name:
        conventions.five_minute_meters = options.five_minute_meters
    if layout := _wide_layout(WideSheet(grid, kind, options, conventions)):
        return iter([layout()])
    header = find_header(grid, kind, options)
    check_columns(grid, header, kind, options)
    if options.area and kind.name == PRICES.name:
        raise invalid(grid.file, "is not an export of the exchange, so it has no areas: leave --area out")
    return read_long(grid, header, kind, options, conventions)


def _wide_layout(sheet: WideSheet) -> Callable[[], Parsed] | None:
    plain = find_header(sheet.grid, sheet.kind, sheet.options).places
    figures = {name for field in sheet.kind.fields if field.type == "number" for name in (field.header, field.power)}
    if sheet.kind.name in _WIDE_LAYOUTS:
        figures = {sheet.value.header, sheet.value.power}
    if "block" in plain and figures & plain.keys() - {"revision"}:
        return None
    layouts = (*_PUBLISHED_LAYOUTS, *_WIDE_LAYOUTS.get(sheet.kind.name, ()))
    return next((partial(read, sheet, header) for find, read in layouts if (header := find(sheet))), None)


def _fits(kind: Kind, grid: Grid, options: ReadOptions) -> bool:
    sheet = WideSheet(grid, kind, options, Conventions())
    is_wide_kind = kind.name in (*_WIDE_LAYOUTS, PRICES.name)
    if is_wide_kind and _wide_layout(sheet):
        return True
    header = find_header(grid, kind, options)
    # A sheet of blocks may have its date in its title.
    return {field.header for field in lacking(header, kind, options)} <= (
        {"date"} if "block" in header.places else set()
    )
