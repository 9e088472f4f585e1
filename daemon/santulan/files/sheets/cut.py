"""Notices a CSV that was cut off inside its last line."""

import re

import polars as pl

from santulan.files.limits import invalid
from santulan.files.sheets.grid import lines_of

_COMPARED_ROWS = 200
_REMEDY = "fetch the file again or, if it is whole, press Enter after its last line and save it"


def check_last_line(file: str, frame: pl.DataFrame, separator: str, notes: list[str]) -> None:
    """Compare a last line that has no line end with the lines above it. Refuse it on strong signs, and note weak."""
    if frame.height < 2:
        return
    *others, (row, last) = lines_of(frame.tail(_COMPARED_ROWS))
    place = max(index for index, cell in enumerate(last) if cell)
    figure = re.compile(r"[-+]?([0-9]+)(?:\.([0-9]*))?" if separator == "," else r"[-+]?([0-9]+)(?:[.,]([0-9]*))?")
    found = figure.fullmatch(last[place])
    # A total or a remark is not like the rows above it, and neither is the header.
    alike = [cells for _, cells in others if _shape(cells[: place + 1]) == _shape(last[: place + 1])]
    above = [match for cells in alike if (match := figure.fullmatch(cells[place]))]
    if not found or not above:
        return
    decimals, own = {len(match[2] or "") for match in above}, len(found[2] or "")
    if own < min(decimals):
        sign = f"its last figure, {last[place]}, has fewer decimals than those above it"
        is_strong = len(above) > 1 and len(decimals) == 1 and min(decimals) > 1
    elif all(any(cells[place + 1 :]) for cells in alike):
        sign, is_strong = "it has fewer cells than the lines above it", False
    elif not own and len(found[1]) < min(len(match[1]) for match in above):
        sign, is_strong = f"its last figure, {last[place]}, has fewer digits than those above it", False
    else:
        return
    cause = f"may be cut short, as the last line has no line end and {sign}: {_REMEDY}"
    if is_strong:
        raise invalid(file, cause, row)
    notes.append(f"row {row} {cause}")


def _shape(cells: list[str]) -> list[bool]:
    return [cell.lstrip("+-")[:1].isdigit() for cell in cells]
