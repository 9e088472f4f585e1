"""Follows one meter's block log from its cursor: what to ask for next, and what to make of each row."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial

from santulan_drivers.dlms.data import INDIAN_DEVIATIONS, Value
from santulan_drivers.dlms.profile import Profile
from santulan_drivers.dlms.ranges import RangeReader, Row, Rows
from santulan_drivers.dlms.records import RecordLayout, primary_line_volts
from santulan_drivers.dlms.session import Session
from santulan_drivers.dlms.spacing import past_boundary, wrong_lengths
from santulan_drivers.polled.meter import BLOCK, IST, BusMeter, block_start, ist
from santulan_drivers.readings import Batch, Rejected

USUAL_DEPTH = timedelta(days=45)  # Of a log that does not state its capacity.
_OLDEST = timedelta(days=3653)  # Anything older comes from a clock that was reset.
_RECORDS_A_TURN, _REQUESTS_A_TURN = 192, 50  # Then the bus passes to the next meter, however long the backlog.
_LONGEST_STEP_BACK = timedelta(days=1)


class BlockLog:
    """The meter's cursor moves only with a reading. `position` also moves past time in which the meter has none."""

    def __init__(self, meter: BusMeter, profile: Profile, ranges: RangeReader) -> None:
        self._meter, self._profile, self._ranges = meter, profile, ranges
        self.position: datetime | None = None  # Every record that ends by this time has been dealt with.
        self.depth = USUAL_DEPTH
        self.wires: int | None = profile.blocks.wires
        self.trusted_deviation: int | None = None  # One that is not Indian, on a clock that shows Indian time.
        self._reopened: datetime | None = None  # Where a clock that was set back began to write again.

    def latest(self) -> datetime:
        """Return the end of the newest block that may be taken. A fast clock's later records wait in the meter."""
        due, ends = block_start(self._meter.now()), [row.valid_to for row in self._meter.rows]
        return (due if None in ends else min(due, max(filter(None, ends)))).astimezone(IST)

    def note_clock(self, clock: datetime, period: timedelta) -> None:
        """A clock that is set back writes the same stamps again, behind the position."""
        behind = self.position and self.position - _LONGEST_STEP_BACK < clock < self.position - period
        if behind and self._reopened is None:
            self._reopened = block_start(clock) - BLOCK

    async def read(self, session: Session, layout: RecordLayout, batch: Batch, clock: datetime | None) -> bool:
        """Read the next records, for one turn on the bus. Return True if the meter may hold more."""
        latest, had = self.latest(), len(batch.readings)
        position = self.position or self._first_position(layout.period)
        written = min(clock or latest, latest)
        span = timedelta(hours=self._profile.blocks.hours_a_request)
        for _ in range(_REQUESTS_A_TURN):
            if position >= latest or len(batch.readings) - had >= _RECORDS_A_TURN:
                break
            # Whatever is older than the log's depth comes in one request, because there is usually nothing.
            last = max(position, block_start(written - self.depth)) + span
            # The position never skips time that a slow clock has yet to reach.
            last = latest if last >= written else last
            found = await self._rows(session, layout, min(position, self._reopened or position), last)
            reached = self._process_rows(found, layout, batch, position, latest)
            if self._reopened and (clock is None or clock >= position):
                self._reopened = None
            if reached is None and last == latest:  # The meter may yet write these, so the position stays.
                self.position = position
                return False
            self.position = position = reached or last
        self.position = position
        return position < latest

    def _first_position(self, period: timedelta) -> datetime:
        meter, starts = self._meter, [row.valid_from for row in self._meter.rows]
        known = (meter.cursor and meter.cursor + period, None if None in starts else min(filter(None, starts)))
        position = max(filter(None, (*known, block_start(meter.now() - _OLDEST)))).astimezone(IST)
        return position - past_boundary(position, period)

    async def _rows(self, session: Session, layout: RecordLayout, first: datetime, last: datetime) -> Rows:
        """Read the rows that end in a range, and stamp each with its end.

        The range begins with the last row already taken. That gives it a length, and gives running totals a start.
        """
        shift = layout.period * (self._profile.clock.stamps == "start")
        found = await self._ranges.read(session, layout.log, layout.period, first - shift, last - shift)
        return found._replace(rows=[row._replace(stamp=row.stamp + shift) for row in found.rows]) if shift else found

    def _process_rows(
        self, found: Rows, layout: RecordLayout, batch: Batch, position: datetime, latest: datetime
    ) -> datetime | None:
        """Add or reject each row after the position. Return the end of the last row that lies on a boundary."""
        for raw in found.unusable:
            self._reject(raw, batch, "bad_record", "a record has no valid time, or does not match the log's columns")
        if found.placed_by_count:
            self._meter.tell_once(batch, "no_stamps", "the records have no stamps, and were placed by counting them")
        period, reached = layout.period, None
        before: Row | None = None
        wrong = wrong_lengths([row.stamp for row in found.rows], period)
        for row in found.rows:
            repeated = before is not None and before.stamp == row.stamp
            written_again = repeated and (self._reopened or row.stamp == position)
            if row.stamp <= latest and (row.stamp > position or written_again):
                earlier = before.cells if before and before.stamp == row.stamp - period else None
                if past_boundary(row.stamp, period):
                    reason = f"{ist(row.stamp)} is not the end of a period of {period.seconds // 60} minutes"
                    self._reject(row.raw, batch, "misaligned_stamp", reason)
                else:
                    reached = max(row.stamp, position)
                    if repeated:
                        self._meter.tell_once(batch, "repeated_stamp", f"two records end at {ist(row.stamp)}")
                    self._add_reading(row, earlier, wrong.get(row.stamp), layout, batch)
            before = row
        return reached if reached != position else None

    def _add_reading(
        self, row: Row, earlier: Sequence[Value] | None, wrong_length: str | None, layout: RecordLayout, batch: Batch
    ) -> None:
        meter, start = self._meter, row.stamp - layout.period
        if (listed := next((each for each in meter.rows if each.covers(start)), None)) is None:
            return
        volts = partial(primary_line_volts, wires=self.wires, pt_ratio=listed.pt_ratio)
        if wrong_length:
            self._reject(row.raw, batch, "record_length", f"the record that ends at {ist(row.stamp)} {wrong_length}")
        elif row.deviation not in INDIAN_DEVIATIONS and row.deviation != self.trusted_deviation:
            reason = f"the stamp {ist(row.stamp)} has a deviation of {row.deviation} minutes, which is not India's"
            self._reject(row.raw, batch, "foreign_stamp", reason)
        elif reading := layout.reading(meter.name, start, row.cells, earlier, volts):
            if layout.net_disagrees(reading, row.cells, earlier):
                detail = f"net energy is not import less export in the record that ends at {ist(row.stamp)}"
                meter.tell_at(batch, start, "net_mismatch", detail)
            batch.readings.append(reading)
            self._advance(start, layout.period, batch)
        elif earlier or not layout.has_running_totals:  # Otherwise this row only gives the totals their start.
            reason = f"the record that ends at {ist(row.stamp)} has no energy, or a value out of range"
            self._reject(row.raw, batch, "bad_record", reason)

    def _advance(self, start: datetime, period: timedelta, batch: Batch) -> None:
        meter = self._meter
        if meter.cursor and start <= meter.cursor:
            return
        if meter.cursor and start - meter.cursor > period and meter.covers(since := meter.cursor + period):
            meter.tell_at(batch, since, "gap", f"the meter has no valid record from {ist(since)} to {ist(start)}")
        meter.cursor = start
        meter.clear("misaligned_stamp", "foreign_stamp", "bad_record", "record_length", "repeated_stamp")

    def _reject(self, raw: bytes, batch: Batch, kind: str, reason: str) -> None:
        batch.rejected.append(Rejected(self._meter.name, self._meter.rows[-1].address, raw, reason))
        self._meter.tell_once(batch, kind, f"{reason}; the record is kept among the rejected")
