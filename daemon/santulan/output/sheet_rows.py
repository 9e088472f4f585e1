"""Writes the rows of a table straight into a worksheet's XML.

A week's workbook has tens of thousands of cells, and XlsxWriter spends most of its time on making each one an object.
This is the only module that uses its private parts. The worksheet must be in constant-memory mode.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from typing import Any
from xml.sax.saxutils import escape

import polars as pl

from santulan.blocks import IST
from santulan.output.plain import for_people

MOST_COMMAS = 7
_LONGEST_CELL = 32_767
_DAY_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001  A sheet's times have no zone.
# A spreadsheet decodes _x0041_ as a letter, and XML allows neither of the two other characters.
_NEEDS_CODE = re.compile("_(?=x[0-9A-Fa-f]{4}_)|[\ufffe\uffff]")


def number_format(commas: int, places: int) -> str:
    """Indian grouping. A format cannot group by twos, so it spells out as many commas as a number needs."""
    return "##\\," * commas + "##0" + ("." + "0" * places if places else "")


def commas_in(whole_digits: int) -> int:
    return min(max(whole_digits - 2, 0) // 2, MOST_COMMAS)


def pack_in_memory(book: Any) -> None:
    """Spare a workbook the temporary file for each of its parts. As an option, this would end constant-memory mode."""
    book.in_memory = True


def write_rows(
    sheet: Any,
    first_row: int,
    rows: pl.DataFrame,
    style: Callable[..., Any],
    heights: Sequence[int | None] | None = None,
) -> None:
    """Write the rows from `first_row`, which counts from 0. `style` gives the format of some properties."""
    if rows.is_empty():
        return
    last_row = first_row + rows.height - 1
    sheet._check_dimensions(last_row, rows.width - 1)
    sheet._write_single_row(last_row + 1)  # The row before these is still in memory.
    columns = [_cells(column, lambda **given: style(**given)._get_xf_index()) for column in rows.iter_columns()]
    tall = [f' ht="{height}" customHeight="1"' if height else "" for height in heights or [None] * rows.height]
    numbered = enumerate(zip(tall, map("".join, zip(*columns, strict=True)), strict=True), first_row + 1)
    sheet.fh.write("".join([f'<row r="{number}"{height}>{cells}</row>' for number, (height, cells) in numbered]))


def _cells(column: pl.Series, style: Callable[..., int]) -> list[str]:
    plain = style(text_wrap=True)
    blank = f'<c s="{plain}"/>'
    if not column.dtype.is_numeric():
        values = column.to_list()
        cells = {value: _other_cell(value, plain, style) for value in set(values) - {None}}
        return [cells.get(value, blank) for value in values]
    places = column.dtype.scale if isinstance(column.dtype, pl.Decimal) else 0
    texts = column.cast(pl.String).to_list()
    sizes = [len(text) - (text[0] == "-") if text else 0 for text in texts]
    opening = {
        size: f'<c s="{style(num_format=number_format(commas_in(size - places - bool(places)), places))}"><v>'
        for size in set(sizes) - {0}
    }
    return [f"{opening[size]}{text}</v></c>" if size else blank for size, text in zip(sizes, texts, strict=True)]


def _other_cell(value: object, plain: int, style: Callable[..., int]) -> str:
    if isinstance(value, datetime):
        days = (value.astimezone(IST).replace(tzinfo=None) - _DAY_ZERO) / timedelta(days=1)
        return f'<c s="{style(num_format="yyyy-mm-dd hh:mm")}"><v>{days!r}</v></c>'
    if isinstance(value, date):
        return f'<c s="{style(num_format="yyyy-mm-dd")}"><v>{(value - _DAY_ZERO.date()).days}</v></c>'
    text = _NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(for_people(value)[:_LONGEST_CELL]))
    return f'<c s="{plain}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
