"""A meter as the driver is told of it, and what is checked on every visit: its serial number and its clock."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from typing import NamedTuple

from santulan_drivers.modbus.backoff import Backoff
from santulan_drivers.modbus.decoding import Count, Decoder
from santulan_drivers.modbus.link import Link, ModbusFault
from santulan_drivers.modbus.planning import plan_registers
from santulan_drivers.modbus.profile import Profile
from santulan_drivers.readings import Batch, Event

BLOCK = timedelta(minutes=15)
_ORIGIN = datetime(1970, 1, 1, tzinfo=UTC)  # India is a whole number of blocks ahead of UTC.
_IST = timezone(timedelta(hours=5, minutes=30))
_CLOCK_NOISE_SECONDS = 2
_LONGEST_BACKOFF_SECONDS = 300


@dataclass(frozen=True)
class ModbusMeter:
    """One dated row of the meter list. It covers the blocks that start in [valid_from, valid_to)."""

    meter: str
    address: str
    unit: int | None = None
    profile: str | None = None
    serial: str | None = None
    ratio: Decimal | int = 1  # CT x PT.
    capacity_kw: Decimal | int | None = None  # The point's, on the primary side.
    valid_from: datetime | None = None
    valid_to: datetime | None = None

    def covers(self, start: datetime) -> bool:
        begun = self.valid_from is None or self.valid_from <= start
        return begun and (self.valid_to is None or start < self.valid_to)


class WrongMeter(ModbusFault):
    """Another meter answers at this address."""


class Snapshot(NamedTuple):
    """A meter's live registers."""

    at: datetime  # When they arrived, by the driver's clock.
    serial: str | None
    clock: datetime | None
    clock_offset_seconds: int | None  # Positive when the meter is ahead.
    counts: dict[str, Count | None]
    replies: list[bytes]


def block_start(moment: datetime) -> datetime:
    return moment - (moment - _ORIGIN) % BLOCK


def meter_time(profile: Profile, seconds: Count | None) -> datetime | None:
    """The time that a clock register means, or None if it means none."""
    try:
        return None if seconds is None else profile.clock.epoch + timedelta(0, int(seconds))
    except OverflowError:
        return None


def same_serial(found: str, expected: str) -> bool:
    return found.upper().lstrip("0") == expected.strip().upper().lstrip("0")


class Layout:
    """A profile's requests and decoders, worked out once for all its meters."""

    def __init__(self, profile: Profile) -> None:
        self.profile, self.requests = profile, plan_registers(profile)
        self.live = {
            name: Decoder(profile.registers[name], request.address)
            for request in self.requests
            for name in request.names
        }
        self.record = {name: Decoder(register) for name, register in profile.log.record.items()} if profile.log else {}

    async def snapshot(self, link: Link, unit: int, now: Callable[[], datetime], patience: float | None) -> Snapshot:
        asked, serial, counts, replies = now(), None, {}, []
        for request in self.requests:
            replies.append(data := await link.read(unit, self.profile, request, patience))
            for name in request.names:
                if name == "serial":
                    serial = self.live[name].text(data)
                else:
                    counts[name] = self.live[name].count(data)
        at, clock = now(), meter_time(self.profile, counts.get("clock"))
        # The meter read its clock at some time between the request and the reply: only what lies outside is offset.
        offset = None if clock is None else int((clock - min(max(clock, asked), at)).total_seconds())
        return Snapshot(at, serial, clock, offset, counts, replies)


class PolledMeter(ABC):
    """What the driver remembers of one meter between polls."""

    keeps_history = True  # Whether data can wait in the meter while the sink is down.

    def __init__(self, rows: Sequence[ModbusMeter], unit: int, layout: Layout, now: Callable[[], datetime]) -> None:
        self.rows, self.name, self.unit = rows, rows[0].meter, unit
        self.layout, self.profile, self.now = layout, layout.profile, now
        self.cursor: datetime | None = None  # The start of the newest block read.
        self.resumed = False
        self.backoff = Backoff(_LONGEST_BACKOFF_SECONDS, now)
        self._reply_seconds = 0.0
        self._standing: set[str] = set()
        self._offset_seconds: int | None = None
        self._flagged_offset_seconds, self._flagged_at = 0, _ORIGIN

    @abstractmethod
    async def visit(self, link: Link, batch: Batch, patience: float | None) -> bool:
        """Take one turn on the bus and add what is new to the batch. True if more waits in the meter."""

    def resume(self, cursor: datetime | None) -> None:
        self.cursor, self.resumed = cursor, True

    def covers(self, start: datetime) -> bool:
        return any(row.covers(start) for row in self.rows)

    def ended_by(self, moment: datetime) -> bool:
        return all(row.valid_to is not None and row.valid_to <= moment for row in self.rows)

    def in_service(self, now: datetime) -> bool:
        """Whether its time has come, and some block of its time is still to be read."""
        begun = any(row.valid_from is None or row.valid_from <= now for row in self.rows)
        return begun and not (self.cursor and self.ended_by(self.cursor + BLOCK))

    def tell(self, batch: Batch, kind: str, detail: str) -> None:
        batch.events.append(Event(self.name, self.now(), kind, detail))

    def tell_once(self, batch: Batch, kind: str, detail: str) -> None:
        """Report a standing condition when it begins, and not again until it has cleared."""
        if kind not in self._standing:
            self._standing.add(kind)
            self.tell(batch, kind, detail)

    def clear(self, *kinds: str) -> None:
        self._standing.difference_update(kinds)

    async def look(self, link: Link, batch: Batch, patience: float | None) -> Snapshot:
        """The live registers, once it is sure that they are fresh and this meter's."""
        if patience is not None:  # A meter known to be slow is given the time that it needs.
            patience = min(max(patience, 2 * self._reply_seconds), link.timeout_seconds)
        seen = await self.layout.snapshot(link, self.unit, self.now, patience)
        self._reply_seconds = link.reply_seconds
        offset, before = seen.clock_offset_seconds, self._offset_seconds
        if offset is not None and before is not None and offset < before - _CLOCK_NOISE_SECONDS:
            # A stale reply looks like a clock that was set back. Asking again tells them apart.
            seen = await self.layout.snapshot(link, self.unit, self.now, patience)
        expected = self.rows[0].serial
        if expected and seen.serial is not None and not same_serial(seen.serial, expected):
            raise WrongMeter(f"the serial number is {seen.serial}, not {expected}, so nothing is read")
        self._offset_seconds = seen.clock_offset_seconds
        self._watch_clock(seen, batch)
        return seen

    def _watch_clock(self, seen: Snapshot, batch: Batch) -> None:
        offset, tolerance = seen.clock_offset_seconds, self.profile.clock.tolerance_seconds
        if offset is None or seen.clock is None:
            return
        if abs(offset - self._flagged_offset_seconds) > tolerance and seen.at - self._flagged_at >= BLOCK:
            self._flagged_offset_seconds, self._flagged_at = offset, seen.at
            self.tell(batch, "clock_offset", f"{offset:+d} s: the meter read {ist(seen.clock)} at {ist(seen.at)}")


def ist(moment: datetime) -> str:
    """A time as an operator reads it."""
    with suppress(OverflowError):  # A wild clock may show the very end of the calendar.
        moment = moment.astimezone(_IST)
    return moment.isoformat(" ", "seconds")
