"""Tables as an XLSX workbook, with real numbers in the cells and users' text never run as a formula."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from santulan.blocks import IST
from santulan.errors import Refusal
from santulan.output.bill import Bill
from santulan.output.plain import for_people, total_row
from santulan.output.sheet_rows import commas_in, number_format, pack_in_memory, write_rows
from santulan.tables import Table

SHEET_ROWS = 1_048_576
_MOST_CELLS_IN_MEMORY = 500_000
_NAME_LENGTH = 31
_WIDEST = 60
_LINE_POINTS, _HEADING_POINTS, _TALLEST_POINTS = 15, 48, 409
_BOXED = {"border": 1, "border_color": "#BBBBBB"}


def write_workbook(tables: Sequence[Table], path: Path, heading: Sequence[str] = (), bill: Bill | None = None) -> None:
    """Tables of the same name go one below another on one sheet. `heading` opens each sheet. A `bill` comes first."""
    sheets: dict[str, list[Table]] = {}
    for table in tables:
        sheets.setdefault(table.name, []).append(table)
    for name, stacked in sheets.items():
        if sum(t.rows.height + len(t.footer) + len(t.notes) + 5 for t in stacked) + len(heading) > SHEET_ROWS:
            raise Refusal(f"{name} has more rows than a sheet holds: write CSV, or narrow it with --entity")
    with new_workbook(path) as book:
        if sum(table.rows.height * table.rows.width for table in tables) < _MOST_CELLS_IN_MEMORY:
            pack_in_memory(book)
        taken: set[str] = set()
        style = cache(lambda **properties: book.add_format({"valign": "top", **properties}))
        if bill:
            _Sheet(book.add_worksheet(_sheet_name("Bill", taken)), style).write_bill(bill)
        for name, stacked in sheets.items():
            _Sheet(book.add_worksheet(_sheet_name(name, taken)), style).write(heading, stacked)


@contextmanager
def new_workbook(path: Path) -> Iterator[Any]:
    """Zip the workbook in memory. On a full disk XlsxWriter would leave its own file open, and fail again later."""
    try:
        with xlsxwriter.Workbook(packed := BytesIO(), {"constant_memory": True}) as book:
            yield book
        path.write_bytes(packed.getbuffer())
    except (FileCreateError, OSError) as error:
        raise Refusal(f"{path} cannot be written: {error}") from None


def _sheet_name(name: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", name)[:_NAME_LENGTH] or "table"
    chosen, count = stem, 1
    while chosen.lower() in taken | {"history"}:
        count += 1
        chosen = f"{stem[: _NAME_LENGTH - 6]} {count}"
    taken.add(chosen.lower())
    return chosen


class _Sheet:
    def __init__(self, sheet: Any, style: Any) -> None:
        self.sheet, self.style, self.row = sheet, style, 0
        self.boxed = cache(partial(style, **_BOXED))

    def write(self, heading: Sequence[str], tables: Sequence[Table]) -> None:
        self.sheet.set_paper(9)  # A4
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)
        self.sheet.hide_gridlines(2)
        self.sheet.set_footer("&L&A&RPage &P of &N")
        totals = [total_row(table) for table in tables]
        self.widths = [max(widths) for widths in zip(*map(_widths, tables, totals), strict=False)]
        for column, width in enumerate(self.widths):
            self.sheet.set_column(column, column, width)
        for line in heading:
            self._text(line, font_color="#555555")
        if len(tables) == 1:
            self.sheet.freeze_panes(self.row + 2, 1)
        if all(table.rows.columns == tables[0].rows.columns for table in tables):
            self.sheet.repeat_rows(self.row + 1)
        breaks = []
        for table, total in zip(tables, totals, strict=True):
            self._table(table, total)
            self.row += 1
            breaks.append(self.row)
        self.sheet.set_h_pagebreaks(breaks[:-1])

    def write_bill(self, bill: Bill) -> None:
        self.sheet.set_paper(9)
        self.sheet.fit_to_pages(1, 0)
        self.sheet.hide_gridlines(2)
        self.widths = [24, 22, 20, 20, 20]
        for column, width in enumerate(self.widths):
            self.sheet.set_column(column, column, width)
        self._merged(0, bill.site, font_color="#555555")
        self._merged(0, bill.party, bold=True, font_size=15)
        for line in filter(None, (bill.title, bill.notice, bill.headline)):
            self._merged(0, line, bold=line != bill.title)
        if bill.amount_rs is not None:
            self._cell(0, "Amount, Rs", font_color="#555555")
            self._cell(1, bill.amount_rs, bold=True, font_size=14, align="left")
            self.row += 1
        self._pairs([("In words", bill.amount_in_words)] * bool(bill.amount_in_words) + [*bill.terms])
        for section in bill.sections:
            self.row += 1
            self._bill_row(section.title, section.headings, bold=True, bg_color="#DDE5EE")
            for row in section.rows:
                self._bill_row(row.label, row.figures, bold=row.total)
            for note in section.notes:
                self._merged(0, note, italic=True)
        self.row += 1
        self._pairs(bill.closing)

    def _pairs(self, pairs: Sequence[tuple[str, str]]) -> None:
        for label, text in pairs:
            self._cell(0, label, font_color="#555555")
            self._merged(1, text)

    def _bill_row(self, label: str, figures: Sequence[Any], **properties: Any) -> None:
        """The figures stand at the right, and the label runs into the empty cells before them."""
        cells = [label, *[None] * (len(self.widths) - len(figures) - 1), *figures]
        for column, value in enumerate(cells):
            self._cell(
                column, value, bottom=1, bottom_color="#BBBBBB", align="right" if column else "left", **properties
            )
        self.row += 1

    def _merged(self, first: int, text: str, **properties: Any) -> None:
        """Write a text across the columns from `first`, in a row that is tall enough for it."""
        style, size = self.style(text_wrap=True, **properties), properties.get("font_size", 11)
        lines = len(text) * size // max(11 * sum(self.widths[first:]), 1) + 1
        self.sheet.set_row(self.row, min(lines * (size + 4), _TALLEST_POINTS))
        if len(self.widths) > first + 1:
            self.sheet.merge_range(self.row, first, self.row, len(self.widths) - 1, "", style)
        self.sheet.write_string(self.row, first, for_people(text), style)
        self.row += 1

    def _text(self, text: str, **properties: Any) -> None:
        self._cell(0, text, **properties)
        self.row += 1

    def _table(self, table: Table, total: list[Any] | None) -> None:
        self._text(table.title, bold=True, font_size=13)
        headings = [table.heading(name) for name in table.rows.columns]
        self.sheet.set_row(self.row, max(_HEADING_POINTS, self._height(headings)))
        self._cells(headings, bold=True, text_wrap=True, align="center", bg_color="#DDE5EE")
        self._body(table.rows)
        if total:
            self._cells(total, bold=True, bg_color="#F2F2F2")
        for label, value in table.footer:
            self._cell(0, label)
            self._cell(self._column_past(len(label)), "not known" if value is None else value, bold=True)
            self.row += 1
        for note in table.notes:
            self._merged(0, note, italic=True)

    def _body(self, rows: pl.DataFrame) -> None:
        wraps = max(self.widths, default=0) > _WIDEST
        needed = map(self._height, rows.iter_rows()) if wraps else ()
        heights = [height if height > _LINE_POINTS else None for height in needed]
        write_rows(self.sheet, self.row, rows, self.boxed, heights)
        self.row += rows.height

    def _height(self, values: Sequence[Any]) -> int:
        """Of a row whose text wraps. Not every spreadsheet fits a row to its text on opening."""
        texts = ((value, width) for value, width in zip(values, self.widths, strict=False) if isinstance(value, str))
        lines = max((len(textwrap.wrap(text, width - 2)) for text, width in texts), default=1)
        return min(lines * _LINE_POINTS, _TALLEST_POINTS)

    def _column_past(self, characters: int) -> int:
        """The first column that a label of this length does not run into, and at least the one for most labels."""
        room = 0
        for column, width in enumerate(self.widths):
            room += width
            if room >= max(characters, 40):
                return column + 1
        return len(self.widths)

    def _cells(self, values: Sequence[Any], **properties: Any) -> None:
        for column, value in enumerate(values):
            self._cell(column, value, **_BOXED, **properties)
        self.row += 1

    def _cell(self, column: int, value: Any, **properties: Any) -> None:
        at = self.row, column
        if value is None:
            self.sheet.write_blank(*at, None, self.style(**properties))
        elif isinstance(value, int | Decimal) and not isinstance(value, bool):
            whole, _, fraction = f"{Decimal(value).copy_abs():f}".partition(".")
            shown = number_format(commas_in(len(whole)), len(fraction))
            self.sheet.write_number(*at, value, self.style(num_format=shown, **properties))
        elif isinstance(value, datetime):
            local = value.astimezone(IST).replace(tzinfo=None)
            self.sheet.write_datetime(*at, local, self.style(num_format="yyyy-mm-dd hh:mm", **properties))
        elif isinstance(value, date):
            self.sheet.write_datetime(*at, value, self.style(num_format="yyyy-mm-dd", **properties))
        else:
            self.sheet.write_string(*at, for_people(value), self.style(**properties))


def _widths(table: Table, total: list[Any] | None) -> list[int]:
    """Wide enough for every number, since a spreadsheet hides one that does not fit."""
    total = total or [None] * table.rows.width
    return [
        min(_WIDEST, max(9, _longest(column), len(for_people(summed)), *map(len, table.heading(column.name).split())))
        + 3
        for column, summed in zip(table.rows.iter_columns(), total, strict=True)
    ]


def _longest(column: pl.Series) -> int:
    candidates = (column.min(), column.max()) if column.dtype.is_numeric() else set(column.to_list())
    return max((len(for_people(value)) for value in candidates), default=0)
