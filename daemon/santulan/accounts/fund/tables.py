"""Lays out the fund's rows as tables, with paise shown as rupees."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import polars as pl

from santulan.calc.fund.letters_of_credit import Position
from santulan.tables import Table
from santulan.units import decimals


def _dtype(column: str) -> pl.DataType:
    if column.endswith(("_rs", "_id", "days_late")):
        return pl.Int64()
    if column.endswith("_at"):
        return pl.Datetime("us", "UTC")
    return pl.Date() if column.endswith(("date", "_on", "restore_by")) else pl.String()


def money_table(
    name: str,
    title: str,
    headings: Mapping[str, str],
    rows: Iterable[Sequence[Any]],
    *,
    totals: bool = True,
    footer: Sequence[tuple[str, Decimal | int | str | None]] = (),
    notes: Sequence[str] = (),
) -> Table:
    """A column's ending gives its type. Those that end in `_rs` are given in paise."""
    frame = pl.DataFrame(list(rows), {column: _dtype(column) for column in headings}, orient="row")
    money = [column for column in headings if column.endswith("_rs")]
    shown = frame.with_columns(decimals(column, 2).alias(column) for column in money)
    return Table(name, title, shown, headings, money if totals else (), footer, notes)


def lc_table(title: str, positions: Iterable[Position], notes: Sequence[str] = ()) -> Table:
    headings = {
        "entity": "Entity",
        "required_rs": "Required Rs",
        "held_rs": "Held Rs",
        "shortfall_rs": "Shortfall Rs",
        "expires_on": "Expires on",
        "drawn_rs": "Drawn, not restored Rs",
        "restore_by": "Restore by",
        "to_draw_rs": "Due to be drawn Rs",
        "working": "How the requirement is reached",
    }
    rows = (
        (
            *(p.entity, p.required_paise, p.held_paise, p.shortfall_paise, p.expires_on),
            *(p.drawn_paise, p.restore_by, p.to_draw_paise, p.working),
        )
        for p in positions
    )
    return money_table("lc", title, headings, rows, notes=notes)
