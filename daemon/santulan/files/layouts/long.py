"""The plain layout: a header row, then one record on each row."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from santulan.errors import Problem
from santulan.files.layouts import titles
from santulan.files.layouts.column_units import with_units
from santulan.files.layouts.headers import ALIASES, Header, check_header, check_only_header, supplied
from santulan.files.layouts.remarks import (
    SERIAL_HEADERS,
    TOTAL,
    is_remark,
    is_remark_or_summary,
    is_summary,
    skipped_rows_note,
)
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed, ReadOptions, listed
from santulan.files.sheets.grid import Grid, letters, lines_of
from santulan.files.values import times
from santulan.files.values.cells import Conventions, plain_key
from santulan.files.values.rows import contradictions, shown, typed_rows
from santulan.kinds.model import Kind

# An amount in a merged cell is not each row's, as a name, a ratio or a rate is.
_AMOUNTS = ("_mwh", "_wh", "_varh", "_rs")


def read_long(
    grid: Grid, header: Header, kind: Kind, options: ReadOptions, conventions: Conventions
) -> Iterator[Parsed]:
    options = _with_titles(grid, header, kind, options, conventions.notes)
    conventions.notes += check_header(grid.file, header, kind, options)
    check_only_header(grid, header, kind, options)
    conventions.stamped, top_row = header.is_stamped, header.row
    under = with_units(grid, header, kind, options, conventions)
    header = replace(under, row=top_row)
    titles.check_units(grid.file, titles.above(grid, header.row), header.places, conventions.units)
    labels = {name: header.cells[place] for name, place in header.places.items()}
    given = supplied(kind, options)
    if grid.first["row"][-1] == header.row:
        conventions.notes.append("there are no rows under the header")
    repeating = [place for name, place in header.places.items() if not name.endswith(_AMOUNTS)]
    for whole in grid.below(under.row, repeating):
        frame = _without_numbered_totals(whole, header, conventions.notes)
        _check_unit_column(grid.file, header, frame, conventions)
        named = {name: _cells(frame, place) for name, place in header.places.items()}
        named |= {name: named.get(name, pl.lit(None, pl.String)).fill_null(cell) for name, cell in given.items()}
        cells = frame.select("row", **named)
        parsed = typed_rows(grid.file, kind, cells, conventions, labels)
        _check_whole_days(parsed, header, kind, conventions.notes)
        overruns = _split_figures(grid, header, frame, kind) + _overruns(grid, header, frame, conventions)
        problems = list({problem.row: problem for problem in overruns}.values())
        problems += parsed.problems + span_problems(grid.file, header, frame) + _debits(grid.file, header, frame)
        problems += contradictions(parsed, [name for name in given if name in labels], options)
        if not problems:
            yield parsed
            continue
        broken = frame.filter(pl.col("row").is_in([problem.row for problem in problems]))
        skipped = {
            row: line
            for row, line in lines_of(broken)
            if is_remark_or_summary(line, header, kind) or _sums_the_rows(line, header, kind, parsed, conventions)
        }
        if skipped:
            remarks = titles.title_words(line for line in skipped.items() if is_remark(line[1]))
            titles.check_units(grid.file, titles.above(grid, header.row) + remarks, header.places, conventions.units)
            conventions.notes.append(skipped_rows_note(skipped.items()))
        problems = sorted((each for each in problems if each.row not in skipped), key=lambda each: each.row or 0)
        rows = parsed.rows.join(broken, on="row", how="anti", maintain_order="left")
        yield replace(parsed, rows=rows, problems=problems)


def _with_titles(grid: Grid, header: Header, kind: Kind, options: ReadOptions, notes: list[str]) -> ReadOptions:
    unsaid = {field.header for field in kind.fields} - header.places.keys()
    if "date" in unsaid:
        given, options = options.date, titles.with_date(grid, header.row, options, notes)
        if "block" not in header.places:  # Over a list, such as receipts, a date may be that of its printing.
            options = replace(options, date=given)
        if options.date != given:
            notes.append(f"the date, {options.date}, was taken from the title")
    return titles.with_revision(grid, header.row, options, notes) if "revision" in unsaid else options


def _check_whole_days(parsed: Parsed, header: Header, kind: Kind, notes: list[str]) -> None:
    """Without a column of blocks a row holds for its whole day, unless an unread column tells the rows apart."""
    if "block" not in kind.schema or "block" in header.places or parsed.rows.is_empty():
        return
    if header.others and parsed.rows.unique(list(kind.schema)).select(kind.key).is_duplicated().any():
        unread = listed([header.cells[place] for place in header.others])
        cause = f"is missing, but a day has several rows: if {unread} has the blocks, head it block"
        raise invalid(parsed.file, cause, header.row, "block")
    if any(field.required and field.power for field in kind.fields):
        notes.append("there is no block column, so each figure holds for every block of its day")


def _sums_the_rows(line: list[str], header: Header, kind: Kind, parsed: Parsed, conventions: Conventions) -> bool:
    """Say whether a row is labelled Total, and its figures are the sums of the valid rows."""
    if not re.match(TOTAL, next(filter(None, line))):
        return False
    cells = {name: [line[place] or None] for name, place in header.places.items() if place < len(line)}
    figures = replace(kind, fields=[f for f in kind.fields if f.type == "number" and f.header in cells], checks=())
    frame = pl.DataFrame(cells, dict.fromkeys(cells, pl.String)).with_columns(row=0)
    total = typed_rows(parsed.file, figures, frame, replace(conventions, notes=[])).rows.drop("row")
    return total.width > 0 and total.equals(parsed.rows.select(pl.col(total.columns).sum()))


def _without_numbered_totals(frame: pl.DataFrame, header: Header, notes: list[str]) -> pl.DataFrame:
    """Skip rows that have Total as their serial number, because all their other cells may be valid."""
    if plain_key(header.cells[0]) not in ("", *SERIAL_HEADERS) or "0" not in frame.columns:
        return frame
    numbered = frame["0"].str.contains("^[0-9]")
    words = frame["0"].filter(~numbered).unique()
    if not numbered.any() or words.is_empty():
        return frame
    total = pl.col("0").is_in([word for word in words if is_summary(word)]).fill_null(False)
    if totals := lines_of(frame.filter(total)):
        notes.append(skipped_rows_note(totals))
    return frame.filter(~total)


def _check_unit_column(file: str, header: Header, frame: pl.DataFrame, conventions: Conventions) -> None:
    for place in header.others:
        if plain_key(header.cells[place]) in titles.UNIT_HEADERS:
            units = frame.select("row", unit=_cells(frame, place)).drop_nulls()
            for row, unit in units.unique("unit", keep="first", maintain_order=True).iter_rows():
                titles.check_units(file, [(row, unit)], header.places, conventions.units)


def _debits(file: str, header: Header, frame: pl.DataFrame) -> list[Problem]:
    """A bank's statement may have one column of amounts, and mark beside it those that were paid out."""
    cause = "marks a debit, which is not money received: take the row out, or give --skip-invalid"
    return [
        Problem(file, row, header.cells[place], cause)
        for place in (header.others if {"reference", "amount_rs"} <= header.places.keys() else [])
        for row in frame.filter(_cells(frame, place).str.contains(r"(?i)^(d|dr\.?|debit)$"))["row"]
    ]


def span_problems(file: str, header: Header, body: pl.DataFrame) -> list[Problem]:
    """Return rows whose block number and span of time disagree."""
    problems = []
    for place in header.others if "block" in header.places else []:
        if plain_key(header.cells[place]) in ALIASES["block"]:
            pairs = body.select("row", label=_cells(body, header.places["block"]), span=_cells(body, place))
            for label, span, rows in pairs.drop_nulls().group_by("label", "span").agg("row").iter_rows():
                try:
                    agreed = times.parse_block(label) == times.parse_block(span)
                except ValueError:
                    continue
                if not agreed:
                    cause = f"{span!r} is not block {label}: correct one of them"
                    problems += [Problem(file, row, header.cells[place], cause) for row in rows]
    return problems


def _cells(frame: pl.DataFrame, place: int) -> pl.Expr:
    return pl.col(str(place)) if str(place) in frame.columns else pl.lit(None, pl.String)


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


def _split_figures(grid: Grid, header: Header, frame: pl.DataFrame, kind: Kind) -> list[Problem]:
    """Return rows in which an unquoted 1,234.5 has pushed only a blank past the last header."""
    longer = grid.longer_rows(header.row)
    if longer.is_empty():
        return []
    numbers = {name for field in kind.fields if field.type == "number" for name in (field.header, field.power)}
    split = [
        pl.when(
            _cells(frame, place).str.contains("^-?[1-9][0-9]{0,2}$"),
            _cells(frame, place + 1).str.contains(r"^([0-9]{2}|[0-9]{3}(\.[0-9]+)?)$"),
        ).then(pl.lit(header.cells[place]))
        for name, place in header.places.items()
        if name in numbers
    ]
    rows = frame.join(longer, on="row").select("row", "commas", label=pl.coalesce(*split, pl.lit(None, pl.String)))
    # One such row without a figure that could be split shows that the file just ends its rows with commas.
    suspects = rows.filter(pl.col("label").is_not_null().all().over("commas"))
    cause = "may be split at a comma, as the row has more cells than the header: quote the figure, or drop the comma"
    return [Problem(grid.file, row, label, cause) for row, _, label in suspects.iter_rows()]
