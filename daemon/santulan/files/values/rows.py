"""From text under known headers to the rows of a kind, with a problem for each defect."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR
from santulan.errors import InvalidFile, Problem
from santulan.files.limits import MAX_PROBLEMS
from santulan.files.parsed import Parsed, ReadOptions
from santulan.files.values.cells import Conventions
from santulan.files.values.measures import UNITS, in_unit, own_unit
from santulan.files.values.stamps import split_labels
from santulan.kinds.model import Field, Kind
from santulan.units import divide, unscaled

_SHOWN_CHARACTERS = 40
Labels = Mapping[str, str | pl.Series]


def as_power(field: Field) -> Field:
    """Return the field of average MW that may be given in place of an MWh field."""
    return replace(field, header=field.power, low=field.low * BLOCKS_PER_HOUR, high=field.high * BLOCKS_PER_HOUR)


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= _SHOWN_CHARACTERS else cell[:_SHOWN_CHARACTERS] + "...")


class _Defects:
    """The problems of a frame's rows, and which rows have one."""

    def __init__(self, file: str, cells: pl.DataFrame, labels: Labels) -> None:
        self.file, self.cells, self.labels = file, cells, labels
        self.problems: dict[Problem, None] = {}
        self.broken = pl.repeat(False, cells.height, eager=True)

    def add(self, header: str, where: pl.Series, cause: str | pl.Series, *, quote: bool = False) -> None:
        where = where.fill_null(False)
        if not where.any():
            return
        self.broken |= where
        label = self.labels.get(header, header)
        found = self.cells.select(
            "row", label=pl.lit(label), cause=pl.lit(cause), cell=pl.col(header) if quote else pl.lit(None)
        )
        for row, column, why, cell in found.filter(where).head(MAX_PROBLEMS + 1).iter_rows():
            self.problems[Problem(self.file, row, column, why if cell is None else f"{shown(cell)} {why}")] = None
        check_count(list(self.problems))


def check_count(problems: list[Problem]) -> None:
    if len(problems) > MAX_PROBLEMS:
        cause = f"has more than {MAX_PROBLEMS} defects, too many to skip: fix those below and their like"
        raise InvalidFile([Problem(problems[0].file, None, None, cause), *problems])


def typed_rows(
    file: str, kind: Kind, cells: pl.DataFrame, conventions: Conventions, labels: Labels | None = None
) -> Parsed:
    """`cells` has `row` and text columns named by the kind's headers; `labels` are those headers in the file."""
    defects = _Defects(file, cells, labels or {})
    parts = _with_plain_blocks(defects, conventions)
    figures = [name for field in kind.fields if field.type == "number" for name in (field.header, field.power)]
    conventions.learn_mark([cells[name] for name in figures if name in cells.columns])
    rows = pl.DataFrame([*(_column(field, defects, conventions) for field in kind.fields), cells["row"]])
    rows = rows if parts is None else rows.with_columns(parts)
    well_formed = ~defects.broken
    for check in kind.checks:
        defects.add(check.header, rows.with_columns(_broken=check.broken())["_broken"] & well_formed, check.cause)
    problems = sorted(defects.problems, key=lambda problem: problem.row or 0)
    columns = frozenset(field.column for field in kind.fields if {field.header, field.power} & {*cells.columns})
    unit = _units_written(kind, cells.columns, conventions)
    return Parsed(file, rows.filter(~defects.broken) if problems else rows, problems, columns=columns, unit=unit)


def _units_written(kind: Kind, headers: list[str], conventions: Conventions) -> str:
    """Return the units of the columns that were converted."""
    units = {
        unit: None
        for field in kind.fields
        for header in (field.header, field.power)
        if header in headers and (unit := conventions.units.get(header, own_unit(header))) != own_unit(field.header)
    }
    return " and ".join(UNITS[unit].name for unit in units)


def _with_plain_blocks(defects: _Defects, conventions: Conventions) -> pl.Series | None:
    """Turn time stamps and 5-minute labels into plain dates and blocks. The result is `part`, if any row has one."""
    split = split_labels(defects.cells, conventions)
    if split is None:
        return None
    failed = split["cause"].is_not_null()
    defects.add("block", failed, split["cause"], quote=True)
    # A defective label has been named, and any valid one keeps it from being named again as a blank.
    plain = {"block": split["number"].set(failed, "1")}
    if conventions.stamped:
        plain["date"] = split["day"].set(failed, "2000-01-01")
    defects.cells = defects.cells.with_columns(**plain)
    return split["part"] if split["part"].count() else None


def rows_from_text(file: str, kind: Kind, records: list[dict[str, str | int | None]]) -> Parsed:
    """Return the rows of a fixed format, each given as its `row` and its text by header."""
    headers = dict.fromkeys(header for record in records for header in record)
    cells = pl.DataFrame(records, schema=dict.fromkeys(headers, pl.String) | {"row": pl.Int64})
    return typed_rows(file, kind, cells, Conventions(mark="point"))


def contradictions(parsed: Parsed, names: list[str], options: ReadOptions) -> list[Problem]:
    """Return rows in which the file says one thing and an option another."""
    return [
        Problem(parsed.file, row, name, f"is {value}, but --{name} says {getattr(options, name)}: leave the option out")
        for name in names
        if name in parsed.rows.columns
        for row, value in parsed.rows.filter(pl.col(name) != getattr(options, name)).select("row", name).iter_rows()
    ]


def _column(field: Field, defects: _Defects, conventions: Conventions) -> pl.Series:
    cells = defects.cells
    values = pl.Series(dtype=field.dtype).extend_constant(None, cells.height)
    given = [header for header in (field.header, field.power) if header in cells.columns]
    for header in given:
        written = field if header == field.header else as_power(field)
        unit = conventions.units.get(header)
        read, causes = conventions.typed(cells[header], in_unit(written, unit) if unit else written)
        defects.add(header, causes.is_not_null(), causes, quote=True)
        if header == field.header:
            values = read
        else:
            energy = pl.select(divide(pl.lit(read), BLOCKS_PER_HOUR)).to_series()
            defects.add(header, values != energy, f"disagrees with {field.header}: keep one of them", quote=True)
            values = values.fill_null(energy)
    if field.required and given and values.has_nulls():
        blank = cells.select(pl.all_horizontal(pl.col(given).is_null())).to_series()
        defects.add(given[0], blank, "is blank: fill it in, or take the row out")
    if field.type == "number" and field.default and given and values.count() and cells[given[0]].has_nulls():
        default = unscaled(int(field.default), field.places).normalize()
        conventions.notes.append(f"blank cells under {field.header} were taken as {default:f}")
    return (values if field.default is None else values.fill_null(field.default)).alias(field.column)
