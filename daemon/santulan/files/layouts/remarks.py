"""Tells rows of totals and remarks from the records around them."""

import re
from collections.abc import Iterable

from santulan.files.layouts.headers import Header
from santulan.files.parsed import listed
from santulan.files.sheets.grid import Line
from santulan.files.values.cells import plain_key
from santulan.files.values.rows import shown
from santulan.kinds.model import Kind

TOTAL = r"(?i)^(grand|sub)?[- ]*totals?[ :.]*$"
SERIAL_HEADERS = ("sno", "slno", "srno", "no")
_SUMMARY = re.compile(
    r"(grand|sub|day|daily|net)?(totals?|sum|average|avg|mean|min|minimum|max|maximum)(energy)?(in)?(mwh?|mus?)?|mwhr?"
)
# "Total: 12 meters", "Total for July", and "EAST Total" as a spreadsheet's subtotals have it.
_WORDED_TOTAL = re.compile(
    r"(grand )?total( ?[:=].*| (for|of|no\.?|number) .*| ([0-9]+ )?(entities|points|meters|stations)\b.*)|.+ total",
    re.IGNORECASE,
)
_REMARK = re.compile(r"[#*]|(notes?|source|remarks?|prepared|generated|printed|exported|page|end of)\b", re.IGNORECASE)


def is_summary(cell: str) -> bool:
    return _SUMMARY.fullmatch(plain_key(cell)) is not None


def is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return all(set(cell) <= set("-=_+") for cell in filled) or (len(filled) == 1 and bool(_REMARK.match(filled[0])))


def skipped_rows_note(lines: Iterable[Line]) -> str:
    """Write the note on skipped rows. It quotes each row, so that a record skipped by mistake is seen."""
    rows = [f"{row} ({shown(next(filter(None, cells)))})" for row, cells in lines]
    return f"rows with a total, a remark or the header again were passed over: {listed(rows)}"


def is_remark_or_summary(cells: list[str], header: Header, kind: Kind) -> bool:
    """Say whether an invalid row is a remark, a total or a repeated header, and so was never meant as a record."""
    by_header = {name: cells[place] if place < len(cells) else "" for name, place in header.places.items()}
    if is_remark(cells):
        return True
    if all(plain_key(by_header[name]) == plain_key(header.cells[place]) for name, place in header.places.items()):
        return True
    filled = [(field, by_header[field.header]) for field in kind.fields if field.header in by_header]
    if any(field.type in ("date", "block") and is_summary(cell) for field, cell in filled):
        return True
    label = next(filter(None, cells))
    if not (is_summary(label) or _WORDED_TOTAL.fullmatch(label)):
        return False
    # A row that is filled in like a record stays one, even that of an entity called Total or MAX.
    for field, cell in filled:
        if field.required and plain_key(cell) in map(plain_key, field.choices):
            return False
        if field.type == "block" and cell.isdigit() and not re.match(TOTAL, label):
            return False
    # A row of a name and figures alone has nothing else to tell it by, and a sum may well be out of range.
    if kind.refers and re.match(TOTAL, label) and sum(f.required and f.type != "number" for f, _ in filled) == 1:
        return True
    # Where a record has its names, a total has nothing, a dash or a count.
    return any(
        not cell or (field.type != "number" and not re.search(r"[^\W\d]" if field.type != "date" else r"\w", cell))
        for field, cell in filled
        if field.required
    )
