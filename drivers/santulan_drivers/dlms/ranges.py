"""Reads a log between two times, from meters that cut, reverse, refuse or ignore what they are asked."""

from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from santulan_drivers.dlms.columns import Log
from santulan_drivers.dlms.data import UNSPECIFIED, Value, decode_rows, decode_stamp, encode_stamp, obis_bytes
from santulan_drivers.dlms.session import NO_ROWS, PROFILE, TEMPORARY_REFUSALS, Refused, Session
from santulan_drivers.polled.meter import ORIGIN

_DEVIATIONS = {"unspecified": UNSPECIFIED, "+330": 330, "-330": -330}
_WIDEST_SHIFT = timedelta(hours=11)  # From +330 to -330.
_STAMP_NOISE = timedelta(seconds=5)  # A stamp this near a boundary is on it.


class Row(NamedTuple):
    stamp: datetime
    deviation: int
    cells: list[Value]
    raw: bytes


class Rows(NamedTuple):
    rows: list[Row]  # Oldest first. Rows with one stamp are in the order in which they were written.
    unusable: list[bytes]  # Rows that have no valid time, or the wrong number of cells.
    placed_by_count: bool = False  # No row had a stamp, but there was exactly one for each period of the range.


class RangeReader:
    """Writes its ranges with the deviation that the meter's own stamps have, unless the profile names one."""

    def __init__(self, deviation: str, by_range: bool) -> None:
        self._fixed, self._by_range = _DEVIATIONS.get(deviation), by_range
        self._of_rows: int | None = None
        self.clock_deviation = 330

    @property
    def _deviation(self) -> int:
        return next(each for each in (self._fixed, self._of_rows, self.clock_deviation) if each is not None)

    async def read(self, session: Session, log: Log, period: timedelta, first: datetime, last: datetime) -> Rows:
        """Read from `first` to `last`, both included. There may be rows outside these times as well.

        If the oldest rows are missing they are asked for again. The caller asks again for the newest.
        """
        used = self._deviation
        found = await self._ask(session, log, period, first, last)
        if self._fixed is self._of_rows is None and not (found.rows or found.unusable):
            # A meter may shift a range whose deviation is not its rows' own. A wider range finds a row to learn from.
            await self._ask(session, log, period, first - _WIDEST_SHIFT, last + _WIDEST_SHIFT)
        if self._deviation != used:
            found = await self._ask(session, log, period, first, last)
        while found.rows and first < (oldest := found.rows[0].stamp) and found.rows[-1].stamp <= last:
            again = await self._ask(session, log, period, first, oldest)
            if not (earlier := [row for row in again.rows if row.stamp < oldest]):
                break
            found = found._replace(rows=earlier + found.rows, unusable=again.unusable + found.unusable)
        return found

    async def _ask(self, session: Session, log: Log, period: timedelta, first: datetime, last: datetime) -> Rows:
        data = None
        if self._by_range and session.selects:
            try:
                data = await session.get_bytes(PROFILE, log.obis, 2, self._selection(log, first, last))
            except Refused as refusal:
                if refusal.code in TEMPORARY_REFUSALS:
                    raise
                data = b"" if refusal.code == NO_ROWS else None
        if data is None:
            found = stamp_rows(await read_whole(session, log), log, period)
        else:
            found = stamp_rows(data, log, period, (first, last))
        if found.rows and not found.placed_by_count:
            self._of_rows = found.rows[-1].deviation
        return found

    def _selection(self, log: Log, first: datetime, last: datetime) -> bytes:
        """Select by the clock's column, and ask for all columns, because many meters cannot select columns."""
        clock = log.columns[log.clock_place]
        column = b"\x02\x04\x12%b\x09\x06%b\x0f\x02\x12\0\0" % (clock.class_id.to_bytes(2), obis_bytes(clock.obis))
        ends = encode_stamp(first, self._deviation) + encode_stamp(last, self._deviation)
        return b"\x01\x02\x04" + column + ends + b"\x01\0"


async def read_whole(session: Session, log: Log) -> bytes:
    try:
        return await session.get_bytes(PROFILE, log.obis, 2)
    except Refused as refusal:
        if refusal.code != NO_ROWS:
            raise
        return b""


def stamp_rows(data: bytes, log: Log, period: timedelta | None, asked: tuple[datetime, datetime] | None = None) -> Rows:
    """Give each row its time. In a log with a period, a row with no stamp is one period on from the row before it."""
    decoded = [
        (cells if isinstance(cells, list) and len(cells) == len(log.columns) else None, raw)
        for cells, raw in decode_rows(data)
    ]
    blank = [cells is not None and cells[log.clock_place] in (None, b"") for cells, _ in decoded]
    if period and asked and all(blank) and len(decoded) == (asked[1] - asked[0]) // period + 1:
        rows = [Row(asked[0] + n * period, UNSPECIFIED, cells or [], raw) for n, (cells, raw) in enumerate(decoded)]
        return Rows(rows, [], placed_by_count=True)
    stamps = [decode_stamp(cells[log.clock_place]) if cells else None for cells, _ in decoded]
    written = [stamp.moment for stamp in stamps if stamp]
    falls = sum((later < earlier) - (later > earlier) for earlier, later in pairwise(written))
    step = period and (-period if falls > 0 else period)
    if step and asked and len(written) == 1 and asked[0] < written[0] <= asked[1] < written[0] + sum(blank) * step:
        step = None  # The rows do not fit forwards from their one stamp, so they may run backwards.
    rows, unusable, before = [], [], None
    for (cells, raw), stamp, is_blank in zip(decoded, stamps, blank, strict=True):
        if cells and stamp:
            before = Row(_on_boundary(stamp.moment, period), stamp.deviation, cells, raw)
        elif cells and is_blank and before and step:
            before = Row(before.stamp + step, before.deviation, cells, raw)
        else:
            before = None
        if before:
            rows.append(before)
        elif not (is_blank and written):  # A blank row among stamped rows is asked for again.
            unusable.append(raw)
    return Rows(sorted(rows[::-1] if falls > 0 else rows, key=lambda row: row.stamp), unusable)


def _on_boundary(moment: datetime, period: timedelta | None) -> datetime:
    past = (moment + _STAMP_NOISE - ORIGIN) % timedelta(minutes=5)
    return moment + _STAMP_NOISE - past if period and past <= 2 * _STAMP_NOISE else moment
