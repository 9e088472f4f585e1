"""Back-fill from a meter's own ring of block records."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from santulan_drivers.modbus.link import Link
from santulan_drivers.modbus.meter import BLOCK, Layout, ModbusMeter, PolledMeter, Snapshot, block_start, ist
from santulan_drivers.modbus.profile import QUANTITIES, Log
from santulan_drivers.modbus.records import Ring, read_records, record_start
from santulan_drivers.readings import Batch, Rejected, reading_type

__all__ = ["LoadProfileMeter", "read_records", "record_start"]

_REQUESTS_A_TURN = 10  # Then the bus passes to the next meter, however long this one's backlog.
_LARGEST_VALUE = 2**63 - 1
_LONGEST_STEP_BACK = timedelta(days=366)  # More than this is taken for a clock that was reset.
_OLDEST = timedelta(days=3653)  # Ten years: all there is to go by if the clock was reset before any block was read.
_MOST_SECONDS_EARLY = 300  # The daemon rejects a block that comes sooner before its end.
_SHORT = timedelta(minutes=5)


class LoadProfileMeter(PolledMeter):
    """Follows the record numbers, not the stamps, so that neither a gap nor a bad stamp can stall it."""

    def __init__(
        self, rows: Sequence[ModbusMeter], unit: int, layout: Layout, now: Callable[[], datetime], log: Log
    ) -> None:
        super().__init__(rows, unit, layout, now)
        self._log, self._ring = log, Ring(unit, layout, log)
        self._at_end = self.profile.clock.stamps == "end"
        self._decoders = [layout.record.get(name) for name in QUANTITIES]
        self._next: int | None = None  # The number of the first record not yet taken.
        self._catching_up = False  # True while passing over records that were stored before.
        self._counted: tuple[int, datetime] | None = None  # The count of records at the last visit, and its time.
        self._early = timedelta(0, min(self.profile.clock.tolerance_seconds, _MOST_SECONDS_EARLY))

    @property
    def read_until(self) -> datetime | None:
        return self.cursor and self.cursor + self._length(self.cursor)

    def _length(self, start: datetime) -> timedelta:
        """Return how long the meter list says that a record of this time is."""
        row = self.rows[0] if len(self.rows) == 1 else self.row(start)
        return _SHORT if row.record_minutes == 5 else BLOCK

    def _start(self, record: bytes) -> datetime | None:
        start = record_start(self.layout, record)
        if start and self._at_end and self._length(start + (BLOCK - _SHORT)) == _SHORT:
            return record_start(self.layout, record, _SHORT)
        return start

    async def visit(self, link: Link, batch: Batch, patience: float | None) -> bool:
        seen = await self.look(link, batch, patience)
        if (count := seen.counts["records_written"]) is None or count < 0 or seen.clock is None:
            raise link.distrust("the meter gives no time or no count of records")
        written, oldest = int(count), max(0, int(count) - self._log.depth)
        self._watch_count(written, seen.at, batch)
        if self._next is None:
            self._next = await self._locate(link, oldest, written, seen.at, seen.clock)
            self._catching_up = True
        self._next = max(self._next, oldest)
        for _ in range(_REQUESTS_A_TURN):
            if self._next >= written:
                break
            for record, damage in await self._ring.read(link, self._next, written):
                if damage:  # Erased records are all alike, so the origin tells them apart.
                    batch.rejected.append(Rejected(self.name, f"{link.address} record {self._next}", record, damage))
                    self.tell_once(batch, "bad_record", f"{damage}; the record is kept among the rejected")
                elif not self._take(record, seen, seen.clock, link, batch):
                    return False
                self._next += 1
        return self._next < written

    def _watch_count(self, written: int, now: datetime, batch: Batch) -> None:
        """Find the place again if the log was cleared, or may have been: it can have grown past its old length."""
        (before, then), self._counted = self._counted or (written, now), (written, now)
        blocks = (now - then) // self._length(now)
        if written < before:
            self.tell(batch, "reset", f"the count of records fell from {before} to {written}")
        if written < before or (written <= blocks + 1 and written - before < blocks):
            self._next = None

    async def _locate(self, link: Link, oldest: int, written: int, now: datetime, clock: datetime) -> int:
        """A record from which reading misses nothing: guess by the clock, then step back until one is old enough."""
        starts = [row.valid_from for row in self.rows]
        before_service = None if None in starts else min(filter(None, starts)) - BLOCK
        known = max(filter(None, (self.cursor, before_service)), default=None)
        if known is None:
            return oldest
        length = self._length(now)
        back = max(1, (max(clock, now) - known) // length)  # A clock that fell back would hide what came before.
        while (number := written - back) > oldest:
            record = await self._ring.peek(link, number)
            start = self._start(record) if record else None
            # A stamp much older than its place in the ring suggests may be wrong, and so proves nothing.
            if start == known or (start is not None and start < known and back >= (clock - start) // length):
                return number
            back *= 2
        return oldest

    def _too_old(self, start: datetime, now: datetime) -> bool:
        """Say whether a stamp is far older than the ring around it.

        The meter's clock is not used for this, because a log may have stopped.
        """
        ring = self._log.depth * BLOCK  # A restart may skip this much before the cursor.
        return now - start > _OLDEST or (self.cursor is not None and self.cursor - start > ring + _LONGEST_STEP_BACK)

    def _take(self, record: bytes, seen: Snapshot, clock: datetime, link: Link, batch: Batch) -> bool:
        """Make a reading of the record, or keep it with the reason. False leaves it in the meter for later."""
        start, now = self._start(record), seen.at
        if start is None:
            return True
        if self._too_old(start, now):
            reason = f"{ist(start)} is too old for record {self._next}: check the meter's clock"
            return self._reject(record, link, batch, "bad_record", reason)
        if self._catching_up and self.cursor and start <= self.cursor:
            self._catching_up = start != self.cursor
            return True
        length, offset = self._length(start), start - block_start(start)
        if offset and offset % _SHORT:  # The sink judges the others: they may show that the records are too short.
            return self._reject(record, link, batch, "misaligned_stamp", f"{ist(start)} is not the start of a block")
        if start - now > self._early - length:
            if length == BLOCK and _SHORT <= clock - start < BLOCK:
                return False  # It may be a 5-minute record, which the sink will recognise.
            if clock - start < length:
                return self._reject(record, link, batch, "future_stamp", f"the block of {ist(start)} has not ended")
            self.tell_once(batch, "clock_ahead", f"records from {ist(start)} wait in the meter until their time")
            return False
        if not self.covers(start):
            return not self.ended_by(start)
        forward, reverse, forward_var, reverse_var, frequency, voltage = values = self._values(record, start, seen)
        if forward is None or reverse is None or not all(0 <= value <= _LARGEST_VALUE for value in values if value):
            reason = f"the record of {ist(start)} has no energy, or a value out of range"
            return self._reject(record, link, batch, "bad_record", reason)
        reading = reading_type(5 if length == _SHORT else None, self._at_end)
        batch.readings.append(reading(self.name, start, forward, reverse, forward_var, reverse_var, frequency, voltage))
        if not offset or length == _SHORT:
            self._advance(start, batch)
        return True

    def _values(self, record: bytes, start: datetime, seen: Snapshot) -> list[int | None]:
        quantities = self.layout.record_quantities
        if quantities.plain:
            return [decoder.value(record) if decoder else None for decoder in self._decoders]
        return quantities.values(self.layout.record_counts(record, seen), self.row(start).pt_ratio)

    def _advance(self, start: datetime, batch: Batch) -> None:
        self._catching_up = False
        if self.cursor and start <= self.cursor:
            self.tell_once(batch, "repeated_stamp", f"a record of {ist(start)} follows that of {ist(self.cursor)}")
            return
        if (due := self.read_until) and start > due and self.covers(due):
            self.tell(batch, "gap", f"the meter has no good record from {ist(due)} to {ist(start)}")
        self.cursor = start
        self.clear("misaligned_stamp", "future_stamp", "bad_record", "repeated_stamp")

    def _reject(self, record: bytes, link: Link, batch: Batch, kind: str, reason: str) -> bool:
        batch.rejected.append(Rejected(self.name, str(link.address), record, reason))
        self.tell_once(batch, kind, f"{reason}; the record is kept among the rejected")
        return True
