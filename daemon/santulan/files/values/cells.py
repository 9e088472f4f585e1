"""From a column of text to a column of a field's type, by the conventions that the file shows."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import polars as pl

from santulan.files.parsed import listed
from santulan.files.values import times
from santulan.files.values.numbers import Mark, mark_shown, parse_figures
from santulan.files.values.ratios import plain_ratio
from santulan.files.values.times import Times
from santulan.kinds.model import Field

_Value = TypeVar("_Value")

MAX_NAME = 100
NO_VALUE = ["-", "--", "\u2013", "\u2014", "NA", "N/A", "n/a", "na", "N.A.", "NULL", "null", "NaN", "nan", "None"]
_SHEET_ERROR = r"^#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|ERROR!|#+)$"
_BAD_FORMULA = "is a spreadsheet's error, or a formula never calculated: fix the cell and save the sheet again"
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True) | dict.fromkeys(
    ("0", "0.0", "false", "f", "no", "n"), False
)
_OTHER_WORDS = {"discom": "buyer", "distributionlicensee": "buyer", "generator": "seller"}


def plain_key(text: str) -> str:
    """Text without case, spacing or punctuation, for comparing headers and choices."""
    return re.sub(
        r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold().replace("%", "percent").replace("\u20b9", "rs")
    )


@dataclass
class Conventions:
    """How one file writes things, learnt from its cells. `separator` is empty for anything but a CSV.

    `units` has the unit of each column of figures, by header. `stamped` means that the block cells are time stamps,
    which give the date too. `five_minute_meters` is None for any kind but readings, and `has_records` says whether
    the numbers and times of those meters name 5-minute records.
    """

    separator: str = ""
    mark: Mark | None = None
    times: Times | None = None
    notes: list[str] = field(default_factory=list)
    _doubted: str = ""
    _month_first: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    stamped: bool = False
    five_minute_meters: frozenset[str] | None = None
    has_records: bool | None = None

    def learn_mark(self, figures: Sequence[pl.Series]) -> None:
        if self.mark or not figures:
            return
        cells = pl.concat([column.rename("") for column in figures])
        self.mark = mark_shown(cells.head(1000))
        if self.mark != "point":
            self.mark = mark_shown(cells.unique())
        if self.mark == "comma":
            # Where commas usually group digits, one slip such as 12,34 must not turn 1,234 into 1.234.
            self._doubted = ".," if self.separator in ("", ",") else "."
            self.notes.append("commas in figures were read as decimal marks; if that is wrong, give --decimal point")
        else:
            # Semicolons and tabs are what a spreadsheet writes where the comma is the decimal mark.
            self._doubted = "," if self.mark is None and self.separator not in ("", ",") else ""

    def typed(self, cells: pl.Series, declared: Field) -> tuple[pl.Series, pl.Series]:
        """Return each cell's value, and what is wrong with it. Both are null for a blank."""
        if declared.type == "number":
            values, causes = (self._ratios if declared.header.endswith("_ratio") else self._figures)(cells, declared)
            if causes.count() and declared.zero_is_blank:
                causes = causes.set(cells.str.contains("^0+([.,]0*)?$").fill_null(False), None)
            if causes.count():
                causes = causes.set(cells.str.contains(_SHEET_ERROR).fill_null(False), _BAD_FORMULA)
        else:
            values, causes = self._each_distinct(cells, declared)
        # A dash or NA is a blank, except where a blank would turn into a value or would mean "all".
        if causes.count() and declared.default is None and not declared.required and declared.type != "block":
            causes = causes.set(cells.is_in(NO_VALUE).fill_null(False), None)
        return values, causes

    def _figures(self, cells: pl.Series, declared: Field) -> tuple[pl.Series, pl.Series]:
        return parse_figures(cells, declared, self.mark, self._doubted)

    def _ratios(self, cells: pl.Series, declared: Field) -> tuple[pl.Series, pl.Series]:
        decimal_ratios, doubts = {}, {}
        for cell in cells.drop_nulls().unique(maintain_order=True):
            try:
                text = cell.replace(",", ".") if self.mark == "comma" and "." not in cell else cell
                if (ratio := plain_ratio(text, declared.places)) != text:
                    decimal_ratios[cell] = ratio.replace(".", ",") if self.mark == "comma" else ratio
            except ValueError as error:
                doubts[cell] = str(error)
        if decimal_ratios:
            shown = [f"{cell} as {ratio.rstrip('0').rstrip('.,')}" for cell, ratio in decimal_ratios.items()]
            self._note(f"{declared.header} was read to {declared.places} decimals: {listed(shown)}")
        values, causes = self._figures(cells.replace(decimal_ratios), declared)
        return values, _mapped(cells, doubts, pl.String()).fill_null(causes)

    def _each_distinct(self, cells: pl.Series, declared: Field) -> tuple[pl.Series, pl.Series]:
        distinct = cells.drop_nulls().unique(maintain_order=True).to_list()
        parse = self._parser(declared, distinct)
        values, causes = {}, {}
        for cell in distinct:
            try:
                if re.match(_SHEET_ERROR, cell):
                    raise ValueError(_BAD_FORMULA)
                values[cell] = parse(cell)
            except ValueError as error:
                causes[cell] = str(error)
        return _mapped(cells, values, declared.dtype), _mapped(cells, causes, pl.String())

    def _parser(self, declared: Field, distinct: list[str]) -> Callable[[str], object]:
        if declared.type == "block":
            self.times = self.times or times.times_shown(distinct)
            return partial(self.hinting_at_records, partial(times.parse_block, times=self.times))
        if declared.type in ("date", "from", "until"):
            self.learn_dates(distinct)
            return partial(self._dated, declared)
        if declared.type == "choice":
            return partial(self._choice, declared.choices)
        if declared.header == "formula":
            return _formula
        return {"name": _name, "flag": _flag, "text": _text}[declared.type]

    def _choice(self, choices: Sequence[str], cell: str) -> str:
        if (meant := _OTHER_WORDS.get(plain_key(cell))) and meant in choices:
            self._note(
                f"{cell} was read as {meant}; the other choices are {', '.join(c for c in choices if c != meant)}"
            )
            return meant
        return _choice(choices, cell)

    def hinting_at_records(self, parse: Callable[[str], _Value], label: str) -> _Value:
        """Parse a block's label. The error for a reading's label that is a 5-minute record's says how to load it."""
        try:
            return parse(label)
        except ValueError as error:
            if self.five_minute_meters is not None and str(error) != times.EITHER_END and times.is_only_a_record(label):
                hint = "if the meter records every 5 minutes, import it with record_minutes 5"
                raise ValueError(f"{error}; {hint}") from None
            raise

    def learn_dates(self, cells: list[str]) -> None:
        self._month_first = self._month_first or next(filter(times.is_month_first, cells), None)

    def check_date(self, cell: str) -> None:
        """Refuse or note a date that could be read in another order."""
        if times.reads_both_ways(cell):
            if self._month_first:
                raise ValueError(f"is ambiguous, as {self._month_first!r} has its month first: write year-month-day")
            self._note("dates were read with the day first, so 01-02-2025 is 1 February")
        if times.has_short_year(cell):
            self._note("dates were read with the year last, so 25-07-28 is in 2028")

    def _dated(self, declared: Field, cell: str) -> object:
        self.check_date(cell)
        if declared.type == "date":
            return times.parse_date(cell)
        if declared.type == "until" and (midnight := times.bare_midnight(cell)):
            # A program that saves a sheet's date as text adds 00:00:00, and must not cost the last day.
            if midnight[1]:
                self._note(f"00:00:00 under {declared.header} was read as a bare date, so that day is included")
                cell = midnight[0]
            else:
                self._note(f"00:00 under {declared.header} is the start of that day; a bare date includes the day")
        return times.parse_moment(cell, until=declared.type == "until")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _mapped(cells: pl.Series, mapping: dict[str, object] | dict[str, str], dtype: pl.DataType) -> pl.Series:
    if not mapping:
        return pl.Series(dtype=dtype).extend_constant(None, len(cells))
    return cells.replace_strict(list(mapping), pl.Series(list(mapping.values()), dtype=dtype), default=None)


def _text(cell: str) -> str:
    """Remove the apostrophe that a CSV has before text that a spreadsheet would run as a formula."""
    return unicodedata.normalize("NFC", cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell)


def _formula(cell: str) -> str:
    """A formula may open with a quoted name, whose apostrophes are in pairs."""
    return _text(cell) if cell.count("'") % 2 else unicodedata.normalize("NFC", cell)


def _name(cell: str) -> str:
    name = _text(cell).replace("\xa0", " ")
    if len(name) > MAX_NAME:
        raise ValueError(f"is longer than {MAX_NAME} characters: shorten it")
    if re.search("[\x00-\x1f\x7f-\x9f\u2028\u2029]", name):
        raise ValueError("holds a line break or another control character: take it out")
    if re.fullmatch(r"[0-9]\.[0-9]+[Ee]\+[0-9]+", name):
        raise ValueError("is a long number that a spreadsheet has shortened: format the column as text and retype it")
    return name


def _choice(choices: Sequence[str], cell: str) -> str:
    for choice in choices:
        if cell.replace(",", ".") == choice or (choice[0].isalpha() and plain_key(cell) == plain_key(choice)):
            return choice
    raise ValueError("is not known: write one of " + ", ".join(choices))


def _flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError("is not yes or no: write yes, no, true, false, 1 or 0")
    return _FLAGS[cell.lower()]
