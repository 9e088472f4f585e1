"""Builds a table from exact values, rounding each column once to the places that it shows."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl

from santulan.errors import Refusal
from santulan.tables import Table
from santulan.units import Exact, rounded

WH_PER_KWH = 1000
WH_PER_MWH = 10**6
PAISE_PER_CRORE = 10**9
_DIGITS = 30  # A decimal column holds 38, and its total must fit too.


class Column(NamedTuple):
    """A figure that is shown is the value over `per`: Wh given to an MWh column, or paise to one of rupees."""

    heading: str
    dtype: pl.DataType
    per: int = 1
    summed: bool = False

    def cell(self, value: Any) -> Any:
        if value is None or not isinstance(self.dtype, pl.Decimal):
            return value
        exact = Fraction(value) / self.per
        if abs(exact) >= 10 ** (_DIGITS - self.dtype.scale):
            raise Refusal(f"{self.heading} comes out impossibly large: check the units of the inputs")
        return rounded(exact, self.dtype.scale)


def text(heading: str) -> Column:
    return Column(heading, pl.String())


def count(heading: str) -> Column:
    return Column(heading, pl.Int64())


def day(heading: str = "Date") -> Column:
    return Column(heading, pl.Date())


def moment(heading: str) -> Column:
    return Column(heading, pl.Datetime("us", "UTC"))


def figure(heading: str, places: int = 2, *, per: int = 1, summed: bool = False) -> Column:
    return Column(heading, pl.Decimal(38, places), per, summed)


def mwh(heading: str, *, summed: bool = True) -> Column:
    return figure(f"{heading} (MWh)", 6, per=WH_PER_MWH, summed=summed)


def rs(heading: str, *, summed: bool = True) -> Column:
    return figure(f"{heading} (Rs)", per=100, summed=summed)


def crore(heading: str) -> Column:
    """Rounded parts need not add up to the rounded whole, so these have no total."""
    return figure(f"{heading} (Rs crore)", per=PAISE_PER_CRORE)


def in_mwh(energy_wh: Exact) -> Decimal:
    return rounded(Fraction(energy_wh) / WH_PER_MWH, 6)


def fraction_of(percent: Exact) -> Fraction:
    return Fraction(percent) / 100


def sheet(
    name: str,
    title: str,
    columns: Mapping[str, Column],
    rows: Iterable[Sequence[Any]],
    footer: Sequence[tuple[str, Decimal | int | str | None]] = (),
    notes: Sequence[str] = (),
) -> Table:
    cells = [[column.cell(value) for column, value in zip(columns.values(), row, strict=True)] for row in rows]
    frame = pl.DataFrame(
        [_series(key, column, [row[at] for row in cells]) for at, (key, column) in enumerate(columns.items())]
    )
    headings = {key: column.heading for key, column in columns.items()}
    # A total over an empty cell would pass a missing figure off as zero.
    totals = [key for key, column in columns.items() if column.summed and not frame[key].has_nulls()]
    return Table(name, title, frame, headings, totals, footer, notes)


def _series(name: str, column: Column, cells: list[Any]) -> pl.Series:
    if isinstance(column.dtype, pl.Datetime):
        cells = [int(cell.timestamp()) * 10**6 if isinstance(cell, datetime) else None for cell in cells]
    return pl.Series(name, cells, column.dtype)
