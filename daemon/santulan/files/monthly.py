"""Reads a kind whose rows are for a month, which is held as its first day."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from santulan.errors import Problem
from santulan.files.parsed import Parsed, ReadOptions, refuse_problems
from santulan.files.reader import read_kind
from santulan.files.values.rows import shown
from santulan.files.values.times import parse_date
from santulan.kinds.model import Kind

_NOT_A_MONTH = "is not a month: write it like 2025-07, or give its first day"


def _first_day(cell: str) -> date | None:
    """2025-07, 07/2025, July 2025, Jul-25, or the first day that a spreadsheet makes of them."""
    written = cell
    if re.fullmatch(r"\d{4}[-/.]\d{1,2}", cell):
        written = f"{cell}-01"
    elif re.fullmatch(r"\d{1,2}[-/.]\d{4}|[A-Za-z]+[-/., ]+(\d{2}|\d{4})", cell):
        written = f"01-{cell}"
    try:
        day = parse_date(written)
    except ValueError:
        return None
    return day if day.day == 1 else None


def read_monthly(path: Path, kind: Kind, *, skip_invalid: bool, options: ReadOptions) -> Parsed:
    fields = [replace(field, type="text") if field.column == "date" else field for field in kind.fields]
    parsed = read_kind(path, replace(kind, fields=fields), skip_invalid=skip_invalid, options=options)
    cells = parsed.rows["date"]
    days = pl.Series("date", [_first_day(cell) for cell in cells], pl.Date)
    unread = zip(parsed.rows["row"].filter(days.is_null()), cells.filter(days.is_null()), strict=True)
    problems = [Problem(parsed.file, row, "month", f"{shown(cell)} {_NOT_A_MONTH}") for row, cell in unread]
    refuse_problems(problems, skip_invalid)
    return replace(
        parsed, rows=parsed.rows.with_columns(days).drop_nulls("date"), problems=[*parsed.problems, *problems]
    )
