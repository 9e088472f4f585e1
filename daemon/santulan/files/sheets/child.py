"""A child process that prints a workbook's cells as JSON text.

The workbook library aborts its process on some damaged files, so it is kept out of the daemon's.
"""

import contextlib
import json
import sys
from datetime import datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MAX_MEMORY_BYTES = 3 * 2**30
TOO_LARGE = 3


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"  # A spreadsheet shows 15 digits; the rest is binary noise.
    if isinstance(value, datetime):
        moment = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(moment.date() if moment.time() == time() else moment)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min  # noqa: DTZ901
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    return str(value)


def main(path: str, most_cells: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    with Path(path).open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (0, 0)
            most_cells -= (last_row + 1) * (last_column + 1)
            if most_cells < 0:
                sys.exit(TOO_LARGE)
            rows = [[cell_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
            merged = [(top + 1, bottom + 1, place) for (top, place), (bottom, _) in sheet.merged_cell_ranges or ()]
            print(json.dumps([about.name, about.visible == SheetVisibleEnum.Visible, rows, merged]))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
