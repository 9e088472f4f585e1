"""Says what a file was taken to be, with its unit, parties, days and totals, for the clerk to check."""

import datetime
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

import polars as pl

from santulan.files.parsed import Parsed, listed
from santulan.kinds.model import Field, Kind
from santulan.units import indian, rounded, unscaled, wide

_PARTIES = {
    "meter": ("meter", "meters"),
    "point": ("point", "points"),
    "entity": ("entity", "entities"),
    "customer": ("customer", "customers"),
}
# By the last word of a header. Amounts are added up; a level is shown by its range and its mean.
_AMOUNTS = {"mwh": "{} MWh", "wh": "{} Wh", "rs": "Rs {}", "mt": "{} MT"}
_LEVELS = {"rate": "paise/kWh", "price": "paise/kWh", "hz": "Hz", "mw": "MW"}
_NAMES_SHOWN = 4


@dataclass
class _Figures:
    count: int
    total: int
    lowest: int
    highest: int


@dataclass
class Summary:
    """What one file gave for one kind. Call `add` with each part of the file, then print the summary."""

    kind: Kind
    layout: str = ""
    unit: str = ""
    rows: int = 0
    parties: set[str] = field(default_factory=set)
    days: set[datetime.date] = field(default_factory=set)
    revisions: set[int] = field(default_factory=set)
    figures: dict[str, _Figures] = field(default_factory=dict)

    def add(self, parsed: Parsed) -> "Summary":
        rows = parsed.rows
        self.layout, self.unit = self.layout or parsed.layout, self.unit or parsed.unit
        self.rows += rows.height
        for column, seen in ((self._party, self.parties), ("date", self.days), ("revision", self.revisions)):
            if column in rows.columns:
                seen.update(rows[column].unique().drop_nulls())
        for declared in self._measured:
            if (parsed.columns is None or declared.column in parsed.columns) and rows[declared.column].count():
                self._add_figures(declared.header, rows[declared.column])
        return self

    def _add_figures(self, header: str, values: pl.Series) -> None:
        column = pl.col(values.name)
        total, lowest, highest = values.to_frame().select(a=wide(column).sum(), b=column.min(), c=column.max()).row(0)
        old = self.figures.get(header, _Figures(0, 0, lowest, highest))
        self.figures[header] = _Figures(
            old.count + values.count(), old.total + total, min(old.lowest, lowest), max(old.highest, highest)
        )

    @property
    def _party(self) -> str:
        return next((column for column in _PARTIES if column in self.kind.schema), "")

    @property
    def _measured(self) -> list[Field]:
        endings = {*_AMOUNTS, *_LEVELS}
        return [each for each in self.kind.fields if each.type == "number" and _ending(each) in endings]

    def __str__(self) -> str:
        what = f"read as {self.kind.name}" + (f", from {self.layout}" if self.layout else "")
        what += f", written in {self.unit}" if self.unit else ""
        parts = [_counted(self.rows, "row", "rows"), self._parties(), self._days(), self._revisions()]
        parts += [self._figure(declared) for declared in self._measured if declared.header in self.figures]
        return f"{what}: {'; '.join(filter(None, parts))}"

    def _parties(self) -> str:
        if not self.parties:
            return ""
        return f"{_counted(len(self.parties), *_PARTIES[self._party])} ({listed(sorted(self.parties), _NAMES_SHOWN)})"

    def _days(self) -> str:
        if len(self.days) > 1:
            return f"{len(self.days)} days from {min(self.days)} to {max(self.days)}"
        return "".join(map(str, self.days))

    def _revisions(self) -> str:
        numbers = [str(number) for number in sorted(self.revisions)]
        return f"revision {listed(numbers, _NAMES_SHOWN)}" if any(self.revisions) else ""

    def _figure(self, declared: Field) -> str:
        figures, ending = self.figures[declared.header], _ending(declared)
        name = declared.header.removesuffix(f"_{ending}" if ending not in ("rate", "price") else "").replace("_", " ")
        # A register is a running total, so the sum of its readings would mean nothing.
        if ending in _AMOUNTS and self.kind.name != "registers":
            total = unscaled(figures.total, declared.places)
            return f"total {name} {_AMOUNTS[ending].format(indian(total) if ending == 'rs' else _short(total))}"
        lowest, highest = (_short(unscaled(value, declared.places)) for value in (figures.lowest, figures.highest))
        unit = _LEVELS.get(ending, "Wh")
        if lowest == highest:
            return f"{name} {lowest} {unit}"
        mean = rounded(Fraction(figures.total, figures.count * 10**declared.places), declared.places)
        return f"{name} {lowest} to {highest} {unit}, mean {_short(mean)}"


def _ending(declared: Field) -> str:
    return declared.header.rpartition("_")[2]


def _short(value: Decimal) -> str:
    text = indian(value)
    return text.rstrip("0").rstrip(".") if "." in text else text


def _counted(count: int, one: str, many: str) -> str:
    return f"{indian(count)} {one if count == 1 else many}"
