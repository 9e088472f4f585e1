"""A meter sheet: a column of time stamps, or of dates and blocks, and a column for each meter."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR
from santulan.errors import Problem
from santulan.files.layouts import titles
from santulan.files.layouts.headers import DIRECTION_REMEDY, Header, header_of, spellings, with_stamps
from santulan.files.layouts.long import span_problems
from santulan.files.layouts.parties import same_party
from santulan.files.layouts.remarks import is_remark
from santulan.files.layouts.wide_cells import check_unheaded, figure_places, note_ignored, without_remarks
from santulan.files.layouts.wide_sheet import WideSheet, without_unit
from santulan.files.limits import MAX_PROBLEMS, invalid
from santulan.files.parsed import Parsed, listed
from santulan.files.sheets.grid import letters, lines_of
from santulan.files.values.measures import UNITS
from santulan.files.values.rows import shown
from santulan.kinds.inputs import MAX_READING_WH, READINGS
from santulan.kinds.model import Field
from santulan.units import divide

_DIRECTION = re.compile(r"(?:^|[ _(\[:-]+)(import|export|forward|reverse|net)[)\]]?$", re.IGNORECASE)
_NOT_ENERGY = re.compile(r"^freq|\b(hz|k?v|[km]?varh|voltage)\)?$", re.IGNORECASE)
_SURE_RUN = 24


@dataclass(frozen=True)
class _Column:
    place: int
    label: str
    meter: str
    direction: str  # forward, reverse or net
    units: frozenset[str]


def find_meter_sheet(sheet: WideSheet) -> Header | None:
    known = spellings(sheet.kind, sheet.options)
    for row, cells in sheet.grid.head:
        header = with_stamps(sheet.grid, header_of(row, cells, known), sheet.kind)
        if "block" in header.places and sum(map(bool, cells)) > len(set(header.places.values())) - header.is_stamped:
            if header.places.keys() - {"date", "block", "frequency_hz"}:
                return None
            labels = [without_unit(cells[place]) for place in figure_places(header)]
            # Columns named only Import and Export belong to a plain table.
            if any(_DIRECTION.sub("", label) or label.lower() == "net" for label in labels):
                return header
    return None


def read_meter_sheet(sheet: WideSheet, header: Header) -> Parsed:
    sheet.conventions.stamped = header.is_stamped
    when = {name: place for name, place in header.places.items() if name in ("date", "block")}
    whole = sheet.body(header.row, when.values())
    header, whole = _with_second_row(header, whole)
    body = without_remarks(sheet, whole, range(max(when.values()) + 1))
    check_unheaded(sheet, header, body)
    places = [place for place in figure_places(header) if not _NOT_ENERGY.search(header.cells[place])]
    note_ignored(sheet, header, [place for place in range(len(header.cells)) if place not in (*places, *when.values())])
    columns = _columns(sheet, header, places)
    unit = _unit(sheet, header, whole, columns)
    problems = span_problems(sheet.grid.file, header, body)
    body = body.filter(~pl.col("row").is_in([problem.row for problem in problems]))
    energies, by_column = _energies(sheet, body, columns, unit, problems)
    by_row = {name: (header.cells[place] or letters(place), pl.col(str(place))) for name, place in when.items()}
    # The sheet gives the meter, date and block of each cell. The energies are read above, and are joined on here.
    keys = replace(READINGS, fields=[field for field in READINGS.fields if field.column in READINGS.key])
    named = replace(sheet, kind=keys, options=replace(sheet.options, meter=None))
    parsed = named.records(body, header.row, by_row, by_column, "cell")
    rows = parsed.rows.join(energies, on=["row", "meter"], maintain_order="left")
    unsaid = {f.column: pl.lit(f.default, f.dtype) for f in READINGS.fields if f.column not in rows.columns}
    rows = rows.with_columns(**unsaid).select(*READINGS.schema, "row", *{"part"} & {*rows.columns})
    by_label = {(problem.row, problem.column): problem for problem in [*problems, *parsed.problems]}
    return Parsed(
        sheet.grid.file,
        rows,
        sorted(by_label.values(), key=lambda problem: problem.row or 0),
        columns=frozenset(READINGS.schema) - unsaid.keys(),
        layout="a sheet with a column for each meter",
        unit=UNITS[unit].name,
    )


def _with_second_row(header: Header, whole: pl.DataFrame) -> tuple[Header, pl.DataFrame]:
    """Join a row of directions or units to the meters' names above it. A merged name is in its first column."""
    for row, cells in lines_of(whole.head(1)):
        words = [cell for cell in cells if cell]
        if all(not _DIRECTION.sub("", without_unit(f"_ {word}")).strip("_ ") for word in words):
            labels, name = [], ""
            for upper, lower in zip([*header.cells, *[""] * len(cells)], cells, strict=False):
                name = upper or name
                labels.append(f"{name} {lower}" if lower else upper)
            return replace(header, cells=labels), whole.filter(pl.col("row") > row)
    return header, whole


def _columns(sheet: WideSheet, header: Header, places: list[int]) -> list[_Column]:
    file, options, columns = sheet.grid.file, sheet.options, []
    for place in places:
        label = header.cells[place]
        found = _DIRECTION.search(name := without_unit(label))
        direction = found[1].lower() if found else "net"
        if direction in ("import", "export"):
            if not options.forward:
                raise invalid(file, DIRECTION_REMEDY, header.row, label)
            direction = "forward" if direction == options.forward else "reverse"
        meter = without_unit(_DIRECTION.sub("", name))
        columns.append(_Column(place, label, meter, direction, frozenset(titles.units_named([label[len(meter) :]]))))
    meters = list(dict.fromkeys(column.meter for column in columns))
    if options.meter:
        chosen = meters[0] if len(meters) == 1 else same_party(options.meter, meters)
        if chosen is None:
            raise invalid(file, f"has no column {options.meter}: give --meter one of {listed(meters)}", header.row)
        if chosen not in ("", options.meter):
            sheet.conventions.notes.append(f"column {chosen} was loaded as meter {options.meter}, as --meter says")
        columns, meters = [replace(c, meter=options.meter) for c in columns if c.meter == chosen], [options.meter]
    if not all(meters) or not meters:
        raise invalid(file, "does not name its meter: head the column with the name, or give --meter", header.row)
    for meter in meters:
        own = [column for column in columns if column.meter == meter]
        if sorted(column.direction for column in own) not in (["net"], ["forward", "reverse"]):
            cause = f"meter {meter} needs one column of net energy, or one for each direction"
            raise invalid(file, cause, header.row, own[-1].label)
    return columns


def _unit(sheet: WideSheet, header: Header, whole: pl.DataFrame, columns: list[_Column]) -> str:
    in_labels = {column.units for column in columns}
    if len(in_labels) > 1:
        raise invalid(sheet.grid.file, "does not give all its meters the same unit: use one for all", header.row)
    said = set(in_labels.pop()) or sheet.title_units(header.row)
    unit = sheet.unit(said, "Wh, kWh, MWh or MW: say which with --unit wh, kwh, mwh or mw")
    remarks = titles.title_words(line for line in lines_of(whole) if is_remark(line[1]))
    texts = titles.above(sheet.grid, header.row) + remarks
    titles.check_units(sheet.grid.file, texts, ["forward_wh"], {"forward_wh": unit})
    return unit


def _energies(
    sheet: WideSheet, body: pl.DataFrame, columns: list[_Column], unit: str, problems: list[Problem]
) -> tuple[pl.DataFrame, dict[int, dict[str, str]]]:
    """Return the forward and reverse energy by `row` and `meter`, and one column of the sheet for each meter."""
    conventions, power = sheet.conventions, UNITS[unit].power
    most = Decimal(MAX_READING_WH).scaleb(-power).normalize()
    field = Field(f"energy_{unit}", "number", places=3 + power, low=-most, high=most)
    cells = pl.concat(
        body.select(
            "row", cell=str(c.place), **{name: pl.lit(getattr(c, name)) for name in ("label", "meter", "direction")}
        )
        for c in columns
    )
    conventions.learn_mark([cells["cell"]])
    values, causes = conventions.typed(cells["cell"], field)
    value, direction = pl.col("value"), pl.col("direction")
    negative = pl.when(value < 0, direction != "net").then(pl.lit("is negative, in a column for one direction"))
    cells = cells.with_columns(value=values, cause=causes).with_columns(pl.col("cause").fill_null(negative))
    defects = cells.drop_nulls("cause").head(MAX_PROBLEMS + 1).select("row", "label", "cell", "cause").iter_rows()
    problems += [Problem(sheet.grid.file, row, label, f"{shown(cell)} {why}") for row, label, cell, why in defects]
    if blank := cells.filter(value.is_null(), pl.col("cause").is_null()).height:
        conventions.notes.append(f"{blank} cells are blank, so those readings were left missing")
    cells = cells.with_columns(pl.when(pl.col("cause").is_null()).then(value))
    _note_signs_and_totals(sheet, cells)
    if UNITS[unit].measure == "power":
        if any(column.meter in (conventions.five_minute_meters or ()) for column in columns):
            raise invalid(sheet.grid.file, "gives power for a meter that records every 5 minutes: give its energy")
        cells = cells.with_columns(divide(value, BLOCKS_PER_HOUR))
    forward = pl.when(direction != "reverse").then(value.clip(lower_bound=0))
    reverse = pl.when(direction == "reverse").then(value).when(direction == "net").then((-value).clip(lower_bound=0))
    energies = cells.group_by("row", "meter").agg(forward_milliwh=forward.max(), reverse_milliwh=reverse.max())
    named = {c.place: {"label": c.label, "meter": c.meter} for c in columns if c.direction != "reverse"}
    return energies.drop_nulls(), named


def _note_signs_and_totals(sheet: WideSheet, cells: pl.DataFrame) -> None:
    net, notes = cells.filter(pl.col("direction") == "net"), sheet.conventions.notes
    if net.height:
        notes.append("a positive figure was read as forward energy, and a negative one as reverse")
    steps = pl.col("value").drop_nulls().diff().drop_nulls()
    rising = cells.group_by("label").agg(rises=(steps >= 0).all() & ((steps > 0).sum() >= _SURE_RUN)).filter("rises")
    if rising.height:
        labels = listed(sorted(rising["label"]))
        notes.append(f"the figures of {labels} never fall: check that they are each block's energy, not running totals")
