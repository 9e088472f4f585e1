"""Any sheet with a day's blocks across its columns or down its rows."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.files.layouts import titles
from santulan.files.layouts.headers import (
    Header,
    absent,
    header_of,
    misspelt,
    resembled,
    spellings,
    with_stamps,
)
from santulan.files.layouts.long import span_problems
from santulan.files.layouts.other_kinds import check_words
from santulan.files.layouts.parties import chosen_parties
from santulan.files.layouts.remarks import is_remark
from santulan.files.layouts.titles import UNIT_HEADERS, units_named
from santulan.files.layouts.totals import TOTALS, check_column_totals, row_total_problems
from santulan.files.layouts.wide_cells import NO_FIGURES, check_unheaded, figure_places, note_ignored, without_remarks
from santulan.files.layouts.wide_sheet import WideSheet, without_unit
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed
from santulan.files.sheets.grid import letters, lines_of
from santulan.files.values import times
from santulan.files.values.cells import plain_key

_NAMING = ("entity", "date", "revision")
_SURE_RUN = 8


def counts_blocks(labels: Sequence[str]) -> bool:
    """Say whether these labels are blocks 1, 2, 3 and so on."""
    ends: tuple[times.Times, ...] = ("start", "end")
    for end in ends:
        try:
            if all(times.parse_block(label, end) == block for block, label in enumerate(labels, 1)):
                return True
        except ValueError:
            continue
    return False


def find_across(sheet: WideSheet) -> Header | None:
    """A header row with every block of a day. Its `block` is the place of the first."""
    known = spellings(sheet.kind, sheet.options)
    head = sheet.grid.head
    for index, (row, cells) in enumerate(head):
        for first in range(min(len(cells) - BLOCKS_PER_DAY + 1, 20)):
            labels = cells[first : first + BLOCKS_PER_DAY]
            # The last block may be headed 00:00, which is plain enough after the others.
            if counts_blocks(labels) or (labels[-1].startswith("00:00") and counts_blocks(labels[:-1])):
                # A second row of spans under the numbers belongs to the header.
                for next_row, under in head[index + 1 : index + 2]:
                    if ":" in under[first] and counts_blocks(under[first : first + _SURE_RUN]):
                        row, cells = next_row, [upper or lower for upper, lower in zip(cells, under, strict=True)]
                return Header(row, cells, header_of(row, cells[:first], known).places | {"block": first})
    return None


def read_across(sheet: WideSheet, header: Header) -> Parsed:
    first = header.places["block"]
    places = range(first, first + BLOCKS_PER_DAY)
    whole = sheet.body(header.row, range(first))
    body = without_remarks(sheet, whole, range(first))
    naming = _row_names(sheet, header, body)
    said = sheet.title_units(header.row) | units_named(header.cells[:first])
    _check_kind(sheet, header, [header.cells[place] for place in range(first) if place not in naming.values()])
    after = {place: plain_key(cell) for place, cell in enumerate(header.cells) if place >= places.stop and cell}
    for place in (*range(first), *after):
        if plain_key(header.cells[place]) in UNIT_HEADERS:
            said = _one_unit(sheet, header, body[str(place)].fill_null("").to_list()) or said
    if str(BLOCKS_PER_DAY + 1) in after.values():
        raise invalid(
            sheet.grid.file, f"has more than {BLOCKS_PER_DAY} blocks across: put one day on a row", header.row
        )
    for place in range(places.stop, body.width - 1):
        if place not in after and body[str(place)].count():
            row = body.drop_nulls(str(place))["row"][0]
            raise invalid(sheet.grid.file, "is past the last block: clear it, or add a header", row, letters(place))
    value_header = _value_header(sheet, header, whole, said)
    totals = [place for place, key in after.items() if key in TOTALS and sheet.value.power]
    problems = [
        problem
        for total in totals
        for problem in row_total_problems(
            sheet, header, body, places, total, as_energy=value_header == sheet.value.power
        )
    ]
    note_ignored(sheet, header, [p for p in (*range(first), *after) if p not in (*naming.values(), *totals)])
    by_row = {name: (header.cells[place] or letters(place), pl.col(str(place))) for name, place in naming.items()}
    by_column = {place: {"block": str(n), "label": header.cells[place]} for n, place in enumerate(places, 1)}
    parsed = sheet.records(body, header.row, by_row, by_column, value_header, problems)
    return replace(parsed, layout="a sheet with the blocks across")


def _check_kind(sheet: WideSheet, header: Header, labels: list[str]) -> None:
    """Refuse figures that the labels, the titles and the sheet's name call something else."""
    headings = [(header.row, label) for label in labels if without_unit(label) != sheet.options.entity]
    above = titles.above(sheet.grid, header.row)
    check_words(sheet.grid.file, sheet.kind, headings, above, [(None, sheet.grid.sheet)])


def _row_names(sheet: WideSheet, header: Header, body: pl.DataFrame) -> dict[str, int]:
    """Return the columns before the blocks that say whose row it is. One without a known header may be the entity's."""
    naming = {name: place for name, place in header.places.items() if name in _NAMING}
    unknown = []
    for place in range(header.places["block"]):
        label, cells = header.cells[place], body[str(place)].drop_nulls()
        if place in naming.values() or cells.is_empty() or label.startswith("#"):
            continue
        field = resembled(label, [field for field in absent(header, sheet.kind) if field.header in _NAMING])
        if field and field.header == "revision":
            raise invalid(sheet.grid.file, misspelt(label, field), header.row, label)
        if "date" not in naming and times.is_date(cells[0]):
            naming["date"] = place
        elif plain_key(label) not in {*NO_FIGURES - {"block"}, *UNIT_HEADERS}:
            unknown.append(place)
    if sheet.has_entity and "entity" not in naming and unknown and not (sheet.options.entity and body.height == 1):
        if len(unknown) > 1:
            raise invalid(sheet.grid.file, "does not say which column names the entity: head it entity", header.row)
        naming["entity"] = unknown[0]
    return naming


def find_down(sheet: WideSheet) -> Header | None:
    """Return the header over a column of blocks, where the other columns are not the kind's own."""
    known = spellings(sheet.kind, sheet.options)
    head = sheet.grid.head
    headers = [header_of(row, cells, known) for row, cells in head]
    header = next((each for each in headers if "block" in each.places and sum(map(bool, each.cells)) > 1), None)
    for index in range(1, len(head) - _SURE_RUN):
        for place in range(min(3, len(head[index][1]))):
            if not header and counts_blocks([cells[place] for _, cells in head[index : index + _SURE_RUN]]):
                header = replace(headers[index - 1], places=headers[index - 1].places | {"block": place})
    if header is None or header.places.keys() - {"block", *_NAMING}:
        return None
    header = with_stamps(sheet.grid, header, sheet.kind)
    labels = [header.cells[place] for place in figure_places(header)]
    if not labels or any(resembled(label, absent(header, sheet.kind)) for label in labels):
        return None
    named_by_rows = "entity" in header.places or not sheet.has_entity
    if named_by_rows and not all(times.is_date(without_unit(label)) for label in labels):
        return header if len(labels) == 1 and _is_unit(labels[0]) else None
    return header


def _is_unit(cell: str) -> bool:
    return plain_key(cell) in ("mw", "mwh", "kw", "kwh", "hz")


def read_down(sheet: WideSheet, header: Header) -> Parsed:
    whole = sheet.body(header.row, [place for name, place in header.places.items() if name in _NAMING])
    block, sheet.conventions.stamped = header.places["block"], header.is_stamped
    places = [place for place in figure_places(header) if whole[str(place)].count()]
    said = _one_unit(sheet, header, [header.cells[place] for place in places])
    for row, cells in lines_of(whole.head(1)):
        if places and all(_is_unit(cells[place]) for place in places):
            said, whole = (
                _one_unit(sheet, header, [cells[place] for place in places]),
                whole.filter(pl.col("row") > row),
            )
    body = without_remarks(sheet, whole, [place for place in range(block + 2) if place not in places])
    if not places or body[str(block)].n_unique() < BLOCKS_PER_DAY:
        cause = f"has no column {sheet.value.header}, and is not a sheet with figures for all {BLOCKS_PER_DAY} blocks"
        raise invalid(sheet.grid.file, cause + ": add the column, or the blocks", header.row)
    check_unheaded(sheet, header, body)
    _check_kind(sheet, header, [header.cells[place] for place in places] if len(places) == 1 else [])
    said = said or sheet.title_units(header.row) | units_named([header.cells[block]])
    value_header = _value_header(sheet, header, whole, said)
    problems = span_problems(sheet.grid.file, header, body)
    totals = [
        p for p in header.others if p not in places and plain_key(header.cells[p]) in TOTALS and sheet.value.power
    ]
    for total in totals:
        problems += row_total_problems(sheet, header, body, places, total)
    if sheet.value.power:
        summaries = whole.join(body, on="row", how="anti")
        check_column_totals(sheet, header, body, summaries, places, value_header == sheet.value.power)
    note_ignored(sheet, header, [place for place in header.others if place not in (*places, *totals)])
    by_row = {name: (header.cells[p] or letters(p), pl.col(str(p))) for name, p in header.places.items()}
    parsed = sheet.records(body, header.row, by_row, _column_names(sheet, header, places), value_header, problems)
    return replace(parsed, layout="a sheet with the blocks down")


def _value_header(sheet: WideSheet, header: Header, whole: pl.DataFrame, said: set[str]) -> str:
    value_header = sheet.value_header(said)
    remarks = titles.title_words(line for line in lines_of(whole) if is_remark(line[1]))
    titles.check_units(
        sheet.grid.file, titles.above(sheet.grid, header.row) + remarks, [value_header], sheet.conventions.units
    )
    return value_header


def _column_names(sheet: WideSheet, header: Header, places: list[int]) -> dict[int, dict[str, str]]:
    labels = {place: header.cells[place] for place in places}
    if "date" not in header.places and all(times.is_date(without_unit(label)) for label in labels.values()):
        return {place: {"label": label, "date": without_unit(label)} for place, label in labels.items()}
    unnamed = "entity" in header.places or not sheet.has_entity or _is_unit(labels[places[0]])
    if len(places) == 1 and (unnamed or (sheet.options.entity and not sheet.options.party)):
        if not unnamed and without_unit(labels[places[0]]) != sheet.options.entity:
            whose = f"the {sheet.kind.name[:-1]} of {sheet.options.entity}"
            sheet.conventions.notes.append(f"column {labels[places[0]]} was loaded as {whose}, as --entity says")
        return {places[0]: {"label": labels[places[0]]}}
    if unnamed:
        raise invalid(sheet.grid.file, "has several columns of figures: head each with its date", header.row)
    return entity_columns(sheet, header, places)


def entity_columns(sheet: WideSheet, header: Header, places: Sequence[int]) -> dict[int, dict[str, str]]:
    """Return each column as the entity that heads it; --entity or --party picks one."""
    names = {place: without_unit(header.cells[place]) for place in places}
    entities = chosen_parties(sheet.grid.file, header.row, names.values(), sheet.options, sheet.conventions.notes)
    return {p: {"label": header.cells[p], "entity": entities[name]} for p, name in names.items() if name in entities}


def _one_unit(sheet: WideSheet, header: Header, cells: list[str]) -> set[str]:
    units = {frozenset(units_named([cell])) for cell in cells}
    if len(units) > 1:
        raise invalid(sheet.grid.file, "does not give all its figures the same unit: use MW or MWh for all", header.row)
    return set().union(*units)
