"""Back-fill from a meter's own ring of block records."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from santulan_drivers.modbus.link import Link
from santulan_drivers.modbus.meter import BLOCK, Layout, ModbusMeter, PolledMeter, block_start, ist, meter_time
from santulan_drivers.modbus.planning import plan_records
from santulan_drivers.modbus.profile import QUANTITIES, Log
from santulan_drivers.readings import Batch, Reading, Rejected

_REQUESTS_A_TURN = 10  # Then the bus passes to the next meter, however long this one's backlog.
_LARGEST_VALUE = 2**63 - 1
_LONGEST_STEP_BACK = timedelta(days=366)  # More than this is taken for a clock that was reset.
_OLDEST = timedelta(days=3653)  # Ten years: all there is to go by if the clock was reset before any block was read.
_MOST_SECONDS_EARLY = 300  # The daemon rejects a block that comes sooner before its end.


async def read_records(
    link: Link, unit: int, layout: Layout, log: Log, first: int, written: int
) -> tuple[list[bytes], list[int]]:
    """One request's worth of records from number `first`, and the numbers of those that are damaged in the meter.

    A record with another number is damaged only if a sound one follows it. Else the reply may be stale, or the
    record not yet written, and it is asked for again.
    """
    data = await link.read(unit, layout.profile, plan_records(log, layout.profile.quirks, first, written))
    records = [data[at : at + 2 * log.length] for at in range(0, len(data), 2 * log.length)]
    sequence, modulus = layout.record["sequence"], 1 << 16 * log.record["sequence"].width
    damaged = [
        number
        for number, record in enumerate(records, first)
        if (found := sequence.count(record)) is None or (found - number) % modulus
    ]
    if len(damaged) == len(records):
        raise link.distrust(f"asked for record {first} and got record {sequence.count(records[0])}")
    while damaged and damaged[-1] == first + len(records) - 1:
        del damaged[-1], records[-1]
    return records, damaged


def record_start(layout: Layout, record: bytes) -> datetime | None:
    """The start of a record's block by the meter's clock, or None for an empty record."""
    stamp = layout.record["stamp"].count(record)
    if stamp is not None and layout.profile.clock.stamps == "end":
        stamp -= BLOCK.seconds
    return meter_time(layout.profile, stamp)


class LoadProfileMeter(PolledMeter):
    """Follows the record numbers, not the stamps, so that neither a gap nor a bad stamp can stall it."""

    def __init__(
        self, rows: Sequence[ModbusMeter], unit: int, layout: Layout, now: Callable[[], datetime], log: Log
    ) -> None:
        super().__init__(rows, unit, layout, now)
        self._log = log
        self._decoders = [layout.record.get(name) for name in QUANTITIES]
        self._next: int | None = None  # The number of the first record not yet taken.
        self._catching_up = False  # True while passing over records that were stored before.
        self._counted: tuple[int, datetime] | None = None  # The count of records at the last visit, and its time.
        self._early = timedelta(0, min(self.profile.clock.tolerance_seconds, _MOST_SECONDS_EARLY))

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
            records, damaged = await read_records(link, self.unit, self.layout, self._log, self._next, written)
            for record in records:
                if self._next in damaged:
                    self._reject(record, link, batch, "bad_record", f"record {self._next} does not bear its number")
                elif not self._take(record, seen.at, seen.clock, link, batch):
                    return False
                self._next += 1
        return self._next < written

    def _watch_count(self, written: int, now: datetime, batch: Batch) -> None:
        """Find the place again if the log was cleared, or may have been: it can have grown past its old length."""
        (before, then), self._counted = self._counted or (written, now), (written, now)
        blocks = (now - then) // BLOCK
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
        back = max(1, (max(clock, now) - known) // BLOCK)  # A clock that fell back would hide what came before.
        while (number := written - back) > oldest:
            (record,), _ = await read_records(link, self.unit, self.layout, self._log, number, number + 1)
            start = record_start(self.layout, record)
            # A stamp much older than its place in the ring suggests may be wrong, and so proves nothing.
            if start == known or (start is not None and start < known and back >= (clock - start) // BLOCK):
                return number
            back *= 2
        return oldest

    def _too_old(self, start: datetime, now: datetime) -> bool:
        """Whether a stamp is far older than the ring around it. Not by the meter's clock: a log may have stopped."""
        ring = self._log.depth * BLOCK  # A restart may pass over this much before the cursor.
        return now - start > _OLDEST or (self.cursor is not None and self.cursor - start > ring + _LONGEST_STEP_BACK)

    def _take(self, record: bytes, now: datetime, clock: datetime, link: Link, batch: Batch) -> bool:
        """Make a reading of the record, or keep it with the reason. False leaves it in the meter for later."""
        start = record_start(self.layout, record)
        if start is None:
            return True
        if self._too_old(start, now):
            reason = f"{ist(start)} is too old for record {self._next}: check the meter's clock"
            return self._reject(record, link, batch, "bad_record", reason)
        if self._catching_up and self.cursor and start <= self.cursor:
            self._catching_up = start != self.cursor
            return True
        if start != block_start(start):
            return self._reject(record, link, batch, "misaligned_stamp", f"{ist(start)} is not the start of a block")
        if start - now > self._early - BLOCK:
            if clock - start < BLOCK:
                return self._reject(record, link, batch, "future_stamp", f"the block of {ist(start)} has not ended")
            self.tell_once(batch, "clock_ahead", f"records from {ist(start)} wait in the meter until their time")
            return False
        if not self.covers(start):
            return not self.ended_by(start)
        forward, reverse, forward_var, reverse_var, frequency, voltage = values = [
            decoder.value(record) if decoder else None for decoder in self._decoders
        ]
        if forward is None or reverse is None or not all(0 <= value <= _LARGEST_VALUE for value in values if value):
            reason = f"the record of {ist(start)} has no energy, or a value out of range"
            return self._reject(record, link, batch, "bad_record", reason)
        batch.readings.append(Reading(self.name, start, forward, reverse, forward_var, reverse_var, frequency, voltage))
        self._advance(start, batch)
        return True

    def _advance(self, start: datetime, batch: Batch) -> None:
        self._catching_up = False
        if self.cursor and start <= self.cursor:
            self.tell_once(batch, "repeated_stamp", f"a record of {ist(start)} follows that of {ist(self.cursor)}")
            return
        if self.cursor and start - self.cursor > BLOCK and self.covers(self.cursor + BLOCK):
            self.tell(batch, "gap", f"the meter has no sound record from {ist(self.cursor + BLOCK)} to {ist(start)}")
        self.cursor = start
        self.clear("misaligned_stamp", "future_stamp", "bad_record", "repeated_stamp")

    def _reject(self, record: bytes, link: Link, batch: Batch, kind: str, reason: str) -> bool:
        batch.rejected.append(Rejected(self.name, str(link.address), record, reason))
        self.tell_once(batch, kind, f"{reason}; the record is kept among the rejected")
        return True
