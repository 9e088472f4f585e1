"""The DLMS driver. Polling, back-off and saving are those of every polled protocol."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime

from santulan_drivers.dlms.address import Address
from santulan_drivers.dlms.credentials import Secrets
from santulan_drivers.dlms.meter import DlmsMeter
from santulan_drivers.dlms.profile import DEFAULT_PROFILE, Profile
from santulan_drivers.polled.bus import OnPoll
from santulan_drivers.polled.driver import Location, PolledDriver
from santulan_drivers.polled.meter import MeterRow
from santulan_drivers.readings import Sink


def locate(row: MeterRow, profiles: Mapping[str, Profile]) -> tuple[Address, str]:
    """Return a row's bus and the name of its profile, or raise ValueError."""
    address, profile = Address.parse(row.address), row.profile or DEFAULT_PROFILE
    if profile not in profiles:
        raise ValueError(f"there is no DLMS profile {profile!r}; the profiles are {', '.join(sorted(profiles))}")
    address.check_unit(row.unit)
    profiles[profile].check_unit(row.unit)
    return address, profile


class DlmsDriver(PolledDriver):
    def __init__(
        self,
        sink: Sink,
        profiles: Mapping[str, Profile],
        secrets: Secrets,
        *,
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
        poll_seconds: float = 60,
        timeout_seconds: float = 10,
        on_poll: OnPoll | None = None,
    ) -> None:
        super().__init__("dlms", sink, now, poll_seconds, timeout_seconds, on_poll)
        self._profiles, self._secrets = profiles, secrets

    def locate(self, row: MeterRow) -> Location:
        address, profile = locate(row, self._profiles)
        return Location(address, row.unit, profile)

    def make_meter(self, rows: list[MeterRow], location: Location) -> DlmsMeter:
        return DlmsMeter(rows, location.unit, self._profiles[location.profile], self._secrets, self._terms.now)
