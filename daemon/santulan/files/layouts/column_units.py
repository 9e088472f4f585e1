"""Decides the unit of each column of figures, from its header, a row or column of units, a title or --unit."""

import re
from dataclasses import replace

import polars as pl

from santulan.files.layouts import titles
from santulan.files.layouts.header_names import header_units
from santulan.files.layouts.headers import Header, misspelt
from santulan.files.layouts.remarks import is_remark
from santulan.files.limits import invalid
from santulan.files.parsed import ReadOptions
from santulan.files.sheets.grid import HEAD_ROWS, Grid, lines_of
from santulan.files.values.cells import Conventions, plain_key
from santulan.files.values.measures import ASSUMED_MEASURES, UNITS, headers_by_unit, measure_of, own_unit, unit_spelt
from santulan.kinds.model import Field, Kind

_OTHER_UNIT = re.compile("hz|percent|(p|paise)(per)?mwh")


def with_units(grid: Grid, header: Header, kind: Kind, options: ReadOptions, conventions: Conventions) -> Header:
    """Return the header with each column of MW under its own name, and `row` past a row of units.

    The unit of each column is left in `conventions.units`.
    """
    in_header = header_units(kind, options)
    last_row, in_row = _unit_row(grid, header)
    stated = _stated_units(grid, header)
    fields = {name: field for field in kind.fields for name in (field.header, field.power)}
    places = {}
    for name, place in header.places.items():
        field, label, under = fields[name], header.cells[place], in_row.get(place, "")
        unit = in_header.get(plain_key(label), "")
        possible = headers_by_unit(field)
        if under and possible and not unit and unit_spelt(plain_key(under)) in possible:
            unit = unit_spelt(plain_key(under))
        elif under and (unit_spelt(plain_key(under)) or plain_key(under)) != (unit or name.rpartition("_")[2]):
            raise invalid(grid.file, f"{under!r} is not the unit of {name}: correct one of them", last_row, label)
        if possible:
            unit = unit or _unit_from_words(grid.file, header.row, label, field, stated, options, conventions.notes)
            name = possible[unit]
            conventions.units[name] = unit
        places[name] = place
    _check_option(grid.file, header, places, options, conventions.units)
    return replace(header, row=last_row, places=places)


def _unit_row(grid: Grid, header: Header) -> tuple[int, dict[int, str]]:
    """Return the last row of the header, and the cells of a row of units if that row is one."""
    for row, cells in lines_of(grid.first.filter(pl.col("row") > header.row).head(1)):
        units = {place: cells[place] for place in header.places.values() if plain_key(cells[place])}
        if units and all(unit_spelt(key) or _OTHER_UNIT.fullmatch(key) for key in map(plain_key, units.values())):
            return row, units
    return header.row, {}


def _stated_units(grid: Grid, header: Header) -> set[str]:
    """Return the units that titles, closing remarks and a column of units give."""
    body = grid.first.filter(pl.col("row") > header.row)
    remarks = titles.title_words(line for line in lines_of(body.tail(HEAD_ROWS)) if is_remark(line[1]))
    texts = [text for _, text in titles.above(grid, header.row) + remarks]
    for place in header.others:
        if plain_key(header.cells[place]) in titles.UNIT_HEADERS:
            texts += body[str(place)].drop_nulls().unique().head(HEAD_ROWS).to_list()
    return {unit for text in texts for unit in titles.units_stated(text)}


def _unit_from_words(
    file: str, row: int, label: str, field: Field, stated: set[str], options: ReadOptions, notes: list[str]
) -> str:
    """Return the unit of a column whose header has none. A word that contradicts the result is refused later."""
    possible = headers_by_unit(field).keys()
    if field.header == "capacity_mwh":  # Beside schedules in MWh, a bare capacity is still likely to be MW.
        possible = {unit: "" for unit in possible if UNITS[unit].measure == "power"}.keys()
    said = sorted(stated & possible)
    if options.unit and options.unit in possible:
        return options.unit
    if len(said) > 1:
        choices = " or ".join(UNITS[unit].name for unit in said)
        raise invalid(file, f"may be in {choices}, as the sheet names both: put the unit in the header", row, label)
    if said and not (options.literal and label == field.header):
        if said[0] != own_unit(field.header):
            notes.append(f"column {label} was read in {UNITS[said[0]].name}, as the sheet says, and converted")
        return said[0]
    if measure_of(field.header) in ASSUMED_MEASURES:
        return own_unit(field.header)
    raise invalid(file, misspelt(label, field), row, label)


def _check_option(
    file: str, header: Header, places: dict[str, int], options: ReadOptions, units: dict[str, str]
) -> None:
    """Refuse a --unit that is the unit of none of the columns that it could be meant for."""
    if options.unit and options.unit not in units.values():
        for name, unit in units.items():
            if titles.quantity_of(unit) == titles.quantity_of(options.unit):
                cause = f"contradicts --unit {options.unit}: leave the option out, or correct the header"
                raise invalid(file, cause, header.row, header.cells[places[name]])
