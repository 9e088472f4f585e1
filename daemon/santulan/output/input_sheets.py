"""Writes workbooks that `import` reads: the headers are in the first row, with nothing above or below the rows."""

from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from santulan.errors import Refusal
from santulan.kinds.model import Field, Kind
from santulan.output.workbook import SHEET_ROWS, new_workbook
from santulan.tables import Table
from santulan.text import safe_lines

_EXACT_DIGITS = 15  # A spreadsheet's number holds no more, so a longer figure is written as text.
_TEXT_TYPES = ("name", "text", "choice", "from", "until")
_PROMPT_CHARACTERS, _TITLE_CHARACTERS = 255, 32


def write_rows(kind: Kind, parts: Iterable[pl.DataFrame], path: Path) -> None:
    frames: list[pl.DataFrame] = []
    for part in parts:
        frames.append(part)
        if sum(frame.height for frame in frames) >= SHEET_ROWS:
            raise Refusal(f"{kind.name} have more rows than a sheet holds: write CSV, or give a period or --entity")
    with new_workbook(path) as book:
        _fill(_sheet(book, kind.name, kind), (row for frame in frames for row in frame.iter_rows()))


def write_template(kind: Kind, guide: Table, path: Path) -> None:
    """The example has a sheet of its own, so that it cannot be imported by mistake."""
    with new_workbook(path) as book:
        sheet = _sheet(book, kind.name, kind)
        for column, (field, text) in enumerate(zip(kind.fields, guide.rows["notes"], strict=True)):
            choices = ["yes", "no"] if field.type == "flag" else list(field.choices)
            # A pack may add choices, so another value draws only a warning.
            rule = {"validate": "list", "source": choices, "error_type": "warning"} if choices else {"validate": "any"}
            prompt = {"input_title": field.header[:_TITLE_CHARACTERS], "input_message": text[:_PROMPT_CHARACTERS]}
            sheet.data_validation(1, column, SHEET_ROWS - 1, column, rule | prompt)
        _guide(book, guide)


def _sheet(book: Any, name: str, kind: Kind) -> Any:
    sheet = book.add_worksheet(name[:31])
    sheet.freeze_panes(1, 0)
    for column, field in enumerate(kind.fields):
        sheet.set_column(column, column, _width(field), book.add_format({"num_format": _number_format(field)}))
        colour = "#F9DDA4" if field.required or field.headed else "#DDE5EE"
        sheet.write_string(0, column, field.header, book.add_format({"bold": True, "border": 1, "bg_color": colour}))
    return sheet


def _width(field: Field) -> int:
    return max(len(field.header) + 3, 20 if field.type in _TEXT_TYPES else 12)


def _number_format(field: Field) -> str:
    """Names are text, so that a spreadsheet neither shortens a long serial number nor drops its zeros."""
    return "@" if field.type in _TEXT_TYPES else "yyyy-mm-dd" if field.type == "date" else "General"


def _fill(sheet: Any, rows: Iterable[Sequence[Any]]) -> None:
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values):
            if isinstance(value, date):
                sheet.write_datetime(row, column, value)
            elif (
                isinstance(value, int | Decimal) and len(Decimal(value).normalize().as_tuple().digits) <= _EXACT_DIGITS
            ):
                sheet.write_number(row, column, value)
            elif value is not None:
                sheet.write_string(row, column, safe_lines(str(value)))


def _guide(book: Any, guide: Table) -> None:
    sheet = book.add_worksheet("Notes and example")
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    for column, width in enumerate((24, 10, 12, 20, 90)):
        sheet.set_column(column, column, width)
    sheet.write_string(0, 0, guide.title, book.add_format({"bold": True, "font_size": 13}))
    for row, text in enumerate(guide.notes, 1):
        sheet.write_string(row, 0, text)
    boxed = {"border": 1, "border_color": "#BBBBBB", "text_wrap": True, "valign": "top"}
    top, cell = len(guide.notes) + 2, book.add_format(boxed)
    headings = [guide.heading(name) for name in guide.rows.columns]
    sheet.write_row(top, 0, headings, book.add_format(boxed | {"bold": True, "bg_color": "#DDE5EE"}))
    for row, values in enumerate(guide.rows.iter_rows(), top + 1):
        sheet.set_row(row, 15 * (len(values[-1]) // 90 + 1))
        for column, text in enumerate(values):
            sheet.write_string(row, column, text, cell)
