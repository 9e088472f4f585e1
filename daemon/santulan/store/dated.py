"""Finds the neighbours of a dated row. A kind is dated if a row with a later start takes over from the row before."""

import polars as pl

from santulan.kinds.model import Kind


def start_column(kind: Kind) -> str | None:
    """Name the key column that holds a row's start, if the kind is dated."""
    starts = (field for field in kind.fields if field.type == "from" or field.header == "valid_from")
    return next((field.column for field in starts if field.column in kind.key), None)


def end_column(kind: Kind) -> str | None:
    return next((field.column for field in kind.fields if field.header == "valid_to"), None)


def _with_name_and_start(kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    """Add `_name`, which the rows of one thing share, and `_start`, a number that is lowest for a blank start."""
    start = start_column(kind) or ""
    names = [pl.col(name).cast(pl.String) for name in kind.key if name != start]
    return rows.with_columns(
        _name=pl.concat_str(pl.lit(""), *names, separator="\n", ignore_nulls=True),
        _start=pl.col(start).cast(pl.Int64).fill_null(-(2**62)),
    )


def beside_neighbour(kind: Kind, rows: pl.DataFrame, stored: pl.DataFrame, *, later: bool = False) -> pl.DataFrame:
    """Give each row the values of the stored row just before it, or just after it, as `<column>_standing`.

    `_known` is true where there is such a row. Withdrawn rows are skipped.
    """
    start = start_column(kind) or ""
    if end := next((field.column for field in kind.fields if field.type == "until"), None):
        stored = stored.filter((pl.col(start) != pl.col(end)).fill_null(True))
    values = (pl.col(name).alias(f"{name}_standing") for name in (start, *kind.values))
    others = _with_name_and_start(kind, stored).select(
        "_name", "_start", *values, _known=pl.col("_start").is_not_null()
    )
    joined = (
        _with_name_and_start(kind, rows.with_row_index("_order"))
        .sort("_start")
        .join_asof(
            others.sort("_start"),
            on="_start",
            by="_name",
            strategy="forward" if later else "backward",
            allow_exact_matches=False,
            check_sortedness=False,
        )
    )
    return joined.sort("_order").drop("_order", "_name", "_start")


def with_ends(kind: Kind, rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """Add `_next`, the start of the stored row that takes over from each row."""
    following = beside_neighbour(kind, rows, stored, later=True)
    return rows.with_columns(_next=following[f"{start_column(kind)}_standing"])
