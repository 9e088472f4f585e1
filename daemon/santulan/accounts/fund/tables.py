"""Lays out the fund's rows as tables, with paise shown as rupees."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from santulan.calc.fund.letters_of_credit import Position
from santulan.columns import Column, count, day, moment, rupee_column, sheet, text
from santulan.tables import Table


def _column(name: str, heading: str, *, summed: bool) -> Column:
    if name.endswith("_rs"):
        return rupee_column(heading, summed=summed)
    if name.endswith(("_id", "days_late")):
        return count(heading)
    if name.endswith("_at"):
        return moment(heading)
    return day(heading) if name.endswith(("date", "_on", "restore_by")) else text(heading)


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
    """Build a `sheet` whose columns take their types from their names. Those that end in `_rs` are given in paise."""
    columns = {column: _column(column, heading, summed=totals) for column, heading in headings.items()}
    return sheet(name, title, columns, rows, footer, notes)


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
