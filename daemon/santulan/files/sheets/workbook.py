"""From an XLSX or XLS workbook to a grid for each sheet."""

import json
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

from santulan.files.limits import MAX_SHEET_CELLS, invalid, is_zip, read_bytes, zip_members
from santulan.files.sheets import child as sheet_cells
from santulan.files.sheets.grid import Grid, check_size, frame_of
from santulan.files.sheets.sheet_xml import Place, error_places, percent_places, sheet_files

_XLS = b"\xd0\xcf\x11\xe0"
_FIGURE = r"-?[0-9]+(\.[0-9]+)?(e-[0-9]{2})?"
_PATIENCE_SECONDS = 300


def is_workbook(start: bytes) -> bool:
    return is_zip(start) or start.startswith(_XLS)


def read_sheets(path: Path, wanted: str | None, notes: list[str]) -> list[Grid]:
    """Return the sheet that is named, or else every visible sheet that is not empty."""
    parts = _parts(path) if is_zip(read_bytes(path)) else {}
    cells = _cells(path)
    sheets, merged = [sheet[:3] for sheet in cells], {sheet[0]: sheet[3] for sheet in cells}
    files = sheet_files(parts)
    for name, _, rows in sheets:
        content = parts.get(f"xl/worksheets/{files.get(name)}", b"")
        _mark_errors(path.name, rows, error_places(content))
        _mark_percentages(rows, percent_places(content, parts))
    if not files:
        notes.append(
            "in this old or unusual kind of workbook an error cell reads as blank, and 5% as 0.05: prefer XLSX"
        )
    if wanted is None:
        chosen = [(name, rows) for name, visible, rows in sheets if visible and any(map(any, rows))]
    else:
        chosen = [(name, rows) for name, _, rows in sheets if name.strip().casefold() == wanted.strip().casefold()]
        if not chosen:
            names = [name for name, _, _ in sheets]
            raise invalid(path.name, f"has no sheet {wanted!r}: give --sheet one of {', '.join(names)}")
    grids = []
    for name, rows in chosen:
        file = path.name if len(sheets) == 1 else f"{path.name}, sheet {name}"
        grids.append(Grid(file, frame_of(file, list(enumerate(rows, 1))), sheet=name, merged=merged[name]))
    return grids


def _parts(path: Path) -> dict[str, bytes]:
    """Unpacking every part here holds the workbook to the limit on unpacked size."""
    parts = dict(zip_members(path))
    if not any(name.startswith(("xl/", "content.xml")) for name in parts):
        raise invalid(path.name, "is a zip, not a workbook: unpack it and give the tables in it")
    return parts


def _mark_percentages(rows: list[list[str]], places: list[Place]) -> None:
    for row, column in places:
        if row < len(rows) and column < len(rows[row]) and re.fullmatch(_FIGURE, rows[row][column]):
            rows[row][column] = f"{Decimal(rows[row][column]).scaleb(2):f}%"


def _mark_errors(file: str, rows: list[list[str]], places: list[Place]) -> None:
    if places:
        check_size(file, 1 + max(row for row, _ in places), 1 + max(column for _, column in places))
    for row, column in places:
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = "#ERROR!"


def _cells(path: Path) -> list[tuple[str, bool, list[list[str]], list[list[int]]]]:
    command = [sys.executable, "-P", sheet_cells.__file__, str(path), str(MAX_SHEET_CELLS)]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        raise invalid(path.name, f"did not open in {_PATIENCE_SECONDS} seconds: save it as CSV") from None
    if done.returncode == sheet_cells.TOO_LARGE or re.search(b"memory allocation|Cell limit", done.stderr):
        cause = f"is damaged, or spans more than the limit of {MAX_SHEET_CELLS} cells: clear stray cells, or use CSV"
        raise invalid(path.name, cause)
    if done.returncode:
        raise invalid(path.name, "is damaged or has a password: open it and save it again, without a password")
    return [json.loads(line) for line in done.stdout.splitlines()]
