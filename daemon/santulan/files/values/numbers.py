"""Columns of figures, as people write them, to scaled integers. No float is used."""

from decimal import Decimal
from typing import Literal

import polars as pl

from santulan.kinds.model import Field
from santulan.units import divide, indian

Mark = Literal["point", "comma"]

_FINE_PLACES = 18
_NOISE = 10**6  # A difference under a millionth of the last place is a float's noise: 0.30000000000000004.
_GROUPED = "(?:[1-9][0-9]{0,2}(?:G[0-9]{3})+|[1-9][0-9]?(?:G[0-9]{2})+G[0-9]{3})"
_EITHER = "^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _pattern(mark: Mark) -> str:
    point, group = (r"\.", "[, ']") if mark == "point" else (",", "[. ']")
    whole = f"(?:[0-9]+|{_GROUPED.replace('G', group)})"
    return f"^[-+]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]{{1,2}})?$"


def mark_shown(cells: pl.Series) -> Mark | None:
    """Return the decimal mark that these cells prove. If they prove both marks, the point is chosen."""
    text = cells.to_frame("text").select(_bare(pl.col("text"), "")).to_series()
    point, comma = text.str.contains(_pattern("point")), text.str.contains(_pattern("comma"))
    return "point" if (point & ~comma).any() else "comma" if (comma & ~point).any() else None


def _bare(text: pl.Expr, header: str) -> pl.Expr:
    """Remove what a cell's format adds: a typeset minus, brackets for a negative, and the column's own unit."""
    text = text.str.replace_all("[\u2212\u2013]", "-").str.replace_all(r"\s", " ").str.strip_prefix("'")
    if header.endswith("_rs"):
        text = text.str.replace(r"(?i)^([-(]?)(?:\u20b9|rs\.?|inr) ?", "${1}").str.strip_suffix("/-")
    if header.endswith("percent"):
        text = text.str.replace(" ?%$", "")
    elif "_" in header:
        text = text.str.replace(f"(?i) ?{header.rpartition('_')[2]}$", "")
    return text.str.replace(r"^\(([0-9.,' ]+)\)$", "-${1}").str.replace("^([0-9.,]+)-$", "-${1}")


def parse_figures(cells: pl.Series, field: Field, mark: Mark | None, doubted: str = "") -> tuple[pl.Series, pl.Series]:
    """Give each cell's value, and what is wrong with it. `1,234` or `1.234` is refused if its sign is in `doubted`."""
    fraction = rf"(?:\.[0-9]{{1,{field.places}}})?" if field.places and mark != "comma" else ""
    low, high = (int(Decimal(bound).scaleb(field.places)) for bound in (field.low, field.high))
    if cells.str.contains(f"^-?[0-9]{{1,{18 - field.places}}}{fraction}$").all():
        values = cells.cast(pl.Decimal(18, field.places)).to_physical().cast(pl.Int64)
        if values.is_between(low, high).all():
            return values, pl.Series(dtype=pl.String).extend_constant(None, len(cells))
    distinct = cells.unique().to_frame("cell")
    parsed = _forgiving(distinct, field, mark or "point", doubted, (low, high))
    found = cells.to_frame("cell").join(parsed, on="cell", how="left", maintain_order="left")
    return found["value"], found["cause"]


def _forgiving(cells: pl.DataFrame, field: Field, mark: Mark, doubted: str, bounds: tuple[int, int]) -> pl.DataFrame:
    text, fine, value = pl.col("text"), pl.col("fine"), pl.col("value")
    digits = text.str.replace_all("[, ']" if mark == "point" else "[. ']", "").str.replace(",", ".", literal=True)
    step = 10 ** (_FINE_PLACES - field.places)
    exact = (fine - divide(fine, step) * step).abs() < max(step // _NOISE, 1)
    span = f"{indian(field.low)} to {indian(field.high)}"
    excess = f"has more than {field.places} decimals: round it" if field.places else "is not a whole number: correct it"
    cause = (
        pl.when(~pl.col("valid"))
        .then(pl.lit(f"is not a number: write digits with a decimal {mark}, and no unit"))
        .when(text.str.contains(_EITHER) & text.str.contains(f"[{doubted}]" if doubted else "^$"))
        .then(pl.lit("may hold a decimal mark or a thousands mark: give --decimal point or --decimal comma"))
        .when(fine.is_null() | ~value.is_between(*bounds))
        .then(pl.lit(f"is outside {span}: check the figure and its unit"))
        .when(~exact & (not field.floor))
        .then(pl.lit(excess))
    )
    return (
        cells.with_columns(text=_bare(pl.col("cell"), field.header))
        .with_columns(valid=text.str.contains(_pattern(mark)))
        .with_columns(fine=pl.when("valid").then(digits).cast(pl.Decimal(36, _FINE_PLACES), strict=False).to_physical())
        .with_columns(value=pl.when(exact).then(divide(fine, step)).otherwise(fine // step))
        .with_columns(cause=cause)
        .select("cell", "cause", pl.when(pl.col("cause").is_null()).then(value).cast(pl.Int64, strict=False))
    )
