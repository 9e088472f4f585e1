"""One visit to a DLMS meter: its identity and clock, then its records, then its midnight registers and events."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from santulan_drivers.dlms import identity
from santulan_drivers.dlms.blocks import USUAL_DEPTH, BlockLog
from santulan_drivers.dlms.credentials import Secrets
from santulan_drivers.dlms.data import INDIAN_DEVIATIONS
from santulan_drivers.dlms.events import read_event_log
from santulan_drivers.dlms.link import Link
from santulan_drivers.dlms.midnight import DAY, midnight_before, read_midnights
from santulan_drivers.dlms.profile import Profile
from santulan_drivers.dlms.ranges import RangeReader
from santulan_drivers.dlms.records import read_layout
from santulan_drivers.dlms.session import PROFILE, Reader, Session
from santulan_drivers.polled.faults import ReadFault
from santulan_drivers.polled.meter import BLOCK, BusMeter, MeterRow, ist
from santulan_drivers.readings import Batch

_SHORT_BACKLOG = 4 * BLOCK  # A longer backlog waits until every meter on the bus has had its short turn.
_SHORTEST_RECORD = timedelta(minutes=5)
_DEEPEST_LOG = timedelta(days=400)


class DlmsMeter(BusMeter):
    def __init__(
        self,
        rows: Sequence[MeterRow],
        unit: int | None,
        profile: Profile,
        secrets: Secrets,
        now: Callable[[], datetime],
    ) -> None:
        super().__init__(rows, unit, now)
        self._profile, self._secrets, self._reader = profile, secrets, Reader(unit, profile)
        self._ranges = RangeReader(profile.clock.range_deviation, profile.blocks.by_range)
        self._blocks = BlockLog(self, profile, self._ranges)
        self._introduced = False
        self._logs_read_at: datetime | None = None
        self._unread_logs: list[int | None] = []  # Event logs by number, and None for the daily log.
        self._midnight: datetime | None = None  # The newest whose registers have been read.
        self._event_digests: dict[int, int] = {}

    def resume(self, cursor: datetime | None) -> None:
        super().resume(cursor)
        if cursor and cursor.minute % 15:  # Until the meter states its period, the cursor is the only evidence.
            self.record_length = _SHORTEST_RECORD

    async def visit(self, link: Link, batch: Batch, patience: float | None) -> bool:
        reached, latest = self._blocks.position or self.read_until, self._blocks.latest()
        records_due = not self._introduced or reached is None or reached < latest
        if patience is not None:
            if reached is None or latest - reached > _SHORT_BACKLOG:
                return True
            if not records_due:
                return self._logs_due()
        async with self._reader.session(link, self._secrets.of(self.name), patience) as session:
            self.check_serial(await identity.read_text(session, identity.SERIAL) if self.rows[0].serial else None)
            clock = await self._check_clock(session, batch)
            if records_due and await self._read_records(session, batch, clock):
                return True
            if patience is None and self._logs_due():
                await self._read_logs(session, link, batch)
        return self._logs_due()

    async def _check_clock(self, session: Session, batch: Batch) -> datetime | None:
        if (time := await identity.read_clock(session, self.now)) is None:
            self.tell_once(batch, "clock_unreadable", "the meter gives no valid time, so its clock cannot be checked")
            return None
        (clock, deviation, doubtful), tolerance = time.stamp, self._profile.clock.tolerance_seconds
        self.watch_clock(batch, clock, time.read_at, time.offset_seconds, tolerance)
        self._ranges.clock_deviation = deviation
        if doubtful:
            self.tell_once(batch, "clock_doubtful", f"the meter marks its own time, {ist(clock)}, as doubtful")
        if deviation not in INDIAN_DEVIATIONS:
            self.tell_once(batch, "clock_zone", f"its deviation from UTC is {deviation} minutes, and India's is 330")
            self._blocks.trusted_deviation = deviation if abs(time.offset_seconds) < BLOCK.seconds else None
        return clock

    async def _read_records(self, session: Session, batch: Batch, clock: datetime | None) -> bool:
        layout = await read_layout(session, self._profile)
        if layout.problems:
            self.tell_once(batch, "no_scaler", f"{'; '.join(layout.problems)}, so those values are left blank")
        if not self._introduced:
            await self._introduce(session, batch, layout.log.obis, layout.period)
        self.record_length = layout.period
        if clock:
            self._blocks.note_clock(clock, layout.period)
        return await self._blocks.read(session, layout, batch, clock)

    async def _introduce(self, session: Session, batch: Batch, log: str, period: timedelta) -> None:
        """Read what does not change while a meter is in service."""
        capacity = await session.get_optional(PROFILE, log, 8)
        if isinstance(capacity, int) and 0 < capacity <= _DEEPEST_LOG // period:
            self._blocks.depth = capacity * period
        self._blocks.wires = self._blocks.wires or await identity.read_wires(session)
        if warning := await identity.ratios_counted_twice(session, self.rows[-1]):
            self.tell(batch, "ratio_twice", warning)
        self._introduced = True

    def _logs_due(self) -> bool:
        """The logs are read at intervals, and also in the first poll of each day."""
        now, last = self.now(), self._logs_read_at
        if last is None or self._unread_logs:
            return True
        interval = timedelta(minutes=self._profile.events.every_minutes)
        return not timedelta(0) <= now - last < interval or last < midnight_before(now)

    async def _read_logs(self, session: Session, link: Link, batch: Batch) -> None:
        """A log that fails waits for the next interval, so that it holds up neither the energy nor another log."""
        now = self.now()
        if not self._unread_logs:
            self._logs_read_at, self._unread_logs = now, [None, *self._profile.events.logs]
        since = min(self.cursor or now, now) - max(self._blocks.depth, USUAL_DEPTH)
        while self._unread_logs:
            number = self._unread_logs.pop(0)
            try:
                if number is None:
                    await self._read_midnights(session, batch, since)
                else:
                    await self._read_events(session, batch, number, since)
            except ReadFault as fault:
                name = "daily log" if number is None else f"event log {number}"
                self.tell_once(batch, f"{name} unread".replace(" ", "_"), f"its {name} cannot be read: {fault}")
                link.close()  # The next log gets a new association.
                return

    async def _read_midnights(self, session: Session, batch: Batch, since: datetime) -> None:
        """The first read after a start takes all that the meter has, so that no restart can leave a day out."""
        last = midnight_before(self._blocks.latest())
        first = self._midnight or midnight_before(since - _DEEPEST_LOG)
        if first >= last:
            return
        trusted = self._blocks.trusted_deviation
        for registers in (
            await read_midnights(session, self._ranges, self._profile, self.name, (first, last), trusted) or ()
        ):
            midnight = last + (registers.date - last.date()).days * DAY
            if midnight != self._midnight and (self.covers(midnight) or self.covers(midnight - BLOCK)):
                batch.registers.append(registers)
            self._midnight = max(midnight, self._midnight or midnight)

    async def _read_events(self, session: Session, batch: Batch, number: int, since: datetime) -> None:
        """A log that has changed is handed over whole. The sink keeps each event once."""
        latest = self.now() + timedelta(seconds=self._profile.clock.tolerance_seconds)
        events = tuple(e for e in await read_event_log(session, number) if e.at <= latest)
        if hash(events) != self._event_digests.get(number):
            self._event_digests[number] = hash(events)
            for at, kind, detail in events:
                if at >= since and self.covers(at):
                    self.tell_at(batch, at, kind, detail)
