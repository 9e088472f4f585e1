"""Fits tables to a terminal's width, without splitting or cutting any figure.

A table that is too wide first wraps its text. If that is not enough, a table of sentences is shown one record at a
time, and a table of figures is shown in parts that each repeat the columns that name a row.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import polars as pl
from rich.cells import cell_len

from santulan.output.plain import cell_text, footer_lines, for_people, total_row
from santulan.output.wrapping import wrap
from santulan.tables import Table

_GAP = "  "
_NARROWEST_TEXT = 24  # Text is not wrapped more narrowly than this.
_SENTENCE = 40  # Text longer than this reads badly in a narrow column.


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]
    total: str
    dtype: pl.DataType

    @cached_property
    def width(self) -> int:
        return max(1, *map(cell_len, {*self.cells, self.total, *self.heading.split()}))

    @cached_property
    def least_width(self) -> int:
        if self.dtype.is_numeric() or self.width <= _NARROWEST_TEXT:
            return self.width
        words = {word for cell in {*self.cells, self.heading} for word in cell.split()}
        return max(_NARROWEST_TEXT, *map(cell_len, words))

    def pad(self, text: str, width: int) -> str:
        room = " " * (width - cell_len(text))
        return room + text if self.dtype.is_numeric() else text + room


def fitted_lines(table: Table, width: int) -> Iterator[str]:
    """Lay a table out in lines of at most `width` cells."""
    yield from wrap(for_people(table.title), width)
    if table.rows.height:
        yield from _body(table, width)
    elif not table.footer:
        yield "(none)"
    for line in footer_lines(table):
        yield from wrap(line, width, "  ")


def _body(table: Table, width: int) -> Iterator[str]:
    texts = table.rows.select(cell_text(*column) for column in table.rows.schema.items())
    totals = total_row(table) or [None] * texts.width
    columns = [
        _Column(for_people(table.heading(name)), texts[name].to_list(), for_people(total), dtype)
        for (name, dtype), total in zip(table.rows.schema.items(), totals, strict=True)
    ]
    if _span([column.width for column in columns]) > width:
        columns = [column for column in columns if any(column.cells)] or columns[:1]
        shared = [c for c in columns[:-1] if texts.height > 1 and len({*c.cells}) == 1 and not c.dtype.is_numeric()]
        if shared and not _fits(columns, width):
            yield from _flow([f"{column.heading}: {column.cells[0]}" for column in shared], width, "")
            columns = [column for column in columns if column not in shared]
    if _fits(columns, width):
        yield from _grid(columns, width)
    elif texts.height == 1:
        yield from _single_record(columns, width)
    elif any(column.width > _SENTENCE for column in columns):
        yield from _records(columns, width)
    else:
        yield from _parts(columns, width)


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _fits(columns: Sequence[_Column], width: int) -> bool:
    return _span([column.least_width for column in columns]) <= width


def _grid(columns: Sequence[_Column], width: int) -> Iterator[str]:
    widths = [column.least_width for column in columns]
    for _ in range(width - _span(widths)):
        if wanting := [place for place, column in enumerate(columns) if widths[place] < column.width]:
            widths[min(wanting, key=widths.__getitem__)] += 1

    def line(cells: Sequence[str]) -> str:
        return _GAP.join(map(_Column.pad, columns, cells, widths)).rstrip()

    heads = [wrap(column.heading, room)[::-1] for column, room in zip(columns, widths, strict=True)]
    yield from map(line, [*zip_longest(*heads, fillvalue="")][::-1])
    rule = line(["-" * room for room in widths])
    yield rule
    for cells in zip(*(column.cells for column in columns), strict=True):
        yield from map(line, zip_longest(*map(wrap, cells, widths), fillvalue=""))
    if any(column.total and column.dtype.is_numeric() for column in columns):
        yield rule
        yield line([column.total for column in columns])


def _parts(columns: Sequence[_Column], width: int) -> Iterator[str]:
    """The parts are filled from the right, so that the last columns, which hold the result, end the table together."""
    keys = [columns[0]]
    for column in columns[1:-1]:
        named = len(set(zip(*(key.cells for key in keys), strict=True))) == len(column.cells)
        if named or isinstance(column.dtype, pl.Decimal) or not _fits([*keys, column], width // 2):
            break
        keys.append(column)
    parts: list[list[_Column]] = [[]]
    for column in reversed(columns[len(keys) :]):
        if not _fits([*keys, column], width):
            yield from _records(columns, width)
            return
        if not _fits([*keys, column, *parts[0]], width):
            parts.insert(0, [])
        parts[0].insert(0, column)
    for number, part in enumerate(parts, 1):
        if number > 1:
            yield f"\nThe same rows, part {number} of {len(parts)}"
        yield from _grid([*keys, *part], width)


def _single_record(columns: Sequence[_Column], width: int) -> Iterator[str]:
    room = min(max(cell_len(column.heading) for column in columns) + 1, width // 2)
    for column in columns:
        label = f"{column.heading}:"
        yield from wrap(f"{label}{' ' * (room - cell_len(label))} {column.cells[0]}", width, " " * (room + 1))


def _records(columns: Sequence[_Column], width: int) -> Iterator[str]:
    """Short fields share a line, and each sentence starts a line of its own."""
    for cells in zip(*(column.cells for column in columns), strict=True):
        fields = [(column, f"{column.heading}: {cell}") for column, cell in zip(columns, cells, strict=True) if cell]
        yield ""
        yield from _flow([text for column, text in fields if column.width <= _SENTENCE], width, "  ")
        for text in (text for column, text in fields if column.width > _SENTENCE):
            yield from wrap(f"  {text}", width, "    ")
    if totals := [f"{c.heading}: {c.total}" for c in columns if c.total and c.dtype.is_numeric()]:
        yield ""
        yield from _flow(["Total", *totals], width, "  ")


def _flow(fields: Sequence[str], width: int, indent: str) -> Iterator[str]:
    """Put as many whole fields on each line as fit."""
    lines: list[str] = []
    for text in fields:
        if lines and cell_len(joined := f"{lines[-1]} | {text}") <= width:
            lines[-1] = joined
        else:
            lines += wrap(indent * bool(lines) + text, width, indent)
    yield from lines
