"""The regional scheduling portal's export: two header rows, a block on each row in MW, then summary rows."""

from fractions import Fraction
from itertools import pairwise

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR
from santulan.errors import Problem
from santulan.files.layouts.headers import Header
from santulan.files.layouts.long import span_problems
from santulan.files.layouts.remarks import is_remark, is_summary
from santulan.files.layouts.totals import plain
from santulan.files.layouts.wide import check_unheaded
from santulan.files.layouts.wide_sheet import WideSheet
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed, listed
from santulan.files.sheets.grid import lines_of
from santulan.files.values.cells import squeeze_text
from santulan.units import nearest

# In millionths. The portal shows some parts of a total to two decimals only.
_PART_TOLERANCE_MW = 10_000
_DAY_TOLERANCE_MWH = 100


def find_portal(sheet: WideSheet) -> Header | None:
    head = sheet.grid.head if sheet.has_entity else []
    for (row, cells), (_, under) in pairwise(head):
        keys = [squeeze_text(cell) for cell in cells]
        if {"timeblock", "timedesc", "grandtotal"} <= set(keys) and "total" in map(squeeze_text, under):
            return Header(row, cells, {"block": keys.index("timeblock"), "total": keys.index("grandtotal")})
    return None


def read_portal(sheet: WideSheet, header: Header) -> Parsed:
    whole = sheet.body(header.row)
    (_, parts), *lines = lines_of(whole)
    block, grand = header.places["block"], header.places["total"]
    summaries = {row: squeeze_text(first) for row, cells in lines if is_summary(first := next(filter(None, cells)))}
    remarks = [row for row, cells in lines if is_remark(cells)]
    body = whole.slice(1).filter(~pl.col("row").is_in([*summaries, *remarks]))
    parties = _parties(header, parts)
    check_unheaded(sheet, Header(header.row, [*map(max, header.cells, parts)], header.places), body)
    entity, total = _chosen(sheet, header, parties)
    problems = span_problems(sheet.grid.file, header, body)
    for party, places in parties.items():
        problems += _sum_problems(sheet, body, places, f"{party} Total")
    problems += _sum_problems(sheet, body, [*(places[-1] for places in parties.values()), grand], header.cells[grand])
    energy = whole.filter(pl.col("row").is_in([row for row, name in summaries.items() if name == "mwhr"]))
    label = header.cells[grand] if total == grand else f"{entity} Total"
    _check_energy(sheet, body, energy, total, label)
    ancillary = [place for place, part in enumerate(parts) if squeeze_text(part) == "rras"]
    if ancillary and any(map(any, sheet.figures(body, ancillary))):
        sheet.conventions.notes.append("the schedule includes RRAS, so do not import that again as ancillary_mwh")
    by_row = {"block": (header.cells[block], pl.col(str(block)))}
    value_header = sheet.value_header({"mw"} if energy.height else set())
    return sheet.records(body, header.row, by_row, {total: {"label": label, "entity": entity}}, value_header, problems)


def _parties(header: Header, parts: list[str]) -> dict[str, list[int]]:
    """The places of each party's parts, ending with its total. A merged heading stands only over the first."""
    parties: dict[str, list[int]] = {}
    party = ""
    for place, (cell, part) in enumerate(zip(header.cells, parts, strict=False)):
        party = cell or party
        if part and place not in header.places.values():
            parties.setdefault(party, []).append(place)
    return {party: places for party, places in parties.items() if squeeze_text(parts[places[-1]]) == "total"}


def _chosen(sheet: WideSheet, header: Header, parties: dict[str, list[int]]) -> tuple[str, int]:
    entity = sheet.options.entity
    if entity is None:
        if len(parties) != 1:
            cause = (
                f"does not say whose schedule it is: give --entity one of {listed(list(parties))} for that total, "
                "or another name for the grand total"
            )
            raise invalid(sheet.grid.file, cause, header.row)
        entity = next(iter(parties))
        sheet.conventions.notes.append(f"the schedule was taken to be that of {entity}; --entity names another")
    return entity, parties[entity][-1] if entity in parties else header.places["total"]


def _sum_problems(sheet: WideSheet, body: pl.DataFrame, places: list[int], label: str) -> list[Problem]:
    problems = []
    for row, (*parts, total) in zip(body["row"], sheet.figures(body, places), strict=True):
        made = sum(part or 0 for part in parts)
        if parts and total is not None and abs(made - total) > _PART_TOLERANCE_MW:
            cause = f"is {plain(total)}, but its parts add up to {plain(made)}: fetch the file again"
            problems.append(Problem(sheet.grid.file, row, label, cause))
    return problems


def _check_energy(sheet: WideSheet, body: pl.DataFrame, energy: pl.DataFrame, place: int, label: str) -> None:
    """The MWHR row proves both that no block is lost and that the blocks are MW."""
    powers = [power for (power,) in sheet.figures(body, [place])]
    made = sum(power or 0 for power in powers)
    for row, (stated,) in zip(energy["row"], sheet.figures(energy, [place]), strict=True):
        if stated is None:
            raise invalid(sheet.grid.file, "has no figure for MWHR: fetch the file again", row, label)
        if None not in powers and abs(made - stated * BLOCKS_PER_HOUR) > _DAY_TOLERANCE_MWH * BLOCKS_PER_HOUR:
            made_mwh = plain(nearest(Fraction(made, BLOCKS_PER_HOUR)))
            cause = f"MWHR is {plain(stated)}, but the blocks make {made_mwh} MWh: fetch the file again"
            raise invalid(sheet.grid.file, cause, row, label)
