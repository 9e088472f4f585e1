"""What an account is: how its inputs are loaded, and the pure calculation on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from santulan.accounts.engine.corrections import Correction
from santulan.blocks import Period, Span
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store.database import Connection
from santulan.store.runs import Run, Statement
from santulan.tables import Line, Table

Frames = Mapping[str, pl.DataFrame]

# An input frame of this name has a `run_id` column: the runs that this one is built from.
PARTS = "parts"


class NotApplicable(Refusal):
    """The site lacks the inputs for this account altogether. The message says what to import."""


@dataclass(frozen=True)
class Result:
    """`gaps` say what is missing. A result with any is a draft that cannot be issued.

    `frames` are the calculation, and are stored beside the tables. `shown` are figures that readers see though
    they are in no table: if they change, so has the statement.
    """

    tables: Sequence[Table] = ()
    lines: Sequence[Line] = ()
    gaps: Sequence[str] = ()
    frames: Frames = field(default_factory=dict)
    shown: Frames = field(default_factory=dict)


def _own_days(period: Period) -> tuple[date, date]:
    return period.first, period.last


@dataclass(frozen=True)
class Account:
    """`load` must give the same frames, in the same row order, while the data is the same. They are stored with
    the run, and `compute` may use nothing else: whatever it needs from the settings goes into a frame too.

    A change to one of the `depends` kinds makes a run stale. `reach` gives the dependency window: the first and
    last days on which such a change counts. `ledger` names the books that its lines are posted to.
    `saved` keeps derived SQL tables in step, in the transaction that settles it.

    A statement is identified by its lines, and by the keys and figures of its tables (see `identity`).
    - `key` names the columns that identify a row of the first table. A revision lists its differences by them,
      and `differences` may add finer tables.
    - `remarks` names the tables that explain the statement and hold none of its figures.
    - `figures` names further columns that count, by the stored name of their frame.
    - `made_of` is the account of the runs that this account's runs are built from.
    """

    name: str
    title: str
    span: Span
    depends: Sequence[str]
    load: Callable[[Site, Period], Frames]
    compute: Callable[[Frames, RuleBook, Period], Result]
    reach: Callable[[Period], tuple[date, date]] = _own_days
    ledger: str | None = None
    key: Sequence[str] = ()
    differences: Callable[[Site, Statement, Run], list[Table]] | None = None
    saved: Callable[[Site, Connection, Period, Frames, Result], None] | None = None
    issued: bool = True
    remarks: Sequence[str] = ()
    figures: Mapping[str, Sequence[str]] = field(default_factory=dict)
    made_of: "Account | None" = None
    corrections: Sequence[Correction] = ()
