"""Exact arithmetic on energy and money, for single values and for columns.

Columns hold scaled integers, with the unit in the name: `_milliwh`, `_wh`, `_varh`, `_paise`,
`_millipaise` (a rate per kWh), `_millihz`, `_v`, `_kw`. Rounding is half away from zero.
"""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import TypeVar

import polars as pl

Exact = int | Decimal | Fraction
Key = TypeVar("Key")

RUPEES_PER_CRORE = 10**7


def nearest(value: Exact) -> int:
    exact = Fraction(value)
    size = (2 * abs(exact.numerator) + exact.denominator) // (2 * exact.denominator)
    return size if exact >= 0 else -size


def unscaled(value: int, places: int) -> Decimal:
    """A scaled integer as a decimal: 12345 with 2 places is 123.45."""
    return Decimal(f"{value}e-{places}")


def rounded(value: Exact, places: int) -> Decimal:
    return unscaled(nearest(Fraction(value) * 10**places), places)


def rupees(paise: int) -> Decimal:
    return unscaled(paise, 2)


def share(total: int, weights: Mapping[Key, Exact]) -> dict[Key, int]:
    """Split `total` by weight so that the parts add back to it.

    What is left after rounding down goes to the largest remainders, earlier keys first on a tie.
    """
    whole = sum(Fraction(weight) for weight in weights.values())
    if whole <= 0 or any(weight < 0 for weight in weights.values()):
        raise ValueError("weights must not be negative or all zero")
    exact = {key: abs(total) * Fraction(weight) / whole for key, weight in weights.items()}
    parts = {key: int(part) for key, part in exact.items()}
    for key in sorted(parts, key=lambda key: parts[key] - exact[key])[: abs(total) - sum(parts.values())]:
        parts[key] += 1
    return {key: part if total >= 0 else -part for key, part in parts.items()}


def wide(column: str | pl.Expr) -> pl.Expr:
    """A column as 128-bit integers. Polars wraps silently on overflow, so widen before multiplying."""
    return (pl.col(column) if isinstance(column, str) else column).cast(pl.Int128)


def divide(numerator: pl.Expr, denominator: pl.Expr | int) -> pl.Expr:
    """The nearest integer to a quotient. The denominator must be positive."""
    return (numerator.abs() + denominator // 2) // denominator * numerator.sign()


def decimals(column: str | pl.Expr, places: int) -> pl.Expr:
    """A column of scaled integers as a decimal column, for output."""
    return wide(column).cast(pl.Decimal(38, 0)) * pl.lit(unscaled(1, places))


def indian(value: int | Decimal) -> str:
    """Digits grouped for people: 12,34,567.89."""
    whole, point, fraction = f"{Decimal(value).copy_abs():f}".partition(".")
    head, groups = whole[:-3], [whole[-3:]]
    while head:
        head, groups = head[:-2], [head[-2:], *groups]
    return ("-" if value < 0 else "") + ",".join(groups) + point + fraction
