"""Relates the classes that packs add to the built-in classes, which say who draws energy and who injects it."""

import polars as pl

from santulan.rules.book import RuleBook
from santulan.rules.names import BUILT_IN_CLASSES


def base_class(rows: pl.DataFrame, book: RuleBook) -> pl.Expr:
    """The built-in class that each row counts as, from its `class` and `rules`. Compare this with BUYERS."""
    base = pl.col("class")
    added = rows.select("rules", "class").filter(~base.is_in(BUILT_IN_CLASSES)).unique()
    for pack, name in added.iter_rows():
        counts_as = pl.lit(book.base_class(pack, name))
        base = pl.when(pl.col("rules") == pack, pl.col("class") == name).then(counts_as).otherwise(base)
    return base.alias("class")


def with_base_classes(rows: pl.DataFrame, book: RuleBook) -> pl.DataFrame:
    """The rows with a built-in class in place of each class that a pack has added."""
    return rows.with_columns(base_class(rows, book))
