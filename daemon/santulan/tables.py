"""The one model of a table, which every report and statement is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import polars as pl

_UNITS = {unit.lower(): unit for unit in ("Rs", "Wh", "kWh", "MWh", "VArh", "kVArh", "MW", "kV", "Hz", "CT", "PT")}


@dataclass(frozen=True)
class Table:
    """Rows with a title. Numbers are integer or decimal columns, never floats; a null is an empty cell.

    Column names are what CSV and JSON print; `headings` are what people see in their place. `totals` names
    the columns that are summed in a last row for people, and `footer` holds labelled figures under the table.
    """

    name: str
    title: str
    rows: pl.DataFrame
    headings: Mapping[str, str] = field(default_factory=dict)
    totals: Sequence[str] = ()
    footer: Sequence[tuple[str, Decimal | int | str | None]] = ()
    notes: Sequence[str] = ()

    def heading(self, column: str) -> str:
        """The heading given, or else the column's name in words: `net_forward_mwh` is "Net forward MWh"."""
        words = " ".join(_UNITS.get(word, word) for word in column.split("_"))
        return self.headings.get(column, words[:1].upper() + words[1:])


def party_column(rows: pl.DataFrame) -> str | None:
    return next((name for name in ("entity", "party", "user", "customer") if name in rows.columns), None)


def only(rows: pl.DataFrame, party: str) -> pl.DataFrame:
    """One party's rows, where the rows name parties."""
    column = party_column(rows)
    if column is None or rows.is_empty():
        return rows
    general = "clause" in rows.columns  # A rule that names no entity holds for all.
    # A pooling station and its agency also see the shares of the station's generators.
    others = [name for name in ("pooling_station", "agency") if name in rows.columns]
    return rows.filter(pl.any_horizontal(pl.col(column, *others) == party).fill_null(general))


class Line(NamedTuple):
    """What a party receives (positive) or pays under one head. `pack` sets its terms of payment."""

    party: str
    head: str
    amount_paise: int
    pack: str
