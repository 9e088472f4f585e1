"""What a reader is told, and what it gives back."""

import datetime
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from santulan.errors import InvalidFile, Problem

UNIT_OPTIONS = ("mw", "mwh", "kw", "kwh", "wh", "mu", "paise/kwh", "rs/kwh", "rs/mwh")


@dataclass(frozen=True)
class ReadOptions:
    """What a file may not say itself. Messages name each as a flag: `--entity`, `--date` and so on.

    `decimal` is the decimal mark. `times` says whether a bare time names the start or the end of its block.
    `unit` is a key of `UNIT_OPTIONS`. `area` and `market` choose the column of an exchange's export and say which
    price it is. `forward` says whether a meter sheet's import or its export is the forward energy. `party` is a
    party's name in the file, where that is not the entity's name. `meter` is the meter of a sheet that names none.

    The last two are not flags. Rows of `five_minute_meters` may be 5-minute records. With `literal`, a header in
    Santulan's own spelling is never converted from another unit, and an entity that the portal's export does not
    have, or resemble, takes the grand total.
    """

    entity: str | None = None
    date: datetime.date | None = None
    unit: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    revision: int | None = None
    decimal: Literal["point", "comma"] | None = None
    times: Literal["start", "end"] | None = None
    area: str | None = None
    market: Literal["day-ahead", "real-time"] | None = None
    forward: Literal["import", "export"] | None = None
    party: str | None = None
    meter: str | None = None
    five_minute_meters: frozenset[str] = frozenset()
    literal: bool = False


NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Parsed:
    """`rows` has the kind's schema and `row`, the source row. `problems` are those of the rows left out.

    If the file has 5-minute records, `rows` also has `part`: 1, 2 or 3 within the block, or null for a whole block.
    `columns` has the stored names of the columns that the file had or an option gave. The other columns of `rows`
    hold only blanks or defaults. None means that the file had every column. `layout` says what the file was taken
    to be, and `unit` the unit that its figures were written in, where that is not the unit of the kind's headers.
    """

    file: str
    rows: pl.DataFrame
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    columns: frozenset[str] | None = None
    layout: str = ""
    unit: str = ""


def refuse_problems(problems: list[Problem], skip_invalid: bool) -> None:
    if problems and not skip_invalid:
        raise InvalidFile(problems)


def listed(items: list[str], most: int = 8) -> str:
    """A list short enough for a message."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
