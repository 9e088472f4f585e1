"""The Modbus driver: one task for each bus, and a meter list that can change while they run."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple, get_args

from santulan_drivers.modbus.address import Address, parse_address
from santulan_drivers.modbus.cumulative import CumulativeMeter
from santulan_drivers.modbus.load_profile import LoadProfileMeter
from santulan_drivers.modbus.meter import Layout, ModbusMeter, PolledMeter
from santulan_drivers.modbus.polling import Bus, Outcome, Spellings, Terms
from santulan_drivers.modbus.profile import DEFAULT_PROFILE, Profile, load_profiles
from santulan_drivers.modbus.saving import Saver
from santulan_drivers.readings import Device, Sink, SinkUnavailable

__all__ = ["DEFAULT_PROFILE", "OUTCOMES", "ModbusDriver", "ModbusMeter", "load_profiles", "parse_address"]

OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)

log = logging.getLogger(__name__)


class _Device(NamedTuple):
    """What makes rows of the meter list one physical meter. Ratio, capacity and dates may change under it."""

    meter: str
    address: Address
    unit: int
    profile: str
    serial: str | None


def _serve_together(one: ModbusMeter, other: ModbusMeter, now: datetime) -> bool:
    """Whether both rows are in force now or at some later time."""
    first = max(now, one.valid_from or now, other.valid_from or now)
    return one.covers(first) and other.covers(first)


class ModbusDriver:
    """Keeps nothing of its own between runs: every meter resumes from what the sink has stored."""

    def __init__(
        self,
        sink: Sink,
        profiles: Mapping[str, Profile],
        *,
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
        poll_seconds: float = 60,
        timeout_seconds: float = 3,
        on_poll: Callable[[str, float, Outcome], None] | None = None,
    ) -> None:
        self._sink, self._saver = sink, Saver(sink)
        self._layouts = {name: Layout(profile) for name, profile in profiles.items()}
        self._terms = Terms(now, poll_seconds, timeout_seconds, self._resume, self._saver.save, on_poll)
        self._meters: dict[_Device, PolledMeter] = {}
        self._new_meters: list[PolledMeter] = []  # Those that have no cursor yet.
        self._buses: dict[Address, Bus] = {}
        self._changed, self._resuming = asyncio.Event(), asyncio.Lock()
        self._cursors_failed_at = float("-inf")

    def set_meters(self, meters: Sequence[ModbusMeter]) -> dict[str, str]:
        """Replace the meter list, from the event loop's thread. Meters and buses that stay are not disturbed.

        A row that cannot be polled does not stop the rest: it is logged, and returned by meter with the reason.
        """
        rows: dict[_Device, list[ModbusMeter]] = defaultdict(list)
        addresses: dict[Address, Spellings] = {}
        refused = {}
        for row in meters:
            try:
                rows[self._identify(row, addresses)].append(row)
            except ValueError as error:
                refused[row.meter] = str(error)
                log.error("Meter %s is not polled: %s", row.meter, error)
        self._meters = {device: self._polled(device, its_rows) for device, its_rows in rows.items()}
        self._new_meters = [meter for meter in self._meters.values() if not meter.resumed]
        on_bus: dict[Address, list[PolledMeter]] = defaultdict(list)
        for device, meter in self._meters.items():
            on_bus[device.address].append(meter)
        for address in addresses:
            if address not in self._buses:
                self._buses[address] = Bus(address, self._terms)
        for address, bus in self._buses.items():
            bus.set_meters(addresses.get(address, {}), on_bus[address])
        self._changed.set()
        return refused

    def resume_again(self, devices: Collection[Device]) -> None:
        """The sink refused these devices' baselines, because it holds others. They count on from those."""
        for bus in self._buses.values():
            for meter in bus.meters:
                if isinstance(meter, CumulativeMeter) and meter.device in devices:
                    meter.resumed = False
                    bus.wake()
        self._new_meters = [meter for meter in self._meters.values() if not meter.resumed]

    async def run(self) -> None:
        """Poll every bus until cancelled."""
        running: set[Address] = set()

        async def work(address: Address) -> None:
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

    def _identify(self, row: ModbusMeter, addresses: dict[Address, Spellings]) -> _Device:
        address, profile = parse_address(row.address), row.profile or DEFAULT_PROFILE
        if profile not in self._layouts:
            raise ValueError(f"there is no profile {profile!r}; the profiles are {', '.join(sorted(self._layouts))}")
        unit = self._layouts[profile].profile.unit if row.unit is None else row.unit
        address.check_unit(unit)
        spellings, own = addresses.setdefault(address, {}), str(address)
        for name, others in spellings.items():
            if name != own and any(_serve_together(row, other, self._terms.now()) for other in others):
                raise ValueError(f"{address} is the same bus as another meter's {name}; write both alike")
        spellings.setdefault(own, []).append(row)
        return _Device(row.meter, address, unit, profile, row.serial)

    def _polled(self, device: _Device, rows: list[ModbusMeter]) -> PolledMeter:
        if known := self._meters.get(device):
            known.rows = rows
            return known
        layout = self._layouts[device.profile]
        if layout.profile.sampling:
            return CumulativeMeter(rows, device.unit, layout, self._terms.now, layout.profile.sampling)
        assert layout.profile.log
        return LoadProfileMeter(rows, device.unit, layout, self._terms.now, layout.profile.log)

    async def _resume(self) -> None:
        """Ask for the cursors of all new meters in one call, whichever bus needs one first."""
        asked_at = time.monotonic()
        async with self._resuming:
            if self._cursors_failed_at > asked_at:
                raise SinkUnavailable("the cursors cannot be read")
            if not (new := self._new_meters):
                return
            try:
                await self._resume_from_sink(new)
            except SinkUnavailable:
                self._cursors_failed_at = time.monotonic()
                raise
            self._new_meters = [meter for meter in self._new_meters if not meter.resumed]

    async def _resume_from_sink(self, meters: list[PolledMeter]) -> None:
        cursors = await self._cursors(meters)
        # Asked second, so that a commit in between cannot make a baseline look older than its meter's cursor.
        counted = sorted({meter.name for meter in meters if isinstance(meter, CumulativeMeter)})
        states = await self._sink.baselines(counted) if counted else {}
        for meter in meters:
            meter.resume(cursors[meter])
            if isinstance(meter, CumulativeMeter):
                meter.restore(states.get(meter.device))

    async def _cursors(self, meters: list[PolledMeter]) -> dict[PolledMeter, datetime | None]:
        """A name's cursor says nothing of the backlog in a meter that has since given the name to another."""
        named = await self._sink.cursors(sorted({meter.name for meter in meters}))
        cursors = {meter: named.get(meter.name) for meter in meters}
        ends = {
            meter: (meter.name, end)
            for meter, cursor in cursors.items()
            if isinstance(meter, LoadProfileMeter) and cursor and (end := meter.handed_over_by(cursor))
        }
        if ends:
            cursors.update(zip(ends, await self._sink.cursors_before(list(ends.values())), strict=True))
        return cursors
