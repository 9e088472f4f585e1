"""What a sheet says in words, above or below its table: its unit, its day and its revision."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from santulan.files.limits import invalid
from santulan.files.parsed import ReadOptions
from santulan.files.sheets.grid import Grid, Line
from santulan.files.values import times
from santulan.files.values.measures import UNITS, own_unit, unit_spelt

_LONGEST = 1000
_ENERGY = r"wh|mw|mwhr?s?|kwh?|gwh?|mus?|lus?"
_MONTH = r" ?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
# "2 x 500 MW" and "Capacity (MW): 50" describe a plant, and "Rs/MWh" a price.
_UNIT = re.compile(
    rf"(?<![a-z0-9/])(?<![0-9/] )(?<!per )({_ENERGY})(?![a-z0-9])"
    rf"(?![)\]]? ?[:=]? ?[0-9][0-9,]*+(?:\.[0-9]++)?+(?![-/.]|st|nd|rd|th|{_MONTH}))",
    re.IGNORECASE,
)
_STATED = r"(?:\bin |\bunits? ?[:=-]? ?|[(\[]|^)"
_RUPEES = r"(?:rs\.?|inr|rupees|\u20b9)"
_PRICE = re.compile(
    rf"(?<![a-z])(?:({_RUPEES}|pais[ea]|p) ?(?:/|per) ?([km]wh|unit)|per (mwh))r?\b"
    rf"(?![)\]]? ?[:=] ?[0-9][0-9,]*+(?:\.[0-9]++)?+(?![-/.]|{_MONTH}))"
)
# A figure before a price's unit, as in "ceiling 10 Rs/kWh". A year or a date is not one.
_FIGURE_BEFORE = re.compile(r"(?<![-/.0-9a-z])(?!(?:19|20)[0-9]{2} ?$)[0-9][0-9,]*(?:\.[0-9]+)? ?$")
_MONTH_BEFORE = re.compile(rf"{_MONTH}[a-z]*,? [0-9]{{1,2}} ?$")
_MULTIPLE = re.compile(rf"{_STATED}(?:{_RUPEES} ?)?(lakh|lac|crore|thousand|million)s?\b(?! ?(?:units|[km]wh))")
_OF_TOTALS = re.compile(r"\btotals?\b[^,;]*")
_A_DATE = r"[0-9]\w*[-/. ]\w+[-/., ]+[0-9]{2,4}\b"
_DATE = re.compile(rf"(?:^(?:schedule )?date|\b(for)(?: the day| date)?)\W+({_A_DATE})(.*)", re.IGNORECASE)
_REVISION = re.compile(
    rf"\brev(?:ision)?[ .]*(?:no|number)?[ .:=#-]*([0-9]{{1,4}})(?!\w|[-/.:]\w|{_MONTH})", re.IGNORECASE
)
UNIT_HEADERS = ("unit", "units", "uom")


def title_words(lines: Iterable[Line]) -> list[tuple[int, str]]:
    return [(row, " ".join(" ".join(cells).split())[:_LONGEST]) for row, cells in lines]


def above(grid: Grid, header_row: int) -> list[tuple[int, str]]:
    return title_words(line for line in grid.head if line[0] < header_row)


def units_named(cells: Iterable[str]) -> set[str]:
    """Return the units of energy and power that these words name."""
    return {unit_spelt(unit.lower()) or "mwh" for cell in cells for unit in _UNIT.findall(cell)}


def without_totals(text: str) -> str:
    return _OF_TOTALS.sub("", text.lower())


def units_stated(text: str) -> set[str]:
    """Return the units that a text gives for figures, as in "in MW", "(Rs lakh)" or "Prices INR/MWh"."""
    units = set()
    for found in _PRICE.finditer(text := text.lower()):
        before = text[: found.start()]
        if not _FIGURE_BEFORE.search(before) or _MONTH_BEFORE.search(before):
            coin = "paise" if (found[1] or "").startswith("p") else "rs"
            unit = f"{coin}/{'kwh' if found[2] in ('kwh', 'unit') else 'mwh'}"
            # Some accounts print p/MWh over figures that are Rs/MWh, so such a unit must be given in another way.
            units |= {unit} if unit in UNITS else {"rs/mwh", "rs/kwh"}
    text = without_totals(text)
    units |= units_named(found[1] for found in _UNIT.finditer(text) if re.search(_STATED + "$", text[: found.start()]))
    return units | set(map(unit_spelt, _MULTIPLE.findall(text)))


def quantity_of(unit: str) -> str:
    """Return what a unit measures, with energy and power as one, since either may give a block's energy."""
    return UNITS[unit].measure.replace("power", "energy")


def check_units(
    file: str, texts: Sequence[tuple[int, str]], headers: Collection[str], units: Mapping[str, str] | None = None
) -> None:
    """Refuse a file whose own words give another unit than that of every column that they can mean.

    `units` has the units of the columns that are not in their header's.
    """
    stated = [(row, unit) for row, text in texts for unit in sorted(units_stated(text))]
    held = {unit: header for header in headers if (unit := (units or {}).get(header, own_unit(header)))}
    for row, unit in stated:
        alike = [own for own in held if quantity_of(own) == quantity_of(unit)]
        if alike and not any(other in alike for _, other in stated):
            said, own = (UNITS[each].name if UNITS[each].measure == "price" else each for each in (unit, alike[0]))
            cause = f"says that figures are in {said}, but {held[alike[0]]} is in {own}"
            raise invalid(file, f"{cause}: correct the header, --unit or these words", row)


def with_date(grid: Grid, header_row: int, options: ReadOptions, notes: list[str]) -> ReadOptions:
    """Return the options for a sheet without dates of its own, with the day that its title names."""
    titles = above(grid, header_row)
    found = [(row, match) for row, title in titles if (match := _DATE.search(title))]
    # A second date after the first makes it a period, not a day.
    if len(found) != 1 or not times.is_date(found[0][1][2]) or re.search(r"[0-9][-/. ]\w+[-/. ][0-9]", found[0][1][3]):
        return options
    row, match = found[0]
    day, is_for = times.parse_date(match[2]), bool(match[1])
    if options.date not in (None, day):
        if is_for:
            cause = f"is for {day}, but --date says {options.date}: correct the option or the title"
            raise invalid(grid.file, cause, row)
        notes.append(f"row {row} has the date {day}, but the file was loaded for {options.date}, as --date says")
    # Beside another date, a bare "Date:" may be the day on which the sheet was printed.
    named = {
        times.parse_date(text) for _, title in titles for text in re.findall(_A_DATE, title) if times.is_date(text)
    }
    if options.date or (not is_for and named - {day}):
        return options
    return replace(options, date=day)


def with_revision(grid: Grid, header_row: int, options: ReadOptions, notes: list[str]) -> ReadOptions:
    """Return the options for a sheet without a column of revisions, with the one that its title names."""
    found = {int(number): row for row, title in above(grid, header_row) for number in _REVISION.findall(title)}
    if not found or options.revision in found:
        return options
    revision, row = found.popitem()
    if options.revision is not None:
        cause = f"is revision {revision}, but --revision says {options.revision}: correct the option or the title"
        raise invalid(grid.file, cause, row)
    if found:
        raise invalid(grid.file, "names several revisions above its table: say which it is with --revision", row)
    notes.append(f"the revision, {revision}, was taken from the title")
    return replace(options, revision=revision)
