"""Sorts offered rows into new, repeated, conflicting and correcting ones. Nothing is ever overwritten."""

import functools
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Self

import polars as pl

from santulan.blocks import ZONE_NAME
from santulan.kinds.model import Field, Kind
from santulan.store.changes import Origin
from santulan.store.database import Connection
from santulan.units import decimals


@dataclass(frozen=True)
class Counts:
    new: int = 0
    repeated: int = 0
    conflicting: int = 0
    corrected: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class ClassifiedRows:
    """`conflicts` also has the stored value of each column, as `<column>_standing`.

    `before` holds the stored rows that were in force when the offered rows were compared with them.
    """

    new: pl.DataFrame
    corrections: pl.DataFrame
    conflicts: pl.DataFrame
    repeated: int
    before: pl.DataFrame = field(default_factory=pl.DataFrame)

    @property
    def counts(self) -> Counts:
        return Counts(self.new.height, self.repeated, self.conflicts.height, self.corrections.height)


def rows_in_force(history: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Keep, for each key, the row from the latest change."""
    if history["change_id"].n_unique() <= 1:
        return history
    return history.sort("change_id", maintain_order=True).unique(list(key), keep="last", maintain_order=True)


def beside_stored(kind: Kind, rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """Give each row the stored values of its key, as `<column>_standing`. `_known` is true where there are any."""
    values = (pl.col(name).alias(f"{name}_standing") for name in kind.values)
    known = stored.select(*kind.key, *values).with_columns(_known=True)
    return rows.join(known, on=list(kind.key), how="left", nulls_equal=True, maintain_order="left")


def classify_rows(
    kind: Kind, offered: pl.DataFrame, history: pl.DataFrame, *, correcting: bool, partial: bool = False
) -> ClassifiedRows:
    """Compare rows with everything stored for their keys.

    With `partial`, a blank cell says nothing, and a correction keeps the stored value there. Of several offered
    rows with one key the first is judged against the store, and the others against it.
    """
    key, columns = list(kind.key), offered.columns
    partial = partial or kind.fills
    offered = offered.with_row_index("_at")
    first = offered.unique(key, keep="first", maintain_order=True)
    later = offered.join(first, on="_at", how="anti") if first.height < offered.height else offered.clear()
    if kind.fills and later.height:
        filled = offered.group_by(key, maintain_order=True).agg(pl.exclude(key).drop_nulls().first())
        first = filled.select(offered.columns)

    beside = functools.partial(beside_stored, kind)
    pairs = [(pl.col(c), pl.col(f"{c}_standing")) for c in kind.values]
    same = pl.all_horizontal(True, *(new.eq_missing(old) | (new.is_null() & partial) for new, old in pairs))
    merged = [new.fill_null(old) for new, old in pairs] if partial else []
    before = rows_in_force(history, key)
    compared = beside(first, before)
    new = compared.filter(pl.col("_known").is_null())
    differing = compared.filter("_known", ~same)
    if kind.fills:
        only_fills = pl.all_horizontal((new == old).fill_null(True) for new, old in pairs)
        new = pl.concat([new, differing.filter(only_fills).with_columns(merged)])
        differing = differing.filter(~only_fills)
    corrections = differing.with_columns(merged) if correcting else differing.clear()
    # A value that was once stored and has since been corrected is a replay, not a fresh dispute.
    replays = beside(differing.select(offered.columns), history).filter(same)
    conflicts = differing.clear() if correcting else differing.join(replays, on="_at", how="anti")
    conflicts = pl.concat([conflicts, beside(later, first).filter(~same)])
    repeated = offered.height - new.height - corrections.height - conflicts.height
    conflicts = conflicts.drop("_at", "_known")
    return ClassifiedRows(new.select(columns), corrections.select(columns), conflicts, repeated, before)


def as_written(field: Field, column: str) -> pl.Expr:
    """Show a stored column as a file would give it."""
    if field.type == "number":
        return decimals(column, field.places)
    if field.type in ("from", "until"):
        return pl.col(column).dt.convert_time_zone(ZONE_NAME).dt.strftime("%Y-%m-%d %H:%M")
    return pl.col(column)


def describe_columns(kind: Kind, names: Sequence[str], suffix: str = "") -> pl.Expr:
    """Write some of a row's columns on one line, as a conflict shows them."""
    fields = [field for field in kind.fields if field.column in names]
    cells = (f"{f.header} " + as_written(f, f.column + suffix).cast(pl.String) for f in fields)
    return pl.concat_str(cells, separator=", ", ignore_nulls=True)


def keep_conflicts(connection: Connection, kind: Kind, conflicts: pl.DataFrame, origin: Origin) -> None:
    if conflicts.is_empty():
        return
    subject = next((name for name in kind.key if kind.schema[name] == pl.String), None)
    kept = conflicts.select(
        key=describe_columns(kind, kind.key),
        subject=pl.col(subject) if subject else pl.lit(None, pl.String),
        date=pl.col("date") if "date" in kind.key else pl.lit(None, pl.Date),
        standing=describe_columns(kind, kind.values, "_standing"),
        offered=describe_columns(kind, kind.values),
    )
    connection.execute(
        """
        insert into conflicts (kind, source, received_at, key, subject, date, standing, offered)
        select %s, %s, %s, * from unnest(%s::text[], %s::text[], %s::date[], %s::text[], %s::text[])
        on conflict do nothing
        """,
        [kind.name, origin.source, origin.received_at, *(column.to_list() for column in kept.iter_columns())],
    )
