"""Chooses the sheets of a workbook to read: the one that holds the kind, or one for each day."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path

from santulan.files.layouts import titles
from santulan.files.layouts.headers import find_header
from santulan.files.limits import invalid
from santulan.files.parsed import NO_OPTIONS, ReadOptions, listed
from santulan.files.sheets.grid import Grid
from santulan.files.sheets.workbook import read_sheets
from santulan.files.values import times
from santulan.files.values.cells import plain_key
from santulan.kinds.model import Kind

_TEMPLATE_NOTES = "Notes and example"  # The second sheet of a blank workbook, which holds no data.


def chosen_sheets(
    path: Path, kind: Kind, options: ReadOptions, fits: Callable[[Grid, ReadOptions], bool], notes: list[str]
) -> list[tuple[Grid, ReadOptions]]:
    """Choose the only sheet, the one named after the kind, the only one that fits, or one sheet for each day.

    Each comes with the options to read it by, which have the date that its name gives.
    """
    grids = [grid for grid in read_sheets(path, options.sheet, notes) if not grid.first.is_empty()]
    grids = [grid for grid in grids if grid.sheet != _TEMPLATE_NOTES or options.sheet]
    if not grids:
        raise invalid(path.name, f"is empty: it needs a header row and the rows of {kind.name}")
    chosen = grids if len(grids) == 1 else [g for g in grids if plain_key(g.sheet) == plain_key(kind.name)]
    # A day's sheet that does not fit is read too, so that its defect is named and the day is not lost.
    chosen = chosen or [grid for grid in grids if _named_day(grid, kind) or fits(grid, options)]
    if len(chosen) != 1:
        days = [_named_day(grid, kind) or _day_inside(grid, kind) for grid in chosen]
        if not chosen or None in days or len(set(days)) < len(days):
            names = listed([grid.sheet for grid in chosen or grids])
            cause = f"has several sheets that may hold {kind.name} ({names}): choose one with --sheet"
            raise invalid(path.name, cause + ", or name each sheet for its day" * ("date" in kind.key))
        chosen = [grid for grid, day in zip(chosen, days, strict=True) if options.date in (None, day)]
        if not chosen:
            raise invalid(path.name, f"has no sheet for {options.date}: correct --date, or leave it out")
    if others := [grid.sheet for grid in grids if all(grid is not each for each in chosen)]:
        read = f"sheet {chosen[0].sheet} was" if len(chosen) == 1 else f"{len(chosen)} sheets, one for each day, were"
        notes.append(f"{read} read, and not {listed(others)}; --sheet chooses another")
    return [(grid, _with_named_day(grid, kind, options, notes)) for grid in chosen]


def _named_day(grid: Grid, kind: Kind) -> date | None:
    if "date" not in kind.key or grid.sheet.strip().isdigit() or times.is_month_first(grid.sheet):
        return None
    return times.parse_date(grid.sheet) if times.is_date(grid.sheet) else None


def _day_inside(grid: Grid, kind: Kind) -> date | None:
    """Return the one day that a sheet's column of dates has, or that its title names."""
    if "date" not in kind.key:
        return None
    header = find_header(grid, kind, NO_OPTIONS)
    if "date" not in header.places or header.places.keys() == {"date"}:
        return _title_day(grid, kind)
    cells = grid.first.filter(grid.first["row"] > header.row)[str(header.places["date"])].drop_nulls().unique()
    days = {times.parse_date(cell) for cell in cells if times.is_date(cell)}
    return days.pop() if len(days) == 1 else None


def _title_day(grid: Grid, kind: Kind) -> date | None:
    header = find_header(grid, kind, NO_OPTIONS)
    return titles.with_date(grid, header.row if len(header.places) > 1 else grid.head[-1][0], NO_OPTIONS, []).date


def _with_named_day(grid: Grid, kind: Kind, options: ReadOptions, notes: list[str]) -> ReadOptions:
    day = _named_day(grid, kind)
    if day is None or options.date:
        return options
    header = find_header(grid, kind, options)
    if "date" in header.places and len(header.places) > 1:
        return options
    # A sheet that was copied from the day before may have kept that day's title.
    if (inside := _title_day(grid, kind)) not in (None, day):
        raise invalid(grid.file, f"is named for {day}, but its title says {inside}: correct one of them")
    notes.append("a sheet's name was read as its date, with the day first")
    return replace(options, date=day)
