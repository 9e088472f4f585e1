"""What a reader is told, and what it gives back."""

import datetime
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from santulan.errors import InvalidFile, Problem


@dataclass(frozen=True)
class ReadOptions:
    """What a file may not say itself. Messages name each as a flag: `--entity`, `--date` and so on.

    `decimal` is the decimal mark. `times` says whether a bare time names the start or the end of its block.
    """

    entity: str | None = None
    date: datetime.date | None = None
    unit: Literal["mw", "mwh"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    revision: int | None = None
    decimal: Literal["point", "comma"] | None = None
    times: Literal["start", "end"] | None = None


NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Parsed:
    """`rows` has the kind's schema and `row`, the source row. `problems` are those of the rows left out."""

    file: str
    rows: pl.DataFrame
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def refuse_problems(problems: list[Problem], skip_invalid: bool) -> None:
    if problems and not skip_invalid:
        raise InvalidFile(problems)


def listed(items: list[str], most: int = 8) -> str:
    """A list short enough for a message."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
