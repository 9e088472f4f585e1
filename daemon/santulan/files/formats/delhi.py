"""Delhi SLDC's day schedules: MW, a column for each source, with the revision and date packed in one cell."""

import re

import polars as pl

from santulan.errors import Problem
from santulan.files.layouts.headers import Header
from santulan.files.layouts.totals import adds_up, plain, row_total_problems
from santulan.files.layouts.wide import check_unheaded, entity_columns
from santulan.files.layouts.wide_sheet import WideSheet
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed
from santulan.files.values.cells import squeeze_text

_PACKED = r"^([0-9]+)(?:DS|IS).*?([0-9]{4}/[0-9]{2}/[0-9]{2})$"  # 12DSBYPL2025/01/31 or 12IS2025/01/31
_NET = ("totalexpp", "openaccess", "interdiscomtransfer", "losses", "idtexbil", "total")


def find_delhi(sheet: WideSheet) -> Header | None:
    head = sheet.grid.head
    for index, (row, cells) in enumerate(head if sheet.has_entity else []):
        keys = [squeeze_text(cell) for cell in cells]
        if "timeslot" in keys and "revisionno" in keys:
            places = {"block": keys.index("timeslot"), "revision": keys.index("revisionno")}
            if any(re.match(_PACKED, under[places["revision"]]) for _, under in head[index:]):
                return Header(
                    row, cells, places | {key: keys.index(key) for key in ("discomcode", *_NET) if key in keys}
                )
    return None


def read_delhi(sheet: WideSheet, header: Header) -> Parsed:
    whole = sheet.body(header.row)
    check_unheaded(sheet, header, whole)
    slot, packed = (pl.col(str(header.places[name])) for name in ("block", "revision"))
    label = header.cells[header.places["revision"]]
    by_row = {
        "block": (header.cells[header.places["block"]], slot),
        "revision": (label, packed.str.extract(_PACKED, 1)),
        "date": (label, packed.str.extract(_PACKED, 2).fill_null(packed)),
    }
    value_header = sheet.value_header({"mw"})
    if "discomcode" not in header.places:
        return sheet.records(whole, header.row, by_row, entity_columns(sheet, header, header.others), value_header)
    if "total" not in header.places:
        raise invalid(sheet.grid.file, "is missing: a drawal schedule ends with its net drawal", header.row, "Total")
    repeat = slot.is_null() & packed.is_null()
    body, total = whole.filter(~repeat), header.places["total"]
    if not sheet.options.entity:
        by_row["entity"] = (header.cells[header.places["discomcode"]], pl.col(str(header.places["discomcode"])))
    problems = _net_problems(sheet, header, body) + _repeat_problems(sheet, header, body, whole.filter(repeat))
    return sheet.records(body, header.row, by_row, {total: {"label": header.cells[total]}}, value_header, problems)


def _net_problems(sheet: WideSheet, header: Header, body: pl.DataFrame) -> list[Problem]:
    if not set(_NET) <= header.places.keys():
        sheet.conventions.notes.append("Total was not checked, because some of the columns that make it are missing")
        return []
    problems = row_total_problems(sheet, header, body, header.others, header.places["totalexpp"])
    for row, figures in zip(body["row"], sheet.figures(body, [header.places[key] for key in _NET]), strict=True):
        plants, open_access, transfer, losses, bilateral, total = (figure or 0 for figure in figures)
        parts = [plants, open_access, transfer, -losses]
        # idtexbil is zero in every file seen, so how it enters the total is not known.
        if figures[-1] is not None and not any(adds_up([*parts, sign * bilateral], total) for sign in (1, 0, -1)):
            cause = f"is {plain(total)}, but its parts less losses make {plain(sum(parts))}: fetch the file again"
            problems.append(Problem(sheet.grid.file, row, header.cells[header.places["total"]], cause))
    return problems


def _repeat_problems(sheet: WideSheet, header: Header, body: pl.DataFrame, repeats: pl.DataFrame) -> list[Problem]:
    """The rows without a time slot give each block's total again."""
    if repeats.height != body.height:
        if repeats.height:
            sheet.conventions.notes.append(f"{repeats.height} rows without a time slot were passed over")
        return []
    total = header.places["total"]
    pairs = zip(body["row"], repeats["row"], sheet.figures(body, [total]), sheet.figures(repeats, [total]), strict=True)
    return [
        Problem(
            sheet.grid.file, row, header.cells[total], f"differs from its repeat in row {again}: fetch the file again"
        )
        for row, again, first, second in pairs
        if first != second
    ]
