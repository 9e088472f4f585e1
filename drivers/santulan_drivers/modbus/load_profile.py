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


async def read_records(link: Link, unit: int, layout: Layout, log: Log, first: int, written: int) -> list[bytes]:
    """One request's worth of records from number `first`, each checked to be the one asked for."""
    data = await link.read(unit, layout.profile, plan_records(log, layout.profile.quirks, first, written))
    records = [data[at : at + 2 * log.length] for at in range(0, len(data), 2 * log.length)]
    sequence, modulus = layout.record["sequence"], 1 << 16 * log.record["sequence"].width
    for number, record in enumerate(records, first):
        if (found := sequence.count(record)) is None or (found - number) % modulus:
            raise link.distrust(f"asked for record {number} and got record {found}")
    return records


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

    async def visit(self, link: Link, batch: Batch, patience: float | None) -> bool:
        seen = await self.look(link, batch, patience)
        if (count := seen.counts["records_written"]) is None or count < 0 or seen.clock is None:
            raise link.distrust("the meter gives no time or no count of records")
        written, oldest = int(count), max(0, int(count) - self._log.depth)
        if self._next is not None and written < self._next:
            self.tell(batch, "reset", f"the count of records fell from {self._next} to {written}")
            self._next = None
        if self._next is None:
            self._next = await self._locate(link, oldest, written, seen.clock)
            self._catching_up = True
        self._next = max(self._next, oldest)
        for _ in range(_REQUESTS_A_TURN):
            if self._next >= written:
                break
            for record in await read_records(link, self.unit, self.layout, self._log, self._next, written):
                if not self._take(record, seen.at, seen.clock, link, batch):
                    return False
                self._next += 1
        return self._next < written

    async def _locate(self, link: Link, oldest: int, written: int, clock: datetime) -> int:
        """A record from which reading misses nothing: guess by the clock, then step back until one is old enough."""
        starts = [row.valid_from for row in self.rows]
        before_service = None if None in starts else min(filter(None, starts)) - BLOCK
        known = max(filter(None, (self.cursor, before_service)), default=None)
        if known is None:
            return oldest
        back = max(1, (clock - known) // BLOCK)
        while (number := written - back) > oldest:
            (record,) = await read_records(link, self.unit, self.layout, self._log, number, number + 1)
            start = record_start(self.layout, record)
            # A stamp much older than its place in the ring suggests may be wrong, and so proves nothing.
            if start == known or (start is not None and start < known and back >= (clock - start) // BLOCK):
                return number
            back *= 2
        return oldest

    def _take(self, record: bytes, now: datetime, clock: datetime, link: Link, batch: Batch) -> bool:
        """Make a reading of the record, or keep it with the reason. False leaves it in the meter for later."""
        start = record_start(self.layout, record)
        if start is None:
            return True
        if self._catching_up and self.cursor and start <= self.cursor:
            self._catching_up = start != self.cursor
            return True
        if start != block_start(start):
            return self._reject(record, link, batch, "misaligned_stamp", f"{ist(start)} is not the start of a block")
        if start - now > timedelta(0, self.profile.clock.tolerance_seconds) - BLOCK:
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
