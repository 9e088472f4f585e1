"""The power exchange's exports of prices: the market snapshot, and the prices by area."""

import re
from dataclasses import replace

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.errors import Problem
from santulan.files.layouts import titles
from santulan.files.layouts.headers import Header, header_of, missing, spellings, supplied, with_stamps
from santulan.files.layouts.long import span_problems
from santulan.files.layouts.other_kinds import of_another_kind
from santulan.files.layouts.remarks import is_remark, skipped_rows_note
from santulan.files.layouts.wide_sheet import WideSheet
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed, listed
from santulan.files.sheets.grid import letters, lines_of
from santulan.files.values import times
from santulan.files.values.cells import NO_VALUE, plain_key
from santulan.files.values.measures import UNITS, unit_spelt
from santulan.files.values.rows import contradictions, typed_rows
from santulan.kinds.inputs import PRICES

_MARKET_PRICE = "MCP"
_PRICE_COLUMN = re.compile(r"(mcp|marketclearingprice|[aensw][1-3])(?:areaprice|price|acp)?(.*)")
_SUMMARY = re.compile(
    r"(?i)(date|summary|total|sum|av(era)?g|m(ax|in)|rtc|(non|off)?[- ]?peak|day|night|morning|evening)"
)
_MARKETS = (
    ("", r"g-?dam|hp-?dam|green|high price|solar (?:sell )?bid"),
    ("real-time", r"rtm|real[- ]?time|session ?id"),
    ("day-ahead", r"dam|day[- ]?ahead"),
)
_LEADING_COLUMNS = 6


def find_exchange(sheet: WideSheet) -> Header | None:
    """A header with a date or a block, the market's price or several areas', and none of Santulan's own prices."""
    known = spellings(PRICES, sheet.options)
    for row, cells in sheet.grid.head:
        header = header_of(row, cells, known)
        if header.places.keys() - {"date", "block"}:
            return None
        # The older layout has one heading, `Date | Hour | Time Block`, over three columns.
        joined = [place for place, cell in enumerate(cells) if plain_key(cell).startswith("datehour")]
        header = replace(header, places=header.places | {"date": joined[0]}) if joined else header
        prices = _price_columns(header)
        is_prices = _MARKET_PRICE in prices or (prices and sheet.kind.name == PRICES.name) or (prices and joined)
        if header.places and is_prices:
            return with_stamps(sheet.grid, _with_spans(sheet, header), PRICES)
    return None


def _price_columns(header: Header) -> dict[str, tuple[int, str]]:
    """Return the place and the unit, if the heading has one, of each area's price."""
    columns: dict[str, tuple[int, str]] = {}
    for place, cell in enumerate(header.cells):
        found = _PRICE_COLUMN.fullmatch(plain_key(cell))
        unit = unit_spelt(found[2]) if found else ""
        if found and (not found[2] or (unit and UNITS[unit].measure == "price")):
            columns.setdefault(found[1].upper() if len(found[1]) == 2 else _MARKET_PRICE, (place, unit))
    return columns


def _with_spans(sheet: WideSheet, header: Header) -> Header:
    for _, cells in sheet.grid.head if "block" not in header.places else []:
        for place, cell in enumerate(cells[:_LEADING_COLUMNS]):
            if times.is_span(cell):
                return replace(header, places=header.places | {"block": place})
    return header


def read_exchange(sheet: WideSheet, header: Header) -> Parsed:
    file, conventions = sheet.grid.file, sheet.conventions
    if sheet.kind.name != PRICES.name:
        raise of_another_kind(file, "the exchange's export of prices", sheet.kind.name, PRICES.name, header.row)
    if "block" not in header.places and any("hour" in plain_key(cell) for cell in header.cells):
        raise invalid(file, "has a price for each hour, not each block: export the 15-minute view", header.row)
    area, place = _chosen_area(sheet, header)
    market = _market(sheet, header)
    price = f"{market.replace('-', '_')}_price"
    conventions.stamped, conventions.units[price] = header.is_stamped, _unit(sheet, header, area)
    body = _blocks(sheet, header, place)
    options = sheet.options
    if "date" not in header.places:
        options = titles.with_date(sheet.grid, header.row, options, conventions.notes)
        if options.date is None:
            raise invalid(file, missing(PRICES.fields[0]), header.row, "date")
    places = header.places | {price: place}
    named = {name: pl.lit(cell) for name, cell in supplied(PRICES, options).items()}
    cells = body.select("row", **named | {name: pl.col(str(at)) for name, at in places.items()})
    problems = span_problems(file, header, body)
    if "block" in places:
        blank = cells.filter(pl.col("block").is_null())["row"]
        problems += [Problem(file, row, letters(places["block"]), "has no time block: fill it in") for row in blank]
    cells = cells.filter(~pl.col("row").is_in([problem.row for problem in problems]))
    parsed = typed_rows(file, PRICES, cells, conventions, {n: header.cells[p] or letters(p) for n, p in places.items()})
    for problem in contradictions(parsed, ["date"] if sheet.options.date else [], options):
        raise invalid(file, problem.cause, problem.row, problem.column)
    _check_days(sheet, parsed.rows, "block" in places)
    problems = sorted(problems + parsed.problems, key=lambda problem: problem.row or 0)
    return replace(parsed, problems=problems, layout=f"column {area} of the exchange's {market} prices")


def _chosen_area(sheet: WideSheet, header: Header) -> tuple[str, int]:
    columns, wanted = _price_columns(header), sheet.options.area
    area = wanted.strip().upper() if wanted else next(iter(columns)) if len(columns) == 1 else _MARKET_PRICE
    if area not in columns:
        cause = f"has no price for {area}: give --area one of {listed(list(columns), len(columns))}"
        raise invalid(sheet.grid.file, cause, header.row)
    if not wanted and len(columns) > 1:
        others = ", ".join(name for name in columns if name != area)
        sheet.conventions.notes.append(f"the market's price, {area}, was loaded; --area chooses one of {others}")
    return area, columns[area][0]


def _market(sheet: WideSheet, header: Header) -> str:
    """The market that the sheet or the file's name shows, or that --market gives. Otherwise it is the day-ahead."""
    given, file = sheet.options.market, sheet.grid.file
    for text in (" ".join([*sheet.titles(header.row), *header.cells]), f"{file} {sheet.grid.sheet}"):
        words = {
            market: found[0]
            for market, pattern in _MARKETS
            if (found := re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE))
        }
        if given and words and "" not in words and given not in words:
            market, word = words.popitem()
            cause = f"is of the {market} market (it says {word!r}), but --market says {given}"
            raise invalid(file, f"{cause}: correct the option, or the file's title or name")
        if not given and "" in words:
            cause = f"seems to be of the green or high-price market (it says {words['']!r})"
            raise invalid(file, f"{cause}: to load it all the same, give --market day-ahead")
        if not given and len(words) > 1:
            raise invalid(file, "names both markets: say which it is with --market day-ahead or --market real-time")
        if words:
            return given or words.popitem()[0]
    if not given:
        sheet.conventions.notes.append("the prices were taken as day-ahead; for the other, give --market real-time")
    return given or "day-ahead"


def _unit(sheet: WideSheet, header: Header, area: str) -> str:
    columns = _price_columns(header)
    place, own = columns[area]
    elsewhere = [unit for title in sheet.titles(header.row) for unit in titles.units_stated(title)]
    elsewhere += [unit for _, unit in columns.values() if unit]
    said = {own} if own else {unit for unit in elsewhere if UNITS[unit].measure == "price"}
    given = sheet.options.unit
    if given and (UNITS[given].measure != "price" or (said and given not in said)):
        raise invalid(sheet.grid.file, f"contradicts --unit {given}: leave the option out", header.row, area)
    if not given and len(said) != 1:
        cause = "does not say its unit: give --unit rs/mwh, as the exchange has it, or rs/kwh or paise/kwh"
        raise invalid(sheet.grid.file, cause, header.row, header.cells[place])
    return given or said.pop()


def _blocks(sheet: WideSheet, header: Header, price: int) -> pl.DataFrame:
    """Return the rows that have a block's price, each with its date. Summaries by day follow them."""
    whole = sheet.body(header.row)
    leading = max(header.places.values()) + 1
    skipped, is_summary_table = [], False
    for row, cells in lines_of(whole):
        labels = [cell for cell in cells[: leading + 1] if _SUMMARY.match(cell) and not times.is_date(cell)]
        if any(label.lower() in ("date", "summary") for label in labels):
            is_summary_table = header.places.get("block") is not None and not header.is_stamped
        elif is_summary_table and re.match(r"[0-9]{1,2}(:|$)", cells[header.places["block"]]):
            is_summary_table = False  # The header was only repeated, above more blocks.
        if labels or is_summary_table or is_remark(cells):
            skipped.append((row, cells))
    if skipped:
        sheet.conventions.notes.append(skipped_rows_note(skipped))
    body = whole.filter(~pl.col("row").is_in([row for row, _ in skipped]))
    if "date" in header.places and "block" in header.places and not header.is_stamped:
        body = body.with_columns(pl.col(str(header.places["date"])).forward_fill())
    unpriced = pl.col(str(price)).is_in(NO_VALUE).fill_null(True)
    if rows := [str(row) for row in body.filter(unpriced)["row"]]:
        sheet.conventions.notes.append(f"these rows have no price, which was left missing: {listed(rows)}")
    return body.filter(~unpriced)


def _check_days(sheet: WideSheet, rows: pl.DataFrame, has_blocks: bool) -> None:
    # A day whose date is lost would take the date of the day before it.
    for row, day in rows.filter(~pl.struct("date", "block").is_first_distinct()).select("row", "date").head(1).rows():
        raise invalid(sheet.grid.file, f"gives a block of {day} again: check the date of its day", row)
    short = rows.group_by("date").len().filter(pl.col("len") < BLOCKS_PER_DAY).sort("date")
    if rows.is_empty():
        sheet.conventions.notes.append("there are no prices under the header")
    elif not has_blocks:
        sheet.conventions.notes.append("the file has no blocks, so each price holds for every block of its day")
    elif short.height:
        days = [f"{day} has {count}" for day, count in short.rows()]
        sheet.conventions.notes.append(f"a day has {BLOCKS_PER_DAY} blocks, but {listed(days)}")
