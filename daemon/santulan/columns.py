"""Builds a table from exact values, rounding each column once to the places that it shows."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl

from santulan.errors import Refusal
from santulan.tables import Table
from santulan.units import Exact, decimals, rounded

WH_PER_KWH = 1000
WH_PER_MWH = 10**6
PAISE_PER_CRORE = 10**9
_DIGITS = 30  # A decimal column holds 38, and its total must fit too.
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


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


def rupee_column(heading: str, *, summed: bool = False) -> Column:
    """Paise shown as rupees, under a heading that names the unit itself."""
    return figure(heading, per=100, summed=summed)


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
    values = list(zip(*rows, strict=True)) or [()] * len(columns)
    frame = pl.DataFrame([_series(*column, cells) for column, cells in zip(columns.items(), values, strict=True)])
    headings = {key: column.heading for key, column in columns.items()}
    # A total over an empty cell would pass a missing figure off as zero.
    totals = [key for key, column in columns.items() if column.summed and not frame[key].has_nulls()]
    return Table(name, title, frame, headings, totals, footer, notes)


def _series(name: str, column: Column, values: Sequence[Any]) -> pl.Series:
    dtype = column.dtype
    if isinstance(dtype, pl.Datetime):
        return pl.Series(name, [value and (value - _EPOCH) // _MICROSECOND for value in values], dtype)
    if isinstance(dtype, pl.Decimal) and column.per == 10**dtype.scale and all(map(_is_small_integer, values)):
        # Paise shown as rupees need no rounding, so a long ledger is converted all at once.
        whole = pl.lit(pl.Series(values, dtype=pl.Int64))
        return pl.select(decimals(whole, dtype.scale).cast(dtype).alias(name)).to_series()
    return pl.Series(name, [column.cell(value) for value in values], dtype)


def _is_small_integer(value: object) -> bool:
    return value is None or (isinstance(value, int) and abs(value) < 2**63)
