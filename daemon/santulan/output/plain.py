"""Tables as CSV, JSON and terminal text."""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any, BinaryIO

import polars as pl

from santulan.blocks import IST, ZONE_NAME
from santulan.tables import Table
from santulan.text import CONTROL, CONTROL_IN_LINES, one_line
from santulan.units import indian

# A spreadsheet that opens a CSV runs a cell that starts with one of these.
_FORMULA_START = r"^([=+\-@\t\r])"
_PLAIN_NUMBER = r"^-?\d+(\.\d+)?$"


def stacked(tables: Sequence[Table]) -> Sequence[Table]:
    """Sheets of one form, such as Table B of several days, as one table whose first column says which sheet."""
    if len(tables) < 2 or any(table.rows.columns != tables[0].rows.columns for table in tables):
        return tables
    rows = pl.concat((t.rows.select(pl.lit(t.title).alias("sheet"), pl.all()) for t in tables), how="vertical_relaxed")
    return [Table(tables[0].name, tables[0].title, rows)]


def with_footers(tables: Sequence[Table]) -> Sequence[Table]:
    """Move the footers into last columns, for CSV and for a JSON list of rows, which have no other place for them.

    A figure is given in the last row of its sheet only, so that a column's sum over several sheets is right.
    """
    sheets = tables if len(stacked(tables)) == 1 else tables[:1]
    footers = [dict(sheet.footer) for sheet in sheets]
    frames = [sheet.rows for sheet in sheets]
    for label in dict.fromkeys(label for footer in footers for label in footer):
        name = "_".join(re.findall(r"[^\W_]+", label.lower().replace("%", "percent")))
        name = f"footer_{name}" if name in frames[0].columns else name
        values = [footer.get(label) for footer in footers]
        if any(isinstance(value, str) for value in values):
            values = [None if value is None else str(value) for value in values]
        column, last = pl.Series(values, strict=False), pl.int_range(pl.len()) == pl.len() - 1
        frames = [
            rows.with_columns(pl.when(last).then(pl.lit(value, column.dtype)).alias(name))
            for rows, value in zip(frames, column, strict=True)
        ]
    return [*(replace(s, rows=rows, footer=()) for s, rows in zip(sheets, frames, strict=True)), *tables[len(sheets) :]]


def write_csv(table: Table, out: BinaryIO, *, excel: bool = False, header: bool = True) -> None:
    """Plain numbers under the column names. Text that a spreadsheet would run gets a leading apostrophe.

    With `excel` the file starts with the UTF-8 mark. Without `header` the rows continue a file.
    """
    rows = table.rows.with_columns(
        pl.col(pl.Categorical, pl.Enum).cast(pl.String),
        pl.col(pl.Datetime("us", "*")).dt.convert_time_zone(ZONE_NAME),
    )
    text = pl.col(pl.String)
    guarded = pl.when(text.str.contains(_PLAIN_NUMBER)).then(text).otherwise(text.str.replace(_FORMULA_START, "'$1"))
    rows = rows.with_columns(guarded.str.replace_all(CONTROL_IN_LINES, " "))
    rows.write_csv(out, datetime_format="%Y-%m-%dT%H:%M:%S%:z", include_header=header, include_bom=excel and header)


def to_json(value: Any) -> str:
    """JSON in which a Decimal is a number with exactly its digits."""
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{to_json(str(key))}: {to_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(to_json, value)) + "]"
    if isinstance(value, date):
        value = (value.astimezone(IST) if isinstance(value, datetime) else value).isoformat()
    text = json.dumps(value, ensure_ascii=False)
    return re.sub(CONTROL, lambda found: f"\\u{ord(found[0]):04x}", text) if isinstance(value, str) else text


def json_rows(table: Table) -> str:
    return "[" + ",\n ".join(to_json(row) for row in table.rows.iter_rows(named=True)) + "]"


def json_document(tables: Sequence[Table]) -> str:
    """Several tables as one object, by name, each with its footer and notes."""
    parts = (
        f'{to_json(t.name)}: {{"title": {to_json(t.title)}, "footer": {to_json(dict(t.footer))}, '
        f'"notes": {to_json(list(t.notes))}, "rows":\n{json_rows(t)}}}'
        for t in tables
    )
    return "{" + ",\n".join(parts) + "}"


def cell_text(name: str, dtype: pl.DataType) -> pl.Expr:
    """A column as text for people: Indian digit grouping, Indian time, and no control character."""
    cell = pl.col(name)
    text: pl.Expr
    if dtype == pl.Boolean:
        text = pl.when(cell).then(pl.lit("yes")).when(~cell).then(pl.lit("no"))
    elif dtype == pl.Datetime:
        text = cell.dt.convert_time_zone(ZONE_NAME).dt.strftime("%Y-%m-%d %H:%M")
    elif dtype.is_numeric():
        # The digits before the last three whole ones go in twos, counted from the right.
        places = dtype.scale if isinstance(dtype, pl.Decimal) else 0
        plain, last = cell.cast(pl.String), places + bool(places) + 3
        leading = plain.str.head(-last).str.reverse().str.replace_all("[0-9]{1,2}", ",$0").str.reverse()
        text = leading + plain.str.tail(last)
    else:
        text = cell.cast(pl.String).str.replace_all(CONTROL, " ")
    return text.fill_null("").alias(name)


def for_people(value: object) -> str:
    """One value, as `cell_text` writes it."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | Decimal):
        return indian(value)
    if isinstance(value, datetime):
        return f"{value.astimezone(IST):%Y-%m-%d %H:%M}"
    return one_line(str(value))


def total_row(table: Table) -> list[Any] | None:
    """The sums that the table asks for. A column with no value at all has no total."""
    if not table.totals or table.rows.is_empty():
        return None
    sums = [
        column.sum() if column.name in table.totals and column.count() else None for column in table.rows.iter_columns()
    ]
    return ["Total" if sums[0] is None else sums[0], *sums[1:]]


def text_lines(table: Table) -> Iterator[str]:
    """Aligned columns of any width, for a pipe or a file."""
    yield for_people(table.title)
    if table.rows.height:
        yield from _aligned(table)
    elif not table.footer:
        yield "(none)"
    yield from footer_lines(table)


def footer_lines(table: Table) -> Iterator[str]:
    yield from (f"{one_line(label)}: {for_people(value) or 'not known'}" for label, value in table.footer)
    yield from map(for_people, table.notes)


def _aligned(table: Table) -> list[str]:
    total = total_row(table)
    bodies = table.rows.select(cell_text(*column) for column in table.rows.schema.items()).get_columns()
    sums = [for_people(value) for value in total or [None] * len(bodies)]
    headings = [table.heading(name) for name in table.rows.columns]
    widths = [
        max(1, body.str.len_chars().top_k(1).item(), len(summed), *map(len, heading.split()))
        for body, summed, heading in zip(bodies, sums, headings, strict=True)
    ]
    heads = [textwrap.wrap(h, w, break_on_hyphens=False) for h, w in zip(headings, widths, strict=True)]
    depth, padded = max(map(len, heads)), []
    for body, summed, head, width, dtype in zip(bodies, sums, heads, widths, table.rows.dtypes, strict=True):
        above = pl.Series([*[""] * (depth - len(head)), *head, "-" * width])
        cells = pl.concat([above, body, pl.Series(["-" * width, summed] if total else [], dtype=pl.String)])
        padded.append(cells.str.pad_start(width) if dtype.is_numeric() else cells.str.pad_end(width))
    lines = pl.select(pl.concat_str(padded, separator="  ").str.strip_chars_end())
    return lines.to_series().to_list()
