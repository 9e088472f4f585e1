"""The regional scheduling portal's export: two header rows, a block on each row in MW, then summary rows."""

import re
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR
from santulan.errors import Problem
from santulan.files.layouts.headers import Header
from santulan.files.layouts.long import span_problems
from santulan.files.layouts.other_kinds import of_another_kind
from santulan.files.layouts.parties import chosen_parties, resembles_a_party, same_party
from santulan.files.layouts.remarks import is_remark, is_summary
from santulan.files.layouts.totals import plain
from santulan.files.layouts.wide_cells import check_unheaded
from santulan.files.layouts.wide_sheet import WideSheet
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed, ReadOptions, listed
from santulan.files.sheets.grid import lines_of
from santulan.files.values.cells import plain_key
from santulan.units import nearest

# In millionths. The portal shows some parts of a total to two decimals only.
_PART_TOLERANCE_MW = 10_000
_DAY_TOLERANCE_MWH = 100
# By the names of a party's parts, such as OnBarDC: the kind that takes the export, and what it holds.
_OTHER_EXPORTS = (
    ("(?<!hv)dc$|^dc|declar", "declarations", "declared capacity"),
    ("req$|requisition", "", "requisitions"),
    ("(bar|total)ent$|entitlement", "", "entitlements"),
    ("surrender", "", "surrendered power"),
)


def find_portal(sheet: WideSheet) -> Header | None:
    for (row, cells), (_, under) in pairwise(sheet.grid.head):
        keys = [plain_key(cell) for cell in cells]
        if {"timeblock", "timedesc", "grandtotal"} <= set(keys) and any("total" in plain_key(c) for c in under):
            return Header(row, cells, {"block": keys.index("timeblock"), "total": keys.index("grandtotal")})
    return None


def read_portal(sheet: WideSheet, header: Header) -> Parsed:
    whole = sheet.body(header.row)
    (_, parts), *lines = lines_of(whole)
    layout = _layout(sheet, parts)
    block, grand = header.places["block"], header.places["total"]
    summaries = {row: plain_key(first) for row, cells in lines if is_summary(first := next(filter(None, cells)))}
    remarks = [row for row, cells in lines if is_remark(cells)]
    body = whole.slice(1).filter(~pl.col("row").is_in([*summaries, *remarks]))
    parties = _parties(header, parts)
    check_unheaded(sheet, Header(header.row, [*map(max, header.cells, parts)], header.places), body)
    chosen = _chosen(sheet, header, parties)
    problems = span_problems(sheet.grid.file, header, body)
    for party, places in parties.items():
        problems += _sum_problems(sheet, body, places, f"{party} Total")
    problems += _sum_problems(sheet, body, [*(places[-1] for places in parties.values()), grand], header.cells[grand])
    energy = whole.filter(pl.col("row").is_in([row for row, name in summaries.items() if name == "mwhr"]))
    for total, names in chosen.items():
        _check_energy(sheet, body, energy, total, names["label"])
    ancillary = [place for place, part in enumerate(parts) if plain_key(part) == "rras"]
    if ancillary and any(map(any, sheet.figures(body, ancillary))):
        sheet.conventions.notes.append("the schedule includes RRAS, so do not import that again as ancillary_mwh")
    by_row = {"block": (header.cells[block], pl.col(str(block)))}
    value_header = sheet.value_header({"mw"} if energy.height else set())
    return replace(sheet.records(body, header.row, by_row, chosen, value_header, problems), layout=layout)


def _layout(sheet: WideSheet, parts: list[str]) -> str:
    """Identify the export by the names of its parts. Refuse an export of another kind."""
    right, what = "schedules", "schedules"
    for pattern, kind, name in _OTHER_EXPORTS:
        if found := next((part for part in parts if re.search(pattern, plain_key(part))), None):
            right, what = kind, f"{name} ({found})"
    layout = f"the scheduling portal's export of {what}"
    if right != sheet.kind.name:
        raise of_another_kind(sheet.grid.file, layout, sheet.kind.name, right)
    return layout


def _parties(header: Header, parts: list[str]) -> dict[str, list[int]]:
    """Return the places of each party's parts, ending with its total. A merged heading is only over the first part."""
    parties: dict[str, list[int]] = {}
    party = ""
    for place, (cell, part) in enumerate(zip(header.cells, parts, strict=False)):
        party = cell or party
        if part and place not in header.places.values():
            parties.setdefault(party, []).append(place)
    return {party: places for party, places in parties.items() if plain_key(parts[places[-1]]) == "total"}


def _chosen(sheet: WideSheet, header: Header, parties: dict[str, list[int]]) -> dict[int, dict[str, str]]:
    """Return the label and the entity of each column to load, by its place."""
    file, options, notes = sheet.grid.file, sheet.options, sheet.conventions.notes
    grand = header.places["total"]
    if _wants_grand_total(options, parties):
        if not options.entity:
            raise invalid(file, "does not say whose the grand total is: give --entity", header.row)
        notes.append(f"the grand total of {listed(list(parties))} was loaded for {options.entity}")
        return {grand: {"label": header.cells[grand], "entity": options.entity}}
    wanted = options.party or options.entity
    is_unclear = same_party(wanted, parties) is None if wanted else len(parties) != 1 and sheet.kind.name == "schedules"
    if not parties or (is_unclear and (len(parties) > 1 or options.party)):
        cause = f"has no party {wanted}" if wanted else "does not say whose schedule it is"
        remedy = f"give --entity one of {listed(list(parties), 60)}, or name one with --party"
        raise invalid(file, f"{cause}: {remedy}. For the sum of them all, give --party 'Grand Total'", header.row)
    if is_unclear:
        options = replace(options, party=next(iter(parties)))
    elif not wanted and len(parties) == 1:
        notes.append(
            f"the {sheet.kind.name[:-1]} was taken to be that of {next(iter(parties))}; --entity names another"
        )
    entities = chosen_parties(file, header.row, parties, options, notes)
    return {parties[party][-1]: {"label": f"{party} Total", "entity": entity} for party, entity in entities.items()}


def _wants_grand_total(options: ReadOptions, parties: dict[str, list[int]]) -> bool:
    if options.party:
        return plain_key(options.party) == "grandtotal"
    return bool(options.literal and options.entity and not resembles_a_party(options.entity, parties))


def _sum_problems(sheet: WideSheet, body: pl.DataFrame, places: list[int], label: str) -> list[Problem]:
    problems = []
    for row, (*parts, total) in zip(body["row"], sheet.figures(body, places), strict=True):
        made = sum(part or 0 for part in parts)
        if parts and total is not None and abs(made - total) > _PART_TOLERANCE_MW:
            cause = f"is {plain(total)}, but its parts add up to {plain(made)}: fetch the file again"
            problems.append(Problem(sheet.grid.file, row, label, cause))
    return problems


def _check_energy(sheet: WideSheet, body: pl.DataFrame, energy: pl.DataFrame, place: int, label: str) -> None:
    """Check the MWHR row, which proves both that no block is lost and that the blocks are in MW."""
    powers = [power for (power,) in sheet.figures(body, [place])]
    made = sum(power or 0 for power in powers)
    for row, (stated,) in zip(energy["row"], sheet.figures(energy, [place]), strict=True):
        if stated is None:
            raise invalid(sheet.grid.file, "has no figure for MWHR: fetch the file again", row, label)
        if None not in powers and abs(made - stated * BLOCKS_PER_HOUR) > _DAY_TOLERANCE_MWH * BLOCKS_PER_HOUR:
            made_mwh = plain(nearest(Fraction(made, BLOCKS_PER_HOUR)))
            cause = f"MWHR is {plain(stated)}, but the blocks make {made_mwh} MWh: fetch the file again"
            raise invalid(sheet.grid.file, cause, row, label)
