"""From a CSV, with any usual separator, to a grid that is read a piece at a time."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import BinaryIO

import polars as pl

from santulan.files.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_SHEET_CELLS, invalid
from santulan.files.sheets import text
from santulan.files.sheets.cut import check_last_line
from santulan.files.sheets.grid import HEAD_ROWS, Grid, Line, frame_of, tidy_cells

_SEPARATORS = "\t;|,"
_MANY_LINES = 8
_QUOTED = '"[^"]*"?'


def read_delimited(
    stream: BinaryIO, file: str, encoding: str | None, is_header: Callable[[str], bool], notes: list[str]
) -> Grid:
    pieces = text.pieces(stream, file, encoding, notes, end_last_line=False)
    first = next(pieces, "")
    if first.lstrip().startswith(("<", "%PDF", "{")):
        raise invalid(file, "is a web page, XML, JSON or PDF, not a table: open it and save it as CSV or XLSX")
    if declared := re.match(r'"?sep=([\t;|,])"?(?=\n|$)', first):  # Excel's own hint.
        separator, first = declared[1], first[declared.end() :]
    else:
        head = first[:MAX_LINE_BYTES].lstrip("\n").split("\n", HEAD_ROWS)[:HEAD_ROWS]
        separator = max(_SEPARATORS, key=lambda candidate: _fit(head, candidate, is_header))
    commas = _Commas(first[:MAX_LINE_BYTES])
    frames = _frames(chain([first], pieces), file, separator, commas, notes)
    grid = Grid(file, next(frames), frames, separator)
    return replace(grid, longer_rows=commas.longer_rows) if separator == "," else grid


@dataclass
class _Commas:
    """The file's head and the piece in hand, since a frame does not show how many blank cells end each row."""

    head: str
    piece: str = ""
    first_row: int = 1
    height: int = 0

    def longer_rows(self, header_row: int) -> pl.DataFrame:
        header = self.head.split("\n", header_row)[header_row - 1 : header_row]
        usual = re.sub(_QUOTED, "", "".join(header)).count(",")
        if not usual or header[0].count('"') % 2:
            return pl.DataFrame()
        # One count clears a large, clean piece. In a small one, typed by hand, a short row may hide a long one.
        if len(self.piece) > MAX_LINE_BYTES and self.piece.count(",") == usual * self.height:
            return pl.DataFrame()
        lines = pl.Series("line", [self.piece]).str.split("\n").explode(empty_as_null=False).to_frame()
        return lines.select(
            row=pl.int_range(self.first_row, self.first_row + lines.height),
            commas=pl.col("line").str.replace_all(_QUOTED, "").str.count_matches(",", literal=True),
        ).filter(pl.col("commas") > usual)


def _fit(head: list[str], separator: str, is_header: Callable[[str], bool]) -> tuple[int, int]:
    rows = [line.split(separator, MAX_COLUMNS) for line in head if separator in line]
    if (
        len(rows) == 1 and sum(map(bool, head)) > _MANY_LINES
    ):  # Only a heading has it, as `Date | Hour | Time Block` does.
        return 0, 1
    return max((sum(map(is_header, cells)) for cells in rows), default=0), len(rows)


def _frames(
    pieces: Iterator[str], file: str, separator: str, commas: _Commas, notes: list[str]
) -> Iterator[pl.DataFrame]:
    row = 1
    for written in _whole_rows(pieces):
        piece = written if written.endswith("\n") else written + "\n"
        commas.piece, commas.first_row, commas.height = piece, row, piece.count("\n")
        frame = _on_columns(piece, separator, row)
        if frame is None:
            frame = frame_of(file, _by_line(piece, file, separator, row))
        if piece != written:
            check_last_line(file, frame, separator, notes)
        yield frame
        row += commas.height


def _whole_rows(pieces: Iterator[str]) -> Iterator[str]:
    """Yield the same text, with a row whose quoted cell runs over a piece's end moved to the next piece."""
    piece = next(pieces)
    for following in pieces:
        end, quotes = len(piece), piece.count('"')
        while quotes % 2 and len(piece) - end < MAX_LINE_BYTES:
            start = piece.rfind("\n", 0, piece.rfind('"', 0, end)) + 1
            end, quotes = start, quotes - piece.count('"', start, end)
        if not end or len(piece) - end >= MAX_LINE_BYTES:
            end = len(piece)  # A stray quote, not a cell.
        yield piece[:end]
        piece = piece[end:] + following
    yield piece


def _on_columns(piece: str, separator: str, row: int) -> pl.DataFrame | None:
    """Split by Polars, if each line is one row and is quoted in the standard way."""
    if '"' in piece:
        standard = f'^(?:(?:"(?:[^"\n]|"")*"|[^"\n{separator}]*)[\n{separator}])*$'
        if not pl.Series([piece]).str.contains(standard).item():
            return None
    width = 1 + max(line.count(separator) for line in piece[:MAX_LINE_BYTES].split("\n", HEAD_ROWS)[:HEAD_ROWS])
    height = piece.count("\n")
    if width > MAX_COLUMNS or width * height > 2 * MAX_SHEET_CELLS:
        return None
    header = separator.join(map(str, range(width)))
    try:
        frame = pl.read_csv(
            f"{header}\n{piece}".encode(), separator=separator, infer_schema=False, truncate_ragged_lines=False
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.height != height:
        return None
    return tidy_cells(frame.select(pl.int_range(row, row + height, dtype=pl.Int64).alias("row"), pl.all()))


def _by_line(piece: str, file: str, separator: str, first_row: int) -> list[Line]:
    # Strict parsing, which finds a quote left open, would also refuse spaces after a closing quote.
    piece = re.sub(f'(?<=[^"\n{separator}]") +(?=[\n{separator}])', "", piece)
    reader = csv.reader(io.StringIO(piece), delimiter=separator, skipinitialspace=True, strict=True)
    lines, row = [], first_row
    try:
        for cells in reader:
            if cells:
                lines.append((row, cells))
            row = first_row + reader.line_num
    except csv.Error:
        cause = 'a quote (") is not closed where its cell ends, or the cell is too long: close or double the quote'
        raise invalid(file, cause, row) from None
    return lines
