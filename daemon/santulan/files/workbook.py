"""From an XLSX or XLS workbook to a grid for each sheet."""

import json
import subprocess
import sys
from pathlib import Path
from posixpath import basename

from santulan.files import sheet_cells
from santulan.files.grid import Grid, check_size, frame_of
from santulan.files.limits import MAX_SHEET_CELLS, invalid, is_zip, read_bytes, zip_members
from santulan.files.sheet_errors import Place, error_places, sheet_files

_XLS = b"\xd0\xcf\x11\xe0"
_PATIENCE_SECONDS = 300


def is_workbook(start: bytes) -> bool:
    return is_zip(start) or start.startswith(_XLS)


def read_sheets(path: Path, wanted: str | None) -> list[Grid]:
    """The sheet that is named, or else every visible sheet that is not empty."""
    errors = _errors(path) if is_zip(read_bytes(path)) else {}
    sheets = _cells(path)
    for name, _, rows in sheets:
        _mark_errors(path.name, rows, errors.get(name, []))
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
        grids.append(Grid(file, frame_of(file, list(enumerate(rows, 1))), sheet=name))
    return grids


def _errors(path: Path) -> dict[str, list[Place]]:
    """By sheet. Unpacking every part here also holds the workbook to the limit on unpacked size."""
    index, places, names = {}, {}, []
    for name, content in zip_members(path):
        names.append(name)
        if name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
            index[basename(name)] = content
        elif name.startswith("xl/worksheets/"):
            places[basename(name)] = list(error_places(content))
    if not any(name.startswith(("xl/", "content.xml")) for name in names):
        raise invalid(path.name, "is a zip, not a workbook: unpack it and give the tables in it")
    return {sheet: places.get(file, []) for sheet, file in sheet_files(index).items()}


def _mark_errors(file: str, rows: list[list[str]], places: list[Place]) -> None:
    if places:
        check_size(file, 1 + max(row for row, _ in places), 1 + max(column for _, column in places))
    for row, column in places:
        rows += [[] for _ in range(row + 1 - len(rows))]
        if row >= 0:
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = "#ERROR!"


def _cells(path: Path) -> list[tuple[str, bool, list[list[str]]]]:
    command = [sys.executable, "-P", sheet_cells.__file__, str(path), str(MAX_SHEET_CELLS)]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        raise invalid(path.name, f"did not open in {_PATIENCE_SECONDS} seconds: save it as CSV") from None
    if done.returncode == sheet_cells.TOO_LARGE or b"memory allocation" in done.stderr:
        cause = f"is damaged, or spans more than the limit of {MAX_SHEET_CELLS} cells: clear stray cells, or use CSV"
        raise invalid(path.name, cause)
    if done.returncode:
        raise invalid(path.name, "is damaged or has a password: open it and save it again, without a password")
    return [json.loads(line) for line in done.stdout.splitlines()]
