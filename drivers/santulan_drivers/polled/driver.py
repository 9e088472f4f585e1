"""A polling driver: one task for each bus, and a meter list that can change while they run."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from typing import NamedTuple

from santulan_drivers.polled.address import BusAddress
from santulan_drivers.polled.bus import Bus, OnPoll, Spellings, Terms
from santulan_drivers.polled.meter import BusMeter, MeterRow
from santulan_drivers.polled.saving import Saver
from santulan_drivers.readings import Device, Sink, SinkUnavailable

log = logging.getLogger(__name__)


class Location(NamedTuple):
    """Where a meter is and how it is read, with the defaults filled in."""

    address: BusAddress
    unit: int | None
    profile: str


class _Device(NamedTuple):
    """What makes rows of the meter list one physical meter. Ratio, capacity and dates may change under it."""

    meter: str
    location: Location
    serial: str | None


def _serve_together(one: MeterRow, other: MeterRow, now: datetime) -> bool:
    """Say whether both rows are in force now or at some later time."""
    first = max(now, one.valid_from or now, other.valid_from or now)
    return one.covers(first) and other.covers(first)


class PolledDriver(ABC):
    """Keeps nothing of its own between runs: every meter resumes from what the sink has stored."""

    def __init__(
        self,
        name: str,
        sink: Sink,
        now: Callable[[], datetime],
        poll_seconds: float,
        timeout_seconds: float,
        on_poll: OnPoll | None,
    ) -> None:
        self._sink, self._saver = sink, Saver(sink, name)
        self._terms = Terms(now, poll_seconds, timeout_seconds, self._resume, self._saver.save, on_poll)
        self._meters: dict[_Device, BusMeter] = {}
        self._new_meters: list[BusMeter] = []  # Those that have no cursor yet.
        self._buses: dict[BusAddress, Bus] = {}
        self._changed, self._resuming = asyncio.Event(), asyncio.Lock()
        self._cursors_failed_at = float("-inf")

    @abstractmethod
    def locate(self, row: MeterRow) -> Location:
        """Say where the row's meter is and how it is read. Raise ValueError if it cannot be polled."""

    @abstractmethod
    def make_meter(self, rows: list[MeterRow], location: Location) -> BusMeter: ...

    def baseline_device(self, meter: BusMeter) -> Device | None:
        """Name the meter's baseline in the sink, if its blocks are counted from running totals."""
        return None

    def set_meters(self, meters: Sequence[MeterRow]) -> dict[str, str]:
        """Replace the meter list, from the event loop's thread. Meters and buses that stay are not disturbed.

        A row that cannot be polled does not stop the rest: it is logged, and returned by meter with the reason.
        """
        rows: dict[_Device, list[MeterRow]] = defaultdict(list)
        addresses: dict[BusAddress, Spellings] = {}
        refused = {}
        for row in meters:
            try:
                rows[self._identify(row, addresses)].append(row)
            except ValueError as error:
                refused[row.meter] = str(error)
                log.error("Meter %s is not polled: %s", row.meter, error)
        self._meters = {device: self._meter_for(device, its_rows) for device, its_rows in rows.items()}
        self._new_meters = [meter for meter in self._meters.values() if not meter.resumed]
        on_bus: dict[BusAddress, list[BusMeter]] = defaultdict(list)
        for device, meter in self._meters.items():
            on_bus[device.location.address].append(meter)
        for address in addresses:
            if address not in self._buses:
                self._buses[address] = Bus(address, self._terms)
        for address, bus in self._buses.items():
            bus.set_meters(addresses.get(address, {}), on_bus[address])
        self._changed.set()
        return refused

    def resume_again(self, devices: Collection[Device]) -> None:
        """Resume these devices again. The sink refused their baselines, because it holds others."""
        for bus in self._buses.values():
            for meter in bus.meters:
                if self.baseline_device(meter) in devices:
                    meter.resumed = False
                    bus.wake()
        self._new_meters = [meter for meter in self._meters.values() if not meter.resumed]

    async def run(self) -> None:
        """Poll every bus until cancelled."""
        running: set[BusAddress] = set()

        async def work(address: BusAddress) -> None:
            await self._buses[address].run()
            running.remove(address)
            del self._buses[address]

        try:
            async with asyncio.TaskGroup() as tasks:
                while True:
                    self._changed.clear()
                    for address in self._buses.keys() - running:
                        running.add(address)
                        tasks.create_task(work(address))
                    await self._changed.wait()
        finally:
            await self.close()

    async def poll_once(self) -> None:
        """Poll every bus until its backlog is saved. Connections stay open until `close`."""
        async with asyncio.TaskGroup() as tasks:
            for bus in self._buses.values():
                tasks.create_task(bus.poll())

    async def close(self) -> None:
        for bus in self._buses.values():
            bus.link.close()
        await self._saver.close()

    def _identify(self, row: MeterRow, addresses: dict[BusAddress, Spellings]) -> _Device:
        location = self.locate(row)
        address = location.address
        spellings, own = addresses.setdefault(address, {}), str(address)
        for name, others in spellings.items():
            if name != own and any(_serve_together(row, other, self._terms.now()) for other in others):
                raise ValueError(f"{address} is the same bus as another meter's {name}; write both alike")
        spellings.setdefault(own, []).append(row)
        return _Device(row.meter, location, row.serial)

    def _meter_for(self, device: _Device, rows: list[MeterRow]) -> BusMeter:
        if known := self._meters.get(device):
            known.rows = rows
            return known
        return self.make_meter(rows, device.location)

    async def _resume(self) -> None:
        """Ask for the cursors of all new meters in one call, whichever bus needs one first."""
        asked_at = time.monotonic()
        async with self._resuming:
            if self._cursors_failed_at > asked_at:
                raise SinkUnavailable("the cursors cannot be read")
            if not (new := self._new_meters):
                return
            try:
                await self.resume_meters(new)
            except SinkUnavailable:
                self._cursors_failed_at = time.monotonic()
                raise
            self._new_meters = [meter for meter in self._new_meters if not meter.resumed]

    async def resume_meters(self, meters: list[BusMeter]) -> None:
        for meter, cursor in (await self.stored_cursors(meters)).items():
            meter.resume(cursor)

    async def stored_cursors(self, meters: list[BusMeter]) -> dict[BusMeter, datetime | None]:
        """A name's cursor says nothing of the backlog in a meter that has since given the name to another."""
        named = await self._sink.cursors(sorted({meter.name for meter in meters}))
        cursors = {meter: named.get(meter.name) for meter in meters}
        ends = {
            meter: (meter.name, end)
            for meter, cursor in cursors.items()
            if meter.keeps_history and cursor and (end := meter.handed_over_by(cursor))
        }
        if ends:
            cursors.update(zip(ends, await self._sink.cursors_before(list(ends.values())), strict=True))
        return cursors
