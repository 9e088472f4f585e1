"""Finding a kind's header row, and which column is which."""

import re
from dataclasses import dataclass, replace
from difflib import SequenceMatcher

import polars as pl

from santulan.errors import InvalidFile, Problem
from santulan.files.layouts.header_names import ALIASES as ALIASES
from santulan.files.layouts.header_names import figure_names, stem_of
from santulan.files.layouts.header_names import spellings as spellings
from santulan.files.limits import invalid
from santulan.files.parsed import UNIT_OPTIONS, ReadOptions, listed
from santulan.files.sheets.grid import HEAD_ROWS, Grid, letters
from santulan.files.values import times
from santulan.files.values.cells import plain_key
from santulan.files.values.measures import UNITS, own_unit, unit_spelt
from santulan.kinds.model import Field, Kind

# Other words for optional columns. To ignore one would give every row a default: always, all entities, a ratio of 1.
_MEANT_FOR = {
    "valid_from": ("wef", "witheffectfrom", "effectivefrom", "effectivedate", "fromdate", "startdate"),
    "valid_to": ("effectiveto", "effectivetill", "effectiveupto", "todate", "enddate"),
    "ct_ratio": ("mf", "multiplyingfactor", "multiplicationfactor"),
    "entity": ("station", "stationname", "utility", "generator", "constituent", "discom"),
}
UNIT_REMEDY = "say which with --unit mw or --unit mwh"
DIRECTION_REMEDY = (
    "may be the forward or the reverse energy: give --forward export or --forward import. "
    "Forward is from a point's from party to its to party, for a meter of polarity 1"
)
_DIRECTION = re.compile("(active|reactive)?(energy)?([km]?(wh|varh))?(import|export)(energy)?(in)?([km]?(wh|varh))?")
_STAMPS_SOUGHT = 4
_FREE_TEXT = ("remark", "remarks")
_ALIKE = 0.8
_LONGEST_HEADER = 200


@dataclass(frozen=True)
class Header:
    """A header row. `places` gives the place in `cells` of each of the kind's headers that was found."""

    row: int
    cells: list[str]
    places: dict[str, int]

    @property
    def others(self) -> list[int]:
        return [place for place, cell in enumerate(self.cells) if cell and place not in self.places.values()]

    @property
    def is_stamped(self) -> bool:
        """Whether one column of time stamps gives both the date and the block."""
        return "block" in self.places and self.places["block"] == self.places.get("date")


def header_of(row: int, cells: list[str], known: dict[str, str]) -> Header:
    first_places: dict[str, int] = {}
    for place, cell in enumerate(cells):
        if cell and not (cell.startswith("#") and place):
            first_places.setdefault(plain_key(cell), place)
    places: dict[str, int] = {}
    for spelling, name in known.items() if first_places.keys() & known.keys() else ():
        # A name without a unit counts only where the figure has no column of MW either.
        if spelling in first_places and not (name.removesuffix("h") in places and not spelling.endswith(("h", "hr"))):
            places.setdefault(name, first_places[spelling])
    return Header(row, cells, places)


def find_header(grid: Grid, kind: Kind, options: ReadOptions) -> Header:
    """Return the first of the top rows that has most of the kind's headers."""
    known = spellings(kind, options)
    best = max((header_of(row, cells, known) for row, cells in grid.head), key=lambda header: len(header.places))
    return with_stamps(grid, best, kind)


def with_stamps(grid: Grid, header: Header, kind: Kind) -> Header:
    """Return the header with a column of time stamps, if it has one, as both its date and its block."""
    place = header.places.get("block", header.places.get("date"))
    if place is None or not {"date", "block"} <= kind.schema.keys():
        return header
    cells = grid.first.head(2 * HEAD_ROWS).filter(pl.col("row") > header.row)[str(place)].drop_nulls()
    if any(map(times.is_stamp, cells.unique(maintain_order=True).head(_STAMPS_SOUGHT))) or (
        "date" not in header.places and len(cells) and times.is_date(cells[0]) and not cells[0].isdigit()
    ):
        return replace(header, places=header.places | {"date": place, "block": place})
    return header


def supplied(kind: Kind, options: ReadOptions) -> dict[str, str]:
    """Return the cell values that the options supply, by header."""
    given = {"entity": options.entity, "date": options.date, "revision": options.revision, "meter": options.meter}
    return {field.header: str(given[field.header]) for field in kind.fields if given.get(field.header) is not None}


def absent(header: Header, kind: Kind) -> list[Field]:
    return [field for field in kind.fields if not {field.header, field.power} & header.places.keys()]


def lacking(header: Header, kind: Kind, options: ReadOptions) -> list[Field]:
    given = supplied(kind, options)
    return [field for field in absent(header, kind) if (field.required or field.headed) and field.header not in given]


def check_header(file: str, header: Header, kind: Kind, options: ReadOptions) -> list[str]:
    """Refuse a header that lacks, repeats or misspells a column. The result is notes on the columns left unread."""
    needed = lacking(header, kind, options)
    if not header.places:
        names = ", ".join(field.header for field in needed)
        raise InvalidFile([Problem(file, None, None, f"has no header row for {kind.name}: it needs {names}")])
    problems = _literal_problems(file, header, kind) if options.literal else []
    used = {plain_key(header.cells[place]) for place in header.places.values()}
    needed_headers = {field.header for field in needed}
    for place in header.others:
        cell = header.cells[place]
        if cell.startswith("#"):
            continue
        if plain_key(cell) in used:
            problems.append(Problem(file, header.row, cell, f"stands again in column {letters(place)}: keep one"))
        elif "forward_wh" in needed_headers and not options.forward and _DIRECTION.fullmatch(plain_key(cell)):
            problems.append(Problem(file, header.row, cell, DIRECTION_REMEDY))
            needed = [other for other in needed if other.header not in ("forward_wh", "reverse_wh")]
        elif field := resembled(cell, absent(header, kind)) or _meant(cell, absent(header, kind), options):
            problems.append(Problem(file, header.row, cell, misspelt(cell, field)))
            needed = [other for other in needed if other is not field]
    problems += [Problem(file, header.row, field.header, missing(field)) for field in needed]
    figures = [field for field in kind.fields if field.type == "number"]
    if not problems and kind.fills and figures and all(field in absent(header, kind) for field in figures):
        names = ", ".join(f"{field.header} ({UNITS[own_unit(field.header)].name})" for field in figures)
        problems.append(Problem(file, header.row, None, f"has no column of {kind.name}: head one of them {names}"))
    if problems:
        raise InvalidFile(problems)
    ignored = [header.cells[place] for place in header.others]
    return [f"columns that {kind.name} does not have were ignored: {listed(ignored)}"] if ignored else []


def _literal_problems(file: str, header: Header, kind: Kind) -> list[Problem]:
    """Columns such as schedule_kwh, which are spelt as Santulan's own are but have another unit."""
    return [
        Problem(file, header.row, cell, misspelt(cell, field))
        for field in kind.fields
        if field.header in header.places and (cell := header.cells[header.places[field.header]]) != field.header
        if cell.rpartition("_")[0] == field.header.rpartition("_")[0] != "" and unit_spelt(cell.rpartition("_")[2])
        if unit_spelt(cell.rpartition("_")[2]) != own_unit(field.header)
    ]


def check_only_header(grid: Grid, header: Header, kind: Kind, options: ReadOptions) -> None:
    """Refuse a second header. The rows under an earlier, shorter header must not be skipped as titles."""
    known = spellings(kind, options)
    above = [header_of(row, cells, known) for row, cells in grid.head if row < header.row]
    for earlier in above[:-1]:
        if len(earlier.places) > max(len(earlier.others), 1) and not lacking(earlier, kind, options):
            cause = f"is a second header, with other columns than row {earlier.row}: split the file, or use one header"
            raise invalid(grid.file, cause, header.row)


def _meant(cell: str, fields: list[Field], options: ReadOptions) -> Field | None:
    unsupplied = [field for field in fields if not (field.header == "entity" and options.entity)]
    return next((field for field in unsupplied if plain_key(cell) in _MEANT_FOR.get(field.header, ())), None)


def resembled(cell: str, fields: list[Field]) -> Field | None:
    """Return the field that an unknown header may have been meant for: misspelt, cut short, or with another unit."""
    key = plain_key(cell[:_LONGEST_HEADER])

    if key in _FREE_TEXT:
        return None

    def likeness(field: Field) -> float:
        proper, stem = plain_key(field.header), stem_of(field.header)
        ratio = SequenceMatcher(None, key, proper).ratio()
        other_unit = bool(stem) and key.startswith(stem) and len(key) - len(stem) <= 5
        extended = len(proper) > 4 and key.startswith(proper)
        shuffled = sorted(key) == sorted(proper)
        return max(ratio, _ALIKE + ratio / 10) if other_unit or extended or shuffled else ratio

    best = max(fields, key=likeness, default=None)
    return best if best and likeness(best) >= _ALIKE else None


def misspelt(cell: str, field: Field) -> str:
    names = " or ".join(filter(None, (field.header, field.power)))
    unit = UNITS[own].name if (own := own_unit(field.header)) else ""
    if unit and plain_key(cell) in (*figure_names(field, "import"), "export", "import"):
        if field.header == "capacity_mwh":
            return "may be MW, or MWh in a block: head it capacity_mw or capacity_mwh"
        if field.power:
            return f"may be MW or MWh: {UNIT_REMEDY}, or name it {field.power} or {field.header}"
        option = f", or give --unit {own} or the unit that it is in" if own in UNIT_OPTIONS else ""
        return f"does not say its unit: put it in the header, like {cell} ({unit}){option}"
    rename = f"rename it with the unit that it is in, like {field.header.removesuffix('_' + own)} ({unit})"
    return f"is not known, but is like {names}: {rename if unit else 'rename it'}, or put # before it to ignore it"


def missing(field: Field) -> str:
    if field.header in ("entity", "date", "meter"):
        return f"is missing: add the column, or give --{field.header}"
    unit = f", in {UNITS[own].name}" if (own := own_unit(field.header)) else ""
    return f"is missing: add the column{unit}" + (f", or {field.power} in MW" if field.power else "")
