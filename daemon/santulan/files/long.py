"""The plain layout: a header row, then one record on each row."""

import re
from collections.abc import Iterator

import polars as pl

from santulan.errors import Problem
from santulan.files.cells import Conventions, squeezed
from santulan.files.grid import Grid, letters, lines_of
from santulan.files.headers import Header, check_header, supplied
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed, ReadOptions, listed
from santulan.files.rows import contradictions, shown, typed_rows
from santulan.kinds.model import Kind

_SUMMARY = re.compile(
    r"(grand|sub|day|daily|net)?(totals?|sum|average|avg|mean|min|minimum|max|maximum)(energy)?(in)?(mwh?|mus?)?|mwhr?"
)
_UNIT = re.compile("[km]?(wh?|varh)|mus?|hz|k?v|rs|percent|(rs|p|paise)(per)?[km]wh")
_REMARK = re.compile(r"[#*]|(notes?|source|remarks?|prepared|generated|printed|exported|page|end of)\b", re.IGNORECASE)


def is_summary(cell: str) -> bool:
    return _SUMMARY.fullmatch(squeezed(cell)) is not None


def is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return all(set(cell) <= set("-=_+") for cell in filled) or (len(filled) == 1 and bool(_REMARK.match(filled[0])))


def read_long(
    grid: Grid, header: Header, kind: Kind, options: ReadOptions, conventions: Conventions
) -> Iterator[Parsed]:
    conventions.notes += check_header(grid.file, header, kind, options)
    _check_unit(grid.file, header, kind, options)
    labels = {name: header.cells[place] for name, place in header.places.items()}
    given = supplied(kind, options)
    if grid.first["row"][-1] == header.row:
        conventions.notes.append("there are no rows under the header")
    for frame in grid.below(_last_header_row(grid, header)):
        named = {name: _cells(frame, place) for name, place in header.places.items()}
        named |= {name: named.get(name, pl.lit(None, pl.String)).fill_null(cell) for name, cell in given.items()}
        cells = frame.select("row", **named)
        parsed = typed_rows(grid.file, kind, cells, conventions, labels)
        problems = _overruns(grid, header, frame, conventions) + parsed.problems
        problems += contradictions(parsed, [name for name in given if name in labels], options)
        if not problems:
            yield parsed
            continue
        broken = frame.filter(pl.col("row").is_in([problem.row for problem in problems]))
        asides = {row for row, line in lines_of(broken) if _is_aside(line, header, kind)}
        if asides:
            rows = listed([str(row) for row in sorted(asides)])
            conventions.notes.append(f"rows with a total, a remark or the header again were passed over: {rows}")
        problems = sorted((each for each in problems if each.row not in asides), key=lambda each: each.row or 0)
        yield Parsed(grid.file, parsed.rows.join(broken, on="row", how="anti", maintain_order="left"), problems)


def _last_header_row(grid: Grid, header: Header) -> int:
    """A row of units under the header belongs to it, and must agree with it."""
    for row, cells in lines_of(grid.first.filter(pl.col("row") > header.row).head(1)):
        units = {name: squeezed(cells[place]) for name, place in header.places.items() if squeezed(cells[place])}
        if units and all(_UNIT.fullmatch(unit) for unit in units.values()):
            for name, unit in units.items():
                rate = name.endswith(("rate", "price")) and re.fullmatch("p(aise)?(per)?kwh", unit)
                if unit != name.rpartition("_")[2] and not rate:
                    label, written = header.cells[header.places[name]], cells[header.places[name]]
                    raise invalid(grid.file, f"{written!r} is not the unit of {name}: convert the figures", row, label)
            return row
    return header.row


def _cells(frame: pl.DataFrame, place: int) -> pl.Expr:
    return pl.col(str(place)) if str(place) in frame.columns else pl.lit(None, pl.String)


def _check_unit(file: str, header: Header, kind: Kind, options: ReadOptions) -> None:
    for field in kind.fields:
        other = field.header if options.unit == "mw" else field.power
        if field.power and options.unit and other in header.places:
            cause = f"contradicts --unit {options.unit}: leave the option out, or correct the header"
            raise invalid(file, cause, header.row, header.cells[header.places[other]])


def _overruns(grid: Grid, header: Header, frame: pl.DataFrame, conventions: Conventions) -> list[Problem]:
    """Cells under no header. In a CSV, those past the last header mean that a comma has split a value."""
    last = max(place for place, cell in enumerate(header.cells) if cell)
    problems: dict[int, Problem] = {}
    for place in range(frame.width - 1):
        if (place <= last and header.cells[place]) or not frame[str(place)].count():
            continue
        if place > last and grid.separator:
            for row, cell in frame.select("row", str(place)).drop_nulls().iter_rows():
                cause = f"{shown(cell)} is past the last header: quote any value with a {grid.separator!r} in it"
                problems.setdefault(row, Problem(grid.file, row, letters(place), cause + ", or add a header"))
        else:
            conventions.notes.append(f"column {letters(place)} has no header and was ignored")
    return list(problems.values())


def _is_aside(cells: list[str], header: Header, kind: Kind) -> bool:
    """Whether a row that is no sound record was never meant as one."""
    by_header = {name: cells[place] if place < len(cells) else "" for name, place in header.places.items()}
    if is_remark(cells):
        return True
    if all(squeezed(by_header[name]) == squeezed(header.cells[place]) for name, place in header.places.items()):
        return True
    # A row that is filled in like a record stays one, even that of an entity called Total.
    naming = [field for field in kind.fields if field.type != "number" and field.header in by_header]
    unlike = any(
        (field.required and not by_header[field.header])
        or (field.type in ("date", "block") and is_summary(by_header[field.header]))
        for field in naming
    )
    labels = [next(filter(None, cells)), *(by_header[field.header] for field in naming if field.type == "block")]
    dated = [by_header[field.header] for field in naming if field.type in ("date", "block")]
    return unlike and any(map(is_summary, labels + dated))
