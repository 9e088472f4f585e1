"""Tables as cells of text, which the desk shows and keeps as the record of what was shown."""

from dataclasses import replace
from itertools import takewhile
from typing import TypedDict

from santulan.output.plain import cell_text, for_people, total_row
from santulan.tables import Table

_WIDE, _ANSWER = 9, "total_rs"
_KEYS = ("entity", "date", "block", "time")


class Grid(TypedDict):
    """`rows` are the table's rows from `start` on, of `count` in all. The `total` is of them all."""

    name: str
    title: str
    columns: list[str]
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    start: int
    count: int
    total: list[str]
    footer: list[list[str]]
    notes: list[str]


def grid(table: Table, most: int, start: int = 0) -> Grid:
    """Write at most `most` of a table's rows for people."""
    table = _answer_first(table)
    schema = table.rows.schema
    cells = table.rows.slice(start, most).select(cell_text(name, dtype) for name, dtype in schema.items())
    return Grid(
        name=table.name,
        title=for_people(table.title),
        columns=list(schema),
        headings=[table.heading(name) for name in schema],
        numeric=[dtype.is_numeric() for dtype in schema.values()],
        rows=[list(row) for row in cells.iter_rows()],
        start=start,
        count=table.rows.height,
        total=[for_people(value) for value in total_row(table) or ()] if table.rows.height > 1 else [],
        footer=[[label, for_people(value) or "not known"] for label, value in table.footer],
        notes=[for_people(note) for note in table.notes],
    )


def _answer_first(table: Table) -> Table:
    """Put a wide table's total beside its keys, where even a phone shows it, and drop its empty columns."""
    rows = table.rows
    if rows.width < _WIDE or _ANSWER not in rows.columns[1:] or not rows.height:
        return table
    keys = rows.columns[0], *takewhile(_KEYS.__contains__, rows.columns[1:])
    order = dict.fromkeys([*keys, _ANSWER, *(name for name in rows.columns if rows[name].count())])
    return replace(table, rows=rows.select(*order), totals=[name for name in table.totals if name in order])
