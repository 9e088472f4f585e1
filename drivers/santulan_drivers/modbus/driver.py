"""The Modbus driver: which kind of meter a row is, and what it resumes from."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime

from santulan_drivers.modbus.address import parse_address
from santulan_drivers.modbus.cumulative import CumulativeMeter
from santulan_drivers.modbus.load_profile import LoadProfileMeter
from santulan_drivers.modbus.meter import Layout, ModbusMeter
from santulan_drivers.modbus.profile import DEFAULT_PROFILE, Profile, load_profiles
from santulan_drivers.polled.bus import OUTCOMES, OnPoll
from santulan_drivers.polled.driver import Location, PolledDriver
from santulan_drivers.polled.meter import BusMeter, MeterRow
from santulan_drivers.readings import Device, Sink

__all__ = ["DEFAULT_PROFILE", "OUTCOMES", "ModbusDriver", "ModbusMeter", "load_profiles", "parse_address"]


class ModbusDriver(PolledDriver):
    def __init__(
        self,
        sink: Sink,
        profiles: Mapping[str, Profile],
        *,
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
        poll_seconds: float = 60,
        timeout_seconds: float = 3,
        on_poll: OnPoll | None = None,
    ) -> None:
        super().__init__("modbus", sink, now, poll_seconds, timeout_seconds, on_poll)
        self._layouts = {name: Layout(profile) for name, profile in profiles.items()}

    def locate(self, row: MeterRow) -> Location:
        address, profile = parse_address(row.address), row.profile or DEFAULT_PROFILE
        if profile not in self._layouts:
            raise ValueError(f"there is no profile {profile!r}; the profiles are {', '.join(sorted(self._layouts))}")
        unit = self._layouts[profile].profile.unit if row.unit is None else row.unit
        address.check_unit(unit)
        return Location(address, unit, profile)

    def make_meter(self, rows: list[MeterRow], location: Location) -> BusMeter:
        layout, unit = self._layouts[location.profile], location.unit
        assert unit is not None
        if layout.profile.sampling:
            return CumulativeMeter(rows, unit, layout, self._terms.now, layout.profile.sampling)
        assert layout.profile.log
        return LoadProfileMeter(rows, unit, layout, self._terms.now, layout.profile.log)

    def baseline_device(self, meter: BusMeter) -> Device | None:
        return meter.device if isinstance(meter, CumulativeMeter) else None

    async def resume_meters(self, meters: list[BusMeter]) -> None:
        cursors = await self.stored_cursors(meters)
        # Asked second, so that a commit in between cannot make a baseline look older than its meter's cursor.
        counted = sorted({meter.name for meter in meters if isinstance(meter, CumulativeMeter)})
        states = await self._sink.baselines(counted) if counted else {}
        for meter in meters:
            meter.resume(cursors[meter])
            if isinstance(meter, CumulativeMeter):
                meter.restore(states.get(meter.device))
