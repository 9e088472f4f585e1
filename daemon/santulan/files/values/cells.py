"""From a column of text to a column of a field's type, by the conventions that the file shows."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from santulan.files.values import times
from santulan.files.values.numbers import Mark, mark_shown, parse_figures
from santulan.files.values.times import Times
from santulan.kinds.model import Field

MAX_NAME = 100
_NO_VALUE = ["-", "--", "\u2013", "\u2014", "NA", "N/A", "n/a", "na", "N.A.", "NULL", "null", "NaN", "nan", "None"]
_SHEET_ERROR = r"^#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|ERROR!|#+)$"
_BAD_FORMULA = "is a spreadsheet's error, or a formula never worked out: mend the cell and save the sheet again"
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True) | dict.fromkeys(
    ("0", "0.0", "false", "f", "no", "n"), False
)


def squeeze_text(text: str) -> str:
    """Text without case, spacing or punctuation, for comparing headers and choices."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold().replace("%", "percent"))


@dataclass
class Conventions:
    """How one file writes things, learnt from its cells. `separator` is empty for anything but a CSV."""

    separator: str = ""
    mark: Mark | None = None
    times: Times | None = None
    notes: list[str] = field(default_factory=list)
    _doubted: str = ""
    _month_first: str | None = None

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
        """Each cell's value, and what is wrong with it. Both are null for a blank."""
        if declared.type == "number":
            values, causes = parse_figures(cells, declared, self.mark, self._doubted)
            if causes.count():
                causes = causes.set(cells.str.contains(_SHEET_ERROR).fill_null(False), _BAD_FORMULA)
        else:
            values, causes = self._each_distinct(cells, declared)
        # A dash or NA is a blank, except where a blank would turn into a value or would mean "all".
        if causes.count() and declared.default is None and not declared.required and declared.type != "block":
            causes = causes.set(cells.is_in(_NO_VALUE).fill_null(False), None)
        return values, causes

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
            return partial(times.parse_block, times=self.times)
        if declared.type in ("date", "from", "until"):
            self._month_first = self._month_first or next(filter(times.is_month_first, distinct), None)
            return partial(self._dated, declared)
        if declared.type == "choice":
            return partial(_choice, declared.choices)
        return {"name": _name, "flag": _flag, "text": _text}[declared.type]

    def _dated(self, declared: Field, cell: str) -> object:
        if times.reads_both_ways(cell):
            if self._month_first:
                raise ValueError(f"is ambiguous, as {self._month_first!r} has its month first: write year-month-day")
            self._note("dates were read with the day first, so 01-02-2025 is 1 February")
        if times.has_short_year(cell):
            self._note("dates were read with the year last, so 25-07-28 is in 2028")
        if declared.type == "date":
            return times.parse_date(cell)
        return times.parse_moment(cell, until=declared.type == "until")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _mapped(cells: pl.Series, mapping: dict[str, object] | dict[str, str], dtype: pl.DataType) -> pl.Series:
    if not mapping:
        return pl.Series(dtype=dtype).extend_constant(None, len(cells))
    return cells.replace_strict(list(mapping), pl.Series(list(mapping.values()), dtype=dtype), default=None)


def _text(cell: str) -> str:
    return unicodedata.normalize("NFC", cell)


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
        if cell.replace(",", ".") == choice or (choice[0].isalpha() and squeeze_text(cell) == squeeze_text(choice)):
            return choice
    raise ValueError("is not known: write one of " + ", ".join(choices))


def _flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError("is not yes or no: write yes, no, true, false, 1 or 0")
    return _FLAGS[cell.lower()]
