"""DLMS profiles. The default is a category B meter of IS 15959, and a site's TOML file says only what differs."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from santulan_drivers.polled.profiles import InvalidProfile, read_profile

__all__ = ["DEFAULT_PROFILE", "InvalidProfile", "Profile", "load_profiles"]

DEFAULT_PROFILE = "is15959-b"


def _obis(text: str) -> str:
    parts = re.split(r"[.:*-]", text.strip())
    if len(parts) != 6 or not all(re.fullmatch("[0-9]{1,3}", part) and int(part) <= 255 for part in parts):
        raise ValueError(f"{text!r} is not an OBIS code: write six numbers, like 1.0.1.29.0.255")
    return ".".join(str(int(part)) for part in parts)


Obis = Annotated[str, AfterValidator(_obis)]
# The ways in which a meter may give a quantity, best first. Each is one OBIS code, or several joined by +.
Sources = tuple[Annotated[str, AfterValidator(lambda text: "+".join(map(_obis, text.split("+"))))], ...]


def _energy(*ways: tuple[int, ...]) -> tuple[str, ...]:
    """Name energy by its C fields: first as a record's own (D = 29), then as a running total (D = 8)."""
    return tuple("+".join(f"1.0.{c}.{d}.0.255" for c in way) for d in (29, 8) for way in ways)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Clock(_Table):
    stamps: Literal["start", "end"] = "end"
    tolerance_seconds: int = Field(60, ge=1)
    range_deviation: Literal["meter", "unspecified", "+330", "-330"] = "meter"


class Blocks(_Table):
    log: Obis = "1.0.99.1.0.255"
    scaler_logs: tuple[Obis, ...] = ("1.0.94.91.4.255", "1.0.99.1.128.255")
    by_range: bool = True
    hours_a_request: int = Field(24, ge=1, le=24)
    wires: Literal[3, 4] | None = None
    forward_wh: Sources = _energy((1,))
    reverse_wh: Sources = _energy((2,))
    net_wh: Sources = _energy((16,))
    forward_varh: Sources = _energy((5, 6), (3,))
    reverse_varh: Sources = _energy((7, 8), (4,))
    frequency_hz: Sources = ("1.0.14.27.0.255",)
    phase_volts: tuple[Obis, ...] = ("1.0.32.27.0.255", "1.0.52.27.0.255", "1.0.72.27.0.255")


class Midnight(_Table):
    read: bool = True
    log: Obis = "1.0.99.2.0.255"
    scaler_logs: tuple[Obis, ...] = ("1.0.94.91.5.255",)
    forward_wh: Sources = ("1.0.1.8.0.255",)
    reverse_wh: Sources = ("1.0.2.8.0.255",)
    net_wh: Sources = ("1.0.16.8.0.255",)
    reactive_high_varh: Sources = ("1.0.94.91.1.255",)
    reactive_low_varh: Sources = ("1.0.94.91.2.255",)


class Events(_Table):
    logs: tuple[Annotated[int, Field(ge=0, le=255)], ...] = (0, 1, 2, 3, 4, 5, 6)
    every_minutes: int = Field(60, ge=15, le=1440)


class Profile(_Table):
    description: str = "A category B meter of IS 15959"
    client: int = Field(32, ge=1, le=126)
    logical_device: int = Field(1, ge=1, le=126)
    address_bytes: Literal[2, 4] = 4
    dedicated_key: bool = False
    invocation_counters: tuple[Obis, ...] = ("0.0.43.1.2.255", "0.0.43.1.0.255")
    clock: Clock = Clock()
    blocks: Blocks = Blocks()
    midnight: Midnight = Midnight()
    events: Events = Events()
    scalers: dict[Obis, Annotated[int, Field(ge=-12, le=12)]] = {}  # Only for columns whose scaler the meter withholds.

    def check_unit(self, unit: int | None) -> None:
        if self.address_bytes == 2 and (unit or 0) > 125:
            raise ValueError(f"unit {unit} does not fit an address of two bytes: set the profile's address_bytes to 4")


def load_profiles(folder: Path | None = None) -> dict[str, Profile]:
    """Load the default profile and the folder's `*.toml`, by file name. A site's file can replace the default."""
    paths = sorted(folder.glob("*.toml")) if folder else []
    return {DEFAULT_PROFILE: Profile()} | {path.stem: read_profile(path, Profile) for path in paths}
