"""Names a file that is of another kind than the one it is being read as."""

import re
from collections.abc import Iterable

from santulan.errors import InvalidFile
from santulan.files.layouts.headers import Header, find_header, lacking
from santulan.files.limits import invalid
from santulan.files.parsed import ReadOptions
from santulan.files.sheets.grid import Grid
from santulan.kinds import KINDS
from santulan.kinds.model import Kind

# What a title, a sheet's name or a heading may call the figures: the kind that takes them, and their name.
_QUANTITIES = (
    ("declarations", "declared capacity", r"declared|declarations?|d\.?c\.?|availability"),
    ("", "requisitions", r"requisitions?|requisitioned"),
    ("", "entitlements", r"entitlements?"),
    ("", "available capacity (give that as capacity_mw beside each schedule)", r"available capacity|avc"),
    ("readings", "metered energy", r"actuals?|metered|meter (?:data|readings?)"),
    ("frequency", "frequency", r"frequency"),
    ("prices", "prices", r"prices?|mcp"),
    ("schedules", "schedules", r"(?:schedules?|scheduled)(?! date)"),
)
_FIRST_LINES = (
    ("sem", "a Special Energy Meter dump", r"WEEK FROM \d|[A-Za-z][\w./-]+(?:\s+[-+]?[\d.]+){3}\s+\d\d-\d\d-\d\d"),
    ("formulae", "a FICTMTRS.CFG", r"F?START$|\d+\.?\s+[-+]?\(\s*\w+-\w+\s*\)"),
    ("", "a list of virtual meters' names (FICTMTRS.DAT), without formulae", r"LOC_ID\s+FICT"),
    ("master", "a master.dat", r"\w+-\w+\s+[A-Za-z]\S+\s+\d[\d.]*\s+\d[\d.]*(?:\s|$)"),
)


def of_another_kind(file: str, what: str, wanted: str, right: str, row: int | None = None) -> InvalidFile:
    """Return the refusal of a file that is `what`. `right` is the kind that takes such a file, if any does."""
    remedy = f"import it as {right}" if right else f"give the file of {wanted}"
    return invalid(file, f"is {what}, not {wanted}: {remedy}", row)


def check_words(file: str, kind: Kind, *sources: Iterable[tuple[int | None, str]]) -> None:
    """Refuse a sheet of bare figures whose words call them something else, and do not call them this kind.

    The first of the `sources` that names any quantity decides.
    """
    for texts in sources:
        named = [
            (row, right, what, found[0])
            for row, text in texts
            for right, what, pattern in _QUANTITIES
            if (found := re.search(rf"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", text, re.IGNORECASE))
        ]
        if any(right == kind.name for _, right, _, _ in named):
            return
        for row, right, what, word in named:
            remedy = f"import it as {right}" if right else f"give the file of {kind.name}"
            cause = f"says {word!r}, so it is a sheet of {what}, not {kind.name}: {remedy}, or correct that word"
            raise invalid(file, cause, row)


def check_first_lines(file: str, lines: Iterable[str], wanted: str) -> None:
    """Refuse a file whose first lines are those of another of the regional text formats."""
    for line in lines:
        for right, what, pattern in _FIRST_LINES:
            if re.match(pattern, line.strip(), re.IGNORECASE):
                if right == wanted:
                    return
                raise of_another_kind(file, what, wanted, right)


def check_columns(grid: Grid, header: Header, kind: Kind, options: ReadOptions) -> None:
    """Refuse a table that gives this kind too little, and has all the columns of another."""
    headers = {field.header for field in kind.fields if field.column not in kind.key}
    has_values = any(name in headers for name in header.places) or any(f.power in header.places for f in kind.fields)
    if has_values and not lacking(header, kind, options):
        return
    found = [(find_header(grid, other, options), other) for other in KINDS.values() if other.name != kind.name]
    fitting = [
        (each, other)
        for each, other in found
        if not lacking(each, other, options) and len(each.places) > max(len(header.places), 1)
    ]
    if fitting:
        each, other = max(fitting, key=lambda pair: len(pair[0].places))
        telling = [each.cells[place] for place in each.places.values() if place not in header.places.values()]
        what = f"a table of {other.name} (it has {', '.join(telling[:3])})"
        raise of_another_kind(grid.file, what, kind.name, other.name, each.row)
