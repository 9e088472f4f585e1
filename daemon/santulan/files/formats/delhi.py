"""Delhi SLDC's schedules and declared capacities: MW by source, with the revision and date packed in one cell."""

import re
from dataclasses import replace

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.errors import Problem
from santulan.files.layouts.headers import Header
from santulan.files.layouts.other_kinds import of_another_kind
from santulan.files.layouts.parties import chosen_parties
from santulan.files.layouts.totals import adds_up, plain, row_total_problems
from santulan.files.layouts.wide import entity_columns
from santulan.files.layouts.wide_cells import check_unheaded
from santulan.files.layouts.wide_sheet import WideSheet
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed
from santulan.files.values.cells import plain_key

_PACKED = r"^([0-9]+)[A-Z]{2}.*?([0-9]{4}/[0-9]{2}/[0-9]{2})$"  # 12DSBYPL2025/01/31, 12IS2025/01/31
_CODES = {
    "DS": ("schedules", "drawal schedule"),
    "IS": ("schedules", "injection schedule"),
    "DC": ("declarations", "declared capacity"),
}
# In millionths of a MW. Three parts of the net drawal are printed to two decimals, and the other figures to four.
_NET_TOLERANCE = 3 * 5000 + 3 * 50
_NET = ("totalexpp", "openaccess", "interdiscomtransfer", "losses", "idtexbil", "total")


def find_delhi(sheet: WideSheet) -> Header | None:
    head = sheet.grid.head
    for index, (row, cells) in enumerate(head):
        keys = [plain_key(cell) for cell in cells]
        if "timeslot" in keys and "revisionno" in keys:
            places = {"block": keys.index("timeslot"), "revision": keys.index("revisionno")}
            if any(re.match(_PACKED, under[places["revision"]]) for _, under in head[index + 1 :]):
                return Header(
                    row, cells, places | {key: keys.index(key) for key in ("discomcode", *_NET) if key in keys}
                )
    return None


def read_delhi(sheet: WideSheet, header: Header) -> Parsed:
    whole = sheet.body(header.row)
    layout = _layout(sheet, header, whole)
    check_unheaded(sheet, header, whole)
    parsed = _records(sheet, header, whole)
    if (blocks := whole[str(header.places["block"])].drop_nulls().n_unique()) < BLOCKS_PER_DAY:
        sheet.conventions.notes.append(f"the file has {blocks} of a day's {BLOCKS_PER_DAY} blocks: it may be cut short")
    return replace(parsed, layout=layout)


def _layout(sheet: WideSheet, header: Header, whole: pl.DataFrame) -> str:
    """Identify the file by the letters between its revision and its date. Refuse a file of another kind."""
    packed = whole[str(header.places["revision"])]
    codes = packed.filter(packed.str.contains(_PACKED)).str.extract("([A-Z]{2})").unique(maintain_order=True)
    for code in codes:
        right, what = _CODES.get(code, ("", f"file of the unknown sort {code}"))
        if right != sheet.kind.name:
            raise of_another_kind(sheet.grid.file, f"Delhi SLDC's {what}", sheet.kind.name, right)
    return f"Delhi SLDC's {_CODES[codes[0]][1]}"


def _records(sheet: WideSheet, header: Header, whole: pl.DataFrame) -> Parsed:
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
    code, options = str(header.places["discomcode"]), sheet.options
    licensees = body[code].drop_nulls().unique(maintain_order=True).to_list()
    if options.entity and not options.party and len(licensees) == 1:
        options = replace(options, party=licensees[0])
    entities = chosen_parties(sheet.grid.file, header.row, licensees, options, sheet.conventions.notes)
    by_row["entity"] = (header.cells[int(code)], pl.col(code).replace(entities))
    problems = _net_problems(sheet, header, body) + _repeat_problems(sheet, header, body, whole.filter(repeat))
    body = body.filter(pl.col(code).is_in(list(entities)).fill_null(True))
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
        sums = [[*parts, sign * bilateral] for sign in (1, 0, -1)]
        if figures[-1] is not None and not any(
            abs(sum(s) - total) <= _NET_TOLERANCE or adds_up(s, total) for s in sums
        ):
            cause = f"is {plain(total)}, but its parts less losses make {plain(sum(parts))}: fetch the file again"
            problems.append(Problem(sheet.grid.file, row, header.cells[header.places["total"]], cause))
    return problems


def _repeat_problems(sheet: WideSheet, header: Header, body: pl.DataFrame, repeats: pl.DataFrame) -> list[Problem]:
    """Check the rows without a time slot, which repeat each block's total."""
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
