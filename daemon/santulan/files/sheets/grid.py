"""The cells of a sheet or CSV as trimmed text, before anything is known of their meaning."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest

import polars as pl

from santulan.files.limits import MAX_COLUMNS, MAX_SHEET_CELLS, invalid

HEAD_ROWS = 60
_PADDING = " \t\n\r\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"

Line = tuple[int, list[str]]


@dataclass
class Grid:
    """Frames of `row` and the cells `0`, `1`, ...; a blank cell is null, and blank rows are left out.

    `first` holds the header. `separator` is empty for a sheet of a workbook. `merged` has the first row, last row
    and place of each merged cell. `longer_rows` gives the `row` and `commas` of those lines of the frame in hand
    that have more commas than a header row.
    """

    file: str
    first: pl.DataFrame
    rest: Iterator[pl.DataFrame] = field(default_factory=lambda: iter(()))
    separator: str = ""
    sheet: str = ""
    merged: Sequence[Sequence[int]] = ()
    longer_rows: Callable[[int], pl.DataFrame] = lambda _: pl.DataFrame()

    @property
    def head(self) -> list[Line]:
        return lines_of(self.first.head(HEAD_ROWS))

    def below(self, row: int, repeating: Iterable[int] = ()) -> Iterator[pl.DataFrame]:
        """At the `repeating` places, a cell that is merged down several rows is copied to each of those rows."""
        frame = self.first.filter(pl.col("row") > row)
        for place in repeating:
            spans = [(top, bottom) for top, bottom, at in self.merged if at == place and top < bottom]
            if spans and str(place) in frame.columns:
                frame = _repeated(frame, str(place), spans)
        return chain([frame], self.rest)


def _repeated(frame: pl.DataFrame, column: str, spans: list[tuple[int, int]]) -> pl.DataFrame:
    tops = pl.DataFrame(spans, schema=["row", "bottom"], orient="row").join(frame.select("row", cell=column), on="row")
    above = frame.select("row").join_asof(tops.sort("row"), on="row")
    shared = above.select(pl.when(pl.col("row") <= pl.col("bottom")).then("cell")).to_series()
    return frame.with_columns(pl.col(column).fill_null(shared))


def lines_of(frame: pl.DataFrame) -> list[Line]:
    return [(row, [cell or "" for cell in cells]) for row, *cells in frame.iter_rows()]


def frame_of(file: str, lines: Sequence[Line]) -> pl.DataFrame:
    width = max((len(cells) for _, cells in lines), default=0)
    check_size(file, len(lines), width)
    columns = zip_longest(*(cells for _, cells in lines), fillvalue="")
    series = [pl.Series(str(index), column, pl.String) for index, column in enumerate(columns)]
    return tidy_cells(pl.DataFrame([pl.Series("row", [row for row, _ in lines], pl.Int64), *series]))


def check_size(file: str, height: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise invalid(file, f"has more than the limit of {MAX_COLUMNS} columns: split it, or put one block on a row")
    if height * width > MAX_SHEET_CELLS:
        raise invalid(file, f"spans more than the limit of {MAX_SHEET_CELLS} cells: clear stray cells, or split it")


def tidy_cells(frame: pl.DataFrame) -> pl.DataFrame:
    if frame.width == 1:
        return frame.clear()
    cells = pl.exclude("row")
    trimmed = frame.with_columns(cells.str.strip_chars(_PADDING))
    return trimmed.with_columns(pl.when(cells != "").then(cells)).filter(pl.any_horizontal(cells.is_not_null()))


def letters(index: int) -> str:
    """A column's place, from 0, as a spreadsheet names it."""
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
