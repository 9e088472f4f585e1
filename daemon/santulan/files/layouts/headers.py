"""Finding a kind's header row, and which column is which."""

from dataclasses import dataclass
from difflib import SequenceMatcher

from santulan.errors import InvalidFile, Problem
from santulan.files.limits import invalid
from santulan.files.parsed import ReadOptions, listed
from santulan.files.sheets.grid import Grid, letters
from santulan.files.values.cells import squeeze_text
from santulan.kinds.model import Field, Kind

# Other names in common use, best first. One counts only where the file lacks the proper header.
ALIASES = {
    "block": ("timeblock", "blockno", "blocknumber", "timeblockno", "timeslot", "blk", "slot", "timedesc", "time"),
    "entity": ("entityname", "entityid", "entitycode"),
    "meter": ("meterid", "meterno"),
    "point": ("pointid",),
    "revision": ("revisionno", "revno", "rev"),
    "frequency_hz": ("frequency", "freqhz", "freq"),
    "normal_rate": ("normalratepaisekwh", "normalratepkwh"),
    "reference_rate": ("referenceratepaisekwh", "referenceratepkwh"),
    "day_ahead_price": ("dayaheadpricepaisekwh", "dayaheadpricepkwh"),
}
# Other words for optional columns. To ignore one would give every row a default: always, all entities, a ratio of 1.
_MEANT_FOR = {
    "valid_from": ("wef", "witheffectfrom", "effectivefrom", "effectivedate", "fromdate", "startdate"),
    "valid_to": ("effectiveto", "effectivetill", "effectiveupto", "todate", "enddate"),
    "ct_ratio": ("mf", "multiplyingfactor", "multiplicationfactor"),
    "entity": ("station", "stationname", "utility", "generator", "constituent", "discom"),
}
UNIT_REMEDY = "say which with --unit mw or --unit mwh"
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


def _stem(header: str) -> str:
    """A header without its last word, which is usually the unit."""
    return squeeze_text(header.rpartition("_")[0])


def spellings(kind: Kind, options: ReadOptions) -> dict[str, str]:
    """The header that each squeezed spelling stands for, best first."""
    known = {squeeze_text(name): name for field in kind.fields for name in (field.header, field.power) if name}
    for field in kind.fields:
        for alias in ALIASES.get(field.header, ()):
            known.setdefault(alias, field.header)
        if field.power and options.unit:
            known.setdefault(_stem(field.header), field.power if options.unit == "mw" else field.header)
    return known


def header_of(row: int, cells: list[str], known: dict[str, str]) -> Header:
    keys = ["" if cell.startswith("#") and place else squeeze_text(cell) for place, cell in enumerate(cells)]
    places: dict[str, int] = {}
    for spelling, name in known.items():
        if spelling in keys:
            places.setdefault(name, keys.index(spelling))
    return Header(row, cells, places)


def find_header(grid: Grid, kind: Kind, options: ReadOptions) -> Header:
    """The first of the top rows that has most of the kind's headers."""
    known = spellings(kind, options)
    return max((header_of(row, cells, known) for row, cells in grid.head), key=lambda header: len(header.places))


def supplied(kind: Kind, options: ReadOptions) -> dict[str, str]:
    """The cells that options stand for, by header."""
    given = {"entity": options.entity, "date": options.date, "revision": options.revision}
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
    problems = []
    used = {squeeze_text(header.cells[place]) for place in header.places.values()}
    for place in header.others:
        cell = header.cells[place]
        if cell.startswith("#"):
            continue
        if squeeze_text(cell) in used:
            problems.append(Problem(file, header.row, cell, f"stands again in column {letters(place)}: keep one"))
        elif field := resembled(cell, absent(header, kind)) or _meant(cell, absent(header, kind), options):
            problems.append(Problem(file, header.row, cell, misspelt(cell, field)))
            needed = [other for other in needed if other is not field]
    problems += [Problem(file, header.row, field.header, missing(field)) for field in needed]
    if problems:
        raise InvalidFile(problems)
    ignored = [header.cells[place] for place in header.others]
    return [f"columns that {kind.name} does not have were ignored: {listed(ignored)}"] if ignored else []


def check_only_header(grid: Grid, header: Header, kind: Kind, options: ReadOptions) -> None:
    """Rows under an earlier, shorter header are records, and must not be passed over as titles."""
    known = spellings(kind, options)
    above = [header_of(row, cells, known) for row, cells in grid.head if row < header.row]
    for earlier in above[:-1]:
        if len(earlier.places) > max(len(earlier.others), 1) and not lacking(earlier, kind, options):
            cause = f"is a second header, with other columns than row {earlier.row}: split the file, or use one header"
            raise invalid(grid.file, cause, header.row)


def _meant(cell: str, fields: list[Field], options: ReadOptions) -> Field | None:
    unsupplied = [field for field in fields if not (field.header == "entity" and options.entity)]
    return next((field for field in unsupplied if squeeze_text(cell) in _MEANT_FOR.get(field.header, ())), None)


def resembled(cell: str, fields: list[Field]) -> Field | None:
    """The field that an unknown header may have been meant for: misspelt, cut short, or with another unit."""
    key = squeeze_text(cell[:_LONGEST_HEADER])

    if key in _FREE_TEXT:
        return None

    def likeness(field: Field) -> float:
        proper, stem = squeeze_text(field.header), _stem(field.header)
        ratio = SequenceMatcher(None, key, proper).ratio()
        other_unit = bool(stem) and key.startswith(stem) and len(key) - len(stem) <= 5
        extended = len(proper) > 4 and key.startswith(proper)
        shuffled = sorted(key) == sorted(proper)
        return max(ratio, _ALIKE + ratio / 10) if other_unit or extended or shuffled else ratio

    best = max(fields, key=likeness, default=None)
    return best if best and likeness(best) >= _ALIKE else None


def misspelt(cell: str, field: Field) -> str:
    if field.power and squeeze_text(cell) == _stem(field.header):
        return f"may be MW or MWh: {UNIT_REMEDY}, or name it {field.power} or {field.header}"
    names = " or ".join(filter(None, (field.header, field.power)))
    return f"is not known, but is like {names}: rename it (and check its unit), or put # before it to have it ignored"


def missing(field: Field) -> str:
    if field.header in ("entity", "date"):
        return f"is missing: add the column, or give --{field.header}"
    return "is missing: add the column" + (f", or {field.power}" if field.power else "")
