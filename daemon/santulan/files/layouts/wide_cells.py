"""Tells the figures of a wide sheet from its remarks, its totals and its other columns."""

from collections.abc import Sequence

import polars as pl

from santulan.files.layouts.headers import (
    ALIASES,
    Header,
)
from santulan.files.layouts.remarks import SERIAL_HEADERS, is_remark, is_summary, skipped_rows_note
from santulan.files.layouts.wide_sheet import WideSheet
from santulan.files.limits import invalid
from santulan.files.parsed import listed
from santulan.files.sheets.grid import letters, lines_of
from santulan.files.values.cells import plain_key

NO_FIGURES = {*SERIAL_HEADERS, "from", "to", "fromtime", "totime", "remark", "remarks", "block"}


def figure_places(header: Header) -> list[int]:
    return [
        place
        for place in header.others
        if plain_key(cell := header.cells[place]) not in {*NO_FIGURES, *ALIASES["block"]}
        and not cell.startswith("#")
        and (not is_summary(cell) or plain_key(cell) == "mwh")
    ]


def without_remarks(sheet: WideSheet, body: pl.DataFrame, naming: Sequence[int]) -> pl.DataFrame:
    skipped = [
        (row, cells)
        for row, cells in lines_of(body)
        if is_remark(cells)
        or any(is_summary(cell) and plain_key(cell) != "mwh" for cell in _at(cells, naming))
        or plain_key(next(filter(None, cells))) == "mwh"
    ]
    if skipped:
        sheet.conventions.notes.append(skipped_rows_note(skipped))
    return body.filter(~pl.col("row").is_in([row for row, _ in skipped]))


def _at(cells: list[str], places: Sequence[int]) -> list[str]:
    return [cells[place] for place in places if place < len(cells) and cells[place]]


def note_ignored(sheet: WideSheet, header: Header, places: list[int]) -> None:
    if labels := _at(header.cells, places):
        sheet.conventions.notes.append(f"these columns were not loaded: {listed(labels)}")


def check_unheaded(sheet: WideSheet, header: Header, body: pl.DataFrame) -> None:
    for place in range(header.places["block"] + 1, body.width - 1):
        if not _at(header.cells, [place]):
            for row, cell in body.select("row", str(place)).drop_nulls().head(1).iter_rows():
                if ":" not in cell:
                    raise invalid(sheet.grid.file, "has no header: add one, or clear the column", row, letters(place))
