"""Turns time stamps and the labels of 5-minute records into dates and blocks."""

from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import partial
from itertools import pairwise
from math import gcd

import polars as pl

from santulan.blocks import BLOCK_MINUTES, IST
from santulan.files.values import times
from santulan.files.values.cells import Conventions

_PARTS = BLOCK_MINUTES // times.RECORD_MINUTES
_SURE_STAMPS = 4
_MISDATED_MIDNIGHT = (
    "comes after later stamps of the same date: if it ends that day, write 24:00 or the next day's date; "
    "if it starts that day, give --times start"
)
_SCHEMA = {
    "block": pl.String,
    "five": pl.Boolean,
    "day": pl.String,
    "number": pl.String,
    "part": pl.Int8,
    "cause": pl.String,
}
# The day if the label gives one, the record's number in that day, and the record's length in minutes.
_Record = tuple[str | None, int, int]


def split_labels(cells: pl.DataFrame, conventions: Conventions) -> pl.DataFrame | None:
    """Give each row its `day`, block `number`, `part` (1 to 3 for a 5-minute record) and any defect's `cause`.

    The result is None if the block cells are plain labels of blocks.
    """
    meters = conventions.five_minute_meters if "meter" in cells.columns else None
    if "block" not in cells.columns or not (conventions.stamped or meters):
        return None
    labels = cells.select("block", five=pl.col("meter").is_in(list(meters)).fill_null(False) if meters else False)
    if not conventions.stamped and not labels["five"].any():
        return None
    distinct = labels.drop_nulls().unique(maintain_order=True).rows()
    _learn_records([label for label, five in distinct if five], conventions)
    read = (_stamp_reader if conventions.stamped else _label_reader)([label for label, _ in distinct], conventions)
    found = pl.DataFrame([_row(label, five, read) for label, five in distinct], _SCHEMA, orient="row")
    return labels.join(found, on=["block", "five"], how="left", maintain_order="left")


def _row(label: str, five: bool, read: Callable[[str, bool], _Record]) -> tuple[object, ...]:
    try:
        day, number, minutes = read(label, five)
    except ValueError as error:
        return label, five, None, None, None, str(error)
    block, part = divmod(number - 1, _PARTS) if minutes < BLOCK_MINUTES else (number - 1, None)
    return label, five, day, str(block + 1), None if part is None else part + 1, None


def _learn_records(labels: list[str], conventions: Conventions) -> None:
    """Decide, once for a file, whether the numbers and times of its 5-minute meters name records or blocks."""
    unspanned = [label for label in labels if not times.is_span(label)]
    if conventions.has_records is None and unspanned:
        conventions.has_records = any(map(times.is_only_a_record, unspanned))
        taken = "5-minute records" if conventions.has_records else "15-minute blocks, as none is at 5 or 10 minutes"
        conventions.notes.append(f"the rows of meters that record every 5 minutes were read as {taken}")


def _minutes(five: bool, conventions: Conventions) -> int:
    return times.RECORD_MINUTES if five and conventions.has_records else BLOCK_MINUTES


def _label_reader(labels: list[str], conventions: Conventions) -> Callable[[str, bool], _Record]:
    conventions.times = conventions.times or times.times_shown(labels)

    def read(label: str, five: bool) -> _Record:
        minutes = _minutes(five, conventions)
        if five and times.is_span(label):
            minutes = times.RECORD_MINUTES if times.is_only_a_record(label) else BLOCK_MINUTES
        parse = partial(times.parse_block, times=conventions.times, minutes=minutes)
        return None, conventions.hinting_at_records(parse, label), minutes

    return read


def _stamp_reader(labels: list[str], conventions: Conventions) -> Callable[[str, bool], _Record]:
    conventions.learn_dates(labels)
    in_file_order = [moment for label in labels if (moment := _moment(label))]
    moments = sorted(set(in_file_order))
    misdated = _misdated_midnights(in_file_order) if conventions.times != "start" else set()
    gap = gcd(*((later - earlier) // timedelta(minutes=1) for earlier, later in pairwise(moments)))
    if moments and not (conventions.times or misdated) and (shown := _end_shown(moments[0], moments[-1])):
        conventions.times = shown
        conventions.notes.append(f"each time stamp was read as the {shown} of its block; --times says otherwise")

    def read(label: str, five: bool) -> _Record:
        minutes = _minutes(five, conventions)
        conventions.check_date(label)
        moment = conventions.hinting_at_records(partial(times.parse_moment, minutes=minutes), label)
        if gap > BLOCK_MINUTES and len(moments) >= _SURE_STAMPS:
            raise ValueError(f"is one of stamps that are {gap} minutes apart: give a row for every 15 minutes")
        if moment in misdated:
            raise ValueError(_MISDATED_MIDNIGHT)
        if conventions.times is None:
            raise ValueError(times.EITHER_END)
        start = (moment - timedelta(minutes=minutes * (conventions.times == "end"))).astimezone(IST)
        return str(start.date()), (start.hour * 60 + start.minute) // minutes + 1, minutes

    return read


def _moment(label: str) -> datetime | None:
    try:
        return times.parse_moment(label, minutes=times.RECORD_MINUTES).astimezone(IST)
    except ValueError:
        return None


def _misdated_midnights(moments: list[datetime]) -> set[datetime]:
    """Find each 00:00 that comes just after a later time of its own date, in rows that were running forwards.

    Such a stamp may be 24:00, shown as Excel shows it. Taking it for the day's first stamp would move every block.
    """
    return {
        moment
        for earlier, before, moment in zip(moments, moments[1:], moments[2:], strict=False)
        if moment.time() == time() and moment.date() == before.date() and moment < earlier < before
    }


def _end_shown(first: datetime, last: datetime) -> times.Times | None:
    """Stamps are starts if they open at midnight, and ends if they open just after one and close at one."""
    if first.time() == time() and last.time() != time():
        return "start"
    return "end" if time() < first.time() <= time(minute=BLOCK_MINUTES) and last.time() == time() else None
