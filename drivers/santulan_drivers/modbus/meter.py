"""A meter as the driver is told of it, and what is checked on every visit: its serial number and its clock."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from santulan_drivers.modbus.decoding import Count, Decoder
from santulan_drivers.modbus.link import Link
from santulan_drivers.modbus.planning import plan_registers
from santulan_drivers.modbus.profile import Profile
from santulan_drivers.modbus.quantities import Quantities
from santulan_drivers.polled.faults import WrongMeter
from santulan_drivers.polled.meter import BLOCK, BusMeter, MeterRow, block_start, clock_offset_seconds, ist, same_serial
from santulan_drivers.readings import Batch

__all__ = [
    "BLOCK",
    "Layout",
    "ModbusMeter",
    "PolledMeter",
    "Snapshot",
    "WrongMeter",
    "block_start",
    "ist",
    "meter_time",
    "same_serial",
]

ModbusMeter = MeterRow

_CLOCK_NOISE_SECONDS = 2


class Snapshot(NamedTuple):
    """A meter's live registers."""

    at: datetime  # When they arrived, by the driver's clock.
    serial: str | None
    clock: datetime | None
    clock_offset_seconds: int | None  # Positive when the meter is ahead.
    counts: dict[str, Count | None]
    replies: list[bytes]


def meter_time(profile: Profile, seconds: Count | None) -> datetime | None:
    """Return the time that a clock register means, or None if it means none."""
    try:
        return None if seconds is None else profile.clock.epoch + timedelta(0, int(seconds))
    except OverflowError:
        return None


class Layout:
    """A profile's requests and decoders, calculated once for all its meters."""

    def __init__(self, profile: Profile) -> None:
        self.profile, self.requests = profile, plan_registers(profile)
        parts = profile.live_parts()
        self.live = {name: Decoder(parts[name], request.address) for request in self.requests for name in request.names}
        self.record = {name: Decoder(part) for name, part in profile.record_parts().items()}
        self.live_quantities = Quantities(profile.registers)
        self.record_quantities = Quantities(profile.log.record if profile.log else {})

    def record_counts(self, record: bytes, seen: Snapshot) -> dict[str, Count | None]:
        """Return the counts in a record, with those of the live registers that scale it."""
        scales = {name.removeprefix("record."): count for name, count in seen.counts.items() if "record." in name}
        return scales | {name: decoder.count(record) for name, decoder in self.record.items()}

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
        offset = None if clock is None else clock_offset_seconds(clock, asked, at)
        return Snapshot(at, serial, clock, offset, counts, replies)


class PolledMeter(BusMeter):
    """A Modbus meter, with the requests that its profile needs."""

    unit: int

    def __init__(self, rows: Sequence[ModbusMeter], unit: int, layout: Layout, now: Callable[[], datetime]) -> None:
        super().__init__(rows, unit, now)
        self.layout, self.profile = layout, layout.profile
        self._reply_seconds = 0.0
        self._offset_seconds: int | None = None

    @property
    def sample_seconds(self) -> float | None:
        return self.profile.sampling.every_seconds if self.profile.sampling else None

    def row(self, moment: datetime) -> ModbusMeter:
        """Return the row in force at that time, or else the last."""
        return next((row for row in self.rows if row.covers(moment)), self.rows[-1])

    async def look(self, link: Link, batch: Batch, patience: float | None) -> Snapshot:
        """Read the live registers, and check that they are fresh and come from this meter."""
        if patience is not None:  # A meter known to be slow is given the time that it needs.
            patience = min(max(patience, 2 * self._reply_seconds), link.timeout_seconds)
        seen = await self.layout.snapshot(link, self.unit, self.now, patience)
        self._reply_seconds = link.reply_seconds
        offset, before = seen.clock_offset_seconds, self._offset_seconds
        if offset is not None and before is not None and offset < before - _CLOCK_NOISE_SECONDS:
            # A stale reply looks like a clock that was set back. Asking again tells them apart.
            seen = await self.layout.snapshot(link, self.unit, self.now, patience)
        self.check_serial(seen.serial)
        self._offset_seconds = offset = seen.clock_offset_seconds
        if offset is not None and seen.clock is not None:
            self.watch_clock(batch, seen.clock, seen.at, offset, self.profile.clock.tolerance_seconds)
        return seen
