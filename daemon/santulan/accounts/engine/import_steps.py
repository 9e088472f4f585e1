"""The steps that a kind of file may add to a plain import."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from santulan.errors import Problem
from santulan.files.parsed import Parsed, ReadOptions
from santulan.kinds.model import Kind
from santulan.site import Site
from santulan.store.conflicts import ClassifiedRows
from santulan.store.database import Connection


@dataclass(frozen=True)
class Importing:
    """One import in progress, inside its transaction."""

    site: Site
    connection: Connection
    options: ReadOptions
    reason: str | None
    skip_invalid: bool


@dataclass(frozen=True)
class Steps:
    """`read` replaces the table reader, and may give several kinds from one file; `about` then describes the file.
    `check` names rows that are invalid beside what is stored. `saved` acts on the rows that were stored.
    `complete` comes before `check`. It fills blank cells from what is stored, and the notes that it adds are warnings.
    """

    read: Callable[[Importing, Path], Iterable[tuple[Kind, Parsed]]] | None = None
    check: Callable[[Importing, Parsed], Iterable[Problem]] | None = None
    saved: Callable[[Importing, ClassifiedRows], None] | None = None
    about: str = ""
    complete: Callable[[Importing, Parsed], Parsed] | None = None


def problems(parsed: Parsed, broken: pl.Expr, header: str, cause: pl.Expr | str) -> list[Problem]:
    """A problem for each row on which `broken` holds."""
    rows = parsed.rows.filter(broken).select("row", cause=pl.lit(cause) if isinstance(cause, str) else cause)
    return [Problem(parsed.file, row, header, text) for row, text in rows.iter_rows()]
