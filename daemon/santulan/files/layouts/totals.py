"""Checking the figures of a wide sheet, in millionths, against the totals that it states."""

from collections.abc import Sequence

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY, BLOCKS_PER_HOUR
from santulan.errors import Problem
from santulan.files.layouts.headers import Header
from santulan.files.layouts.wide_sheet import PLACES, WideSheet
from santulan.files.limits import invalid
from santulan.files.sheets.grid import lines_of
from santulan.files.values.cells import plain_key
from santulan.units import unscaled

TOTALS = ("total", "grandtotal", "sum", "mwh", "mwhr", "totalmwh", "totalmw")


def adds_up(parts: Sequence[int], total: int) -> bool:
    """Say whether figures in millionths make their total, but for the rounding of each as it is shown."""
    step: int = next(10**n for n in range(PLACES - 2, -1, -1) if not any(part % 10**n for part in parts))
    shown_step: int = next(10**n for n in range(PLACES - 2, -1, -1) if not total % 10**n)
    return 2 * abs(sum(parts) - total) <= len(parts) * max(step, 2) + shown_step


def plain(millionths: int) -> str:
    return f"{unscaled(millionths, PLACES).normalize():f}"


def _makes(parts: list[int | None], total: int | None, as_energy: bool) -> bool:
    """A total of MW may be their sum or their energy. Without every figure there is nothing to check."""
    known = [part for part in parts if part is not None]
    if total is None or len(known) < len(parts):
        return True
    return adds_up(known, total) or (as_energy and adds_up(known, total * BLOCKS_PER_HOUR))


def _mismatch(parts: list[int | None], total: int | None) -> str:
    made = plain(sum(part or 0 for part in parts))
    return f"is {plain(total or 0)}, but the figures add up to {made}: correct the figures or the total"


def row_total_problems(
    sheet: WideSheet, header: Header, body: pl.DataFrame, places: Sequence[int], total: int, *, as_energy: bool = False
) -> list[Problem]:
    return [
        Problem(sheet.grid.file, row, header.cells[total], _mismatch(parts, stated))
        for row, (stated, *parts) in zip(body["row"], sheet.figures(body, [total, *places]), strict=True)
        if not _makes(parts, stated, as_energy)
    ]


def check_column_totals(
    sheet: WideSheet, header: Header, body: pl.DataFrame, summaries: pl.DataFrame, places: list[int], as_energy: bool
) -> None:
    totals = [row for row, cells in lines_of(summaries) if any(plain_key(cell) in TOTALS for cell in cells)]
    if not totals or body.height != BLOCKS_PER_DAY:
        return
    columns = [list(column) for column in zip(*sheet.figures(body, places), strict=True)]
    for row, stated in zip(summaries["row"], sheet.figures(summaries, places), strict=True):
        for place, parts, total in zip(places, columns, stated, strict=True):
            if row in totals and not _makes(parts, total, as_energy):
                raise invalid(sheet.grid.file, _mismatch(parts, total), row, header.cells[place])
