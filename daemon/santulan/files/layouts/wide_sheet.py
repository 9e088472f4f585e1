"""What the wide layouts share: their unit and date, their own totals, and the turn into one record a row."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from santulan.errors import Problem
from santulan.files.layouts import titles
from santulan.files.layouts.headers import UNIT_REMEDY, missing, supplied
from santulan.files.limits import MAX_SHEET_CELLS, invalid
from santulan.files.parsed import Parsed, ReadOptions
from santulan.files.sheets.grid import Grid
from santulan.files.values.cells import Conventions
from santulan.files.values.measures import headers_by_unit
from santulan.files.values.rows import contradictions, typed_rows
from santulan.kinds.model import Field, Kind

PLACES = 6
ANY_FIGURE = Field("figure", "number", places=PLACES, low=-(10**9), high=10**9, floor=True)
_UNITS = "(?:in )?(?:[km]w|[kmg]?whr?|mus?|hz)"
_UNIT_ENDING = re.compile(rf"(?:\s*[(\[]{_UNITS}[)\]]|(?<![0-9])[ _]{_UNITS}|[ _](?:in )?[km]?wh)$", re.IGNORECASE)


def without_unit(label: str) -> str:
    return _UNIT_ENDING.sub("", label.replace("\uff08", "(").replace("\uff09", ")"))


@dataclass(frozen=True)
class WideSheet:
    """A wide sheet being read as a kind that has one figure for each block."""

    grid: Grid
    kind: Kind
    options: ReadOptions
    conventions: Conventions

    @property
    def value(self) -> Field:
        return next(field for field in self.kind.fields if field.required and field.type == "number")

    @property
    def has_entity(self) -> bool:
        return "entity" in self.kind.schema

    def body(self, header_row: int, repeating: Iterable[int] = ()) -> pl.DataFrame:
        frames, cells = [], 0
        for frame in self.grid.below(header_row, repeating):
            frames.append(frame)
            if (cells := cells + frame.height * frame.width) > MAX_SHEET_CELLS:
                raise invalid(self.grid.file, f"spans more than the limit of {MAX_SHEET_CELLS} cells: split it")
        return pl.concat(frames, how="diagonal")

    def titles(self, header_row: int) -> list[str]:
        return [title for _, title in titles.above(self.grid, header_row)]

    def title_units(self, header_row: int) -> set[str]:
        """Return the units that the titles name, without an unusual unit that they give only for totals."""
        texts = self.titles(header_row)
        return titles.units_named(map(titles.without_totals, texts)) | (titles.units_named(texts) & {"mw", "mwh"})

    def unit(self, said: set[str], choices: str = f"MW or MWh: {UNIT_REMEDY}") -> str:
        """Return the unit of the figures, given the units that the sheet names."""
        given = self.options.unit
        if given and (titles.quantity_of(given) != "energy" or (said and given not in said)):
            own = f"is in {' or '.join(sorted(said))}, and " if said else ""
            raise invalid(self.grid.file, f"{own}is not in {given}, as --unit says: leave the option out")
        if not given and len(said) != 1:
            raise invalid(self.grid.file, f"does not say whether its figures are {choices}")
        return given or min(said)

    def value_header(self, said: set[str]) -> str:
        """Return the kind's header for the figures, given the units that the sheet names. Their unit is recorded."""
        if not self.value.power:
            return self.value.header
        unit = self.unit(said)
        header = headers_by_unit(self.value)[unit]
        self.conventions.units[header] = unit
        return header

    def figures(self, body: pl.DataFrame, places: Sequence[int]) -> list[list[int | None]]:
        """Return each row's cells at these places in millionths, for checking totals; None if blank or no number."""
        cells = pl.concat([body[str(place)].rename("") for place in places])
        self.conventions.learn_mark([cells])
        values = self.conventions.typed(cells, ANY_FIGURE)[0].to_list()
        return [values[index :: body.height] for index in range(body.height)]

    def records(
        self,
        body: pl.DataFrame,
        header_row: int,
        by_row: Mapping[str, tuple[str, pl.Expr]],
        by_column: Mapping[int, Mapping[str, str]],
        value_header: str,
        problems: Sequence[Problem] = (),
    ) -> Parsed:
        """Return one record for each cell of the columns in `by_column`.

        `by_row` gives, by header, the label and cells that hold for a whole row. `by_column` gives, by place, the
        cells that hold for a whole column, and its `label`. Rows that have `problems` are left out.
        """
        columns = pl.DataFrame([{"place": str(place), **cells} for place, cells in by_column.items()])
        rows = body.select("row", *columns["place"], **{name: cells for name, (_, cells) in by_row.items()})
        cells = (
            rows.filter(~pl.col("row").is_in([problem.row for problem in problems]))
            .unpivot(index=["row", *by_row], variable_name="place", value_name=value_header)
            .join(columns, on="place", maintain_order="left")
            .sort("row", maintain_order=True)
        )
        given = supplied(self.kind, self._with_titles(header_row, cells.columns))
        stated = [name for name in given if name in cells.columns]
        cells = cells.with_columns(**{name: pl.lit(cell) for name, cell in given.items() if name not in stated})
        for field in self.kind.fields:
            if field.required and field.type != "number" and field.header not in cells.columns:
                raise invalid(self.grid.file, missing(field), header_row, field.header)
        labels = {name: label for name, (label, _) in by_row.items()}
        in_column = dict.fromkeys([value_header, *columns.columns], cells["label"])
        # A blank block would mean the whole day in a plain table, but here it is a lost label.
        fields = [replace(field, required=True) if field.type == "block" else field for field in self.kind.fields]
        parsed = typed_rows(
            self.grid.file, replace(self.kind, fields=fields), cells, self.conventions, {**in_column, **labels}
        )
        for problem in contradictions(parsed, stated, self.options):
            raise invalid(problem.file, problem.cause, problem.row, problem.column)
        return replace(parsed, problems=sorted([*problems, *parsed.problems], key=lambda problem: problem.row or 0))

    def _with_titles(self, header_row: int, columns: list[str]) -> ReadOptions:
        options, notes = self.options, self.conventions.notes
        if "date" not in columns:
            options = titles.with_date(self.grid, header_row, options, notes)
            if options.date != self.options.date:
                notes.append(f"the date, {options.date}, was taken from the title")
        if "revision" in self.kind.schema and "revision" not in columns:
            options = titles.with_revision(self.grid, header_row, options, notes)
        return options
