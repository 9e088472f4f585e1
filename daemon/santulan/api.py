"""The Python interface for analysts. Results are Polars frames with the columns and decimals of the CSV output.

A refusal raises `Refusal`. What a command would print as a warning is a Python warning.
"""

import tempfile
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self
from weakref import finalize

import polars as pl

from santulan.accounts.deviation import price_file
from santulan.accounts.deviation.explain import explain
from santulan.blocks import BLOCKS_PER_DAY, Period, Span
from santulan.errors import Refusal
from santulan.files.parsed import ReadOptions
from santulan.output.plain import stacked
from santulan.rules.book import RuleBook
from santulan.settings import site_packs
from santulan.site import Site, require_site
from santulan.tables import Table
from santulan.workflows.reading import read_rows
from santulan.workflows.reports import report

FilePath = str | PathLike[str]
Day = date | str


def price(
    path_or_frame: FilePath | pl.DataFrame,
    rules: str = "cerc-2024",
    by: Literal["block", "day"] = "block",
    *,
    home: FilePath = ".",
) -> pl.DataFrame:
    """Price a table of blocks, as `santulan price` does. It needs no database.

    A frame has the columns of the file. `rules` is a built-in pack, or a pack of the site in `home`.
    """
    if by not in ("block", "day"):
        raise Refusal(f"by is {by!r}: give 'block' or 'day'")
    if isinstance(path_or_frame, pl.DataFrame):
        with tempfile.TemporaryDirectory() as folder:  # So that a frame is checked exactly as a file is.
            path_or_frame.write_csv(path := Path(folder) / "frame.csv", float_scientific=False)
            return price(path, rules, by, home=home)
    book = RuleBook.shipped(site_packs(Path(home)))
    priced, notes = price_file.price_file(Path(path_or_frame), rules, book)
    table = price_file.day_table(priced, rules, book) if by == "day" else price_file.block_table(priced, rules)
    _warn([*notes, *price_file.cautions(priced, book)])
    return _frame([table])


def read(path: FilePath, kind: str, *, part: str | None = None, home: FilePath = ".", **options: Any) -> pl.DataFrame:
    """Read any file that `santulan import KIND` takes, and store nothing.

    `options` are those of `import`, such as `entity`, `date`, `unit` and `sheet`. A meter dump gives its readings
    and a regional master file its meters, unless `part` is "registers" or "points".
    """
    if options.get("date") is not None:
        options["date"] = _period("day", options["date"]).first
    book = RuleBook.shipped(site_packs(Path(home)))
    rows, notes = read_rows(Path(path), kind, ReadOptions(**options), book, part)
    _warn(notes)
    return rows


class OpenSite:
    """A site's reports. Use it in a `with` block, or call `close`. Otherwise it closes when the program ends."""

    def __init__(self, home: FilePath = ".") -> None:
        require_site(Path(home))
        opened = ExitStack()
        self._site = opened.enter_context(Site.open(Path(home)))
        self._close = finalize(self, opened.close)

    def report(
        self,
        name: str,
        *,
        day: Day | None = None,
        week: Day | None = None,
        month: Day | None = None,
        year: Day | None = None,
        entity: str | None = None,
        issued: bool = False,
        revision: int | None = None,
        table: str | None = None,
    ) -> pl.DataFrame:
        """Return what `santulan report NAME --format csv` prints: the first table, or the one named by `table`."""
        spans: dict[Span, Day | None] = {"day": day, "week": week, "month": month, "year": year}
        periods = [_period(span, given) for span, given in spans.items() if given is not None]
        if len(periods) > 1:
            raise Refusal("give one period: day, week, month or year")
        return _frame(report(self._site, name, next(iter(periods), None), entity, _version(issued, revision)), table)

    def explain(
        self,
        entity: str,
        date: Day,
        block: int,
        *,
        issued: bool = False,
        revision: int | None = None,
        table: str | None = None,
    ) -> pl.DataFrame:
        """Return the steps behind one block's charge, or another `table` of `santulan explain`, such as "readings"."""
        if not 1 <= block <= BLOCKS_PER_DAY:
            raise Refusal(f"there is no block {block}: a day has blocks 1 to {BLOCKS_PER_DAY}")
        return _frame(explain(self._site, entity, _period("day", date).first, block, _version(issued, revision)), table)

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def open_site(home: FilePath = ".") -> OpenSite:
    """Open the site in a folder. A folder that holds no site is refused."""
    return OpenSite(home)


def _period(span: Span, given: Day) -> Period:
    return Period.parse(span, given) if isinstance(given, str) else Period.of(span, date.fromordinal(given.toordinal()))


def _version(issued: bool, revision: int | None) -> int | Literal["issued"] | None:
    return "issued" if issued and revision is None else revision


def _frame(tables: Sequence[Table], name: str | None = None) -> pl.DataFrame:
    chosen = [table for table in tables if name in (None, table.name)]
    if not tables:
        raise Refusal("there is nothing to show for this period")
    if not chosen:
        raise Refusal(f"there is no table {name}: the tables are {', '.join(dict.fromkeys(t.name for t in tables))}")
    return stacked(chosen)[0].rows.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
