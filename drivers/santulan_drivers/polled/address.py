"""Where a bus is, as the meters file writes it: a host and a port, or a serial device with its line settings."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Protocol, Self
from urllib.parse import SplitResult, parse_qsl

_BAUDS = ("300", "600", "1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200", "230400")
_LINE_SETTINGS = {"baud": _BAUDS, "parity": ("N", "E", "O"), "stopbits": ("1", "2")}


class BusLink(Protocol):
    """One connection to a bus. It connects when it is first used, and again after it has been closed."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class BusAddress(ABC):
    """Equal for every spelling of one bus, so that a bus never gets two clients."""

    framing: str = field(compare=False)  # The address's scheme.
    host: str  # The device's path on a serial line.
    port: int = 0
    baud: int = field(default=9600, compare=False)
    parity: str = field(default="N", compare=False)
    stopbits: int = field(default=1, compare=False)

    @classmethod
    @abstractmethod
    def parse(cls, text: str) -> Self:
        """Return the bus that the text names, or raise a ValueError that says what is wrong and how to write it."""

    @abstractmethod
    def link(self, timeout_seconds: float) -> BusLink:
        """Make a link that speaks this protocol on this bus."""

    @property
    def is_serial(self) -> bool:
        return not self.port

    def bus_name(self, collector: str | None) -> str:
        """Name the bus alike in every protocol. The same device path on two collectors' machines is two buses."""
        return f"{self.host} of {collector or ''}" if self.is_serial else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        if self.is_serial:
            return f"{self.framing}://{self.host}?baud={self.baud}&parity={self.parity}&stopbits={self.stopbits}"
        return f"{self.framing}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    @classmethod
    def on_network(cls, parts: SplitResult, usual_port: str) -> Self:
        if not parts.hostname or not all(letter.isalnum() or letter in ".-_:%" for letter in parts.hostname):
            raise ValueError("it has no host name or IP address")
        if parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc:
            raise ValueError("it has more than a host and a port")
        try:
            port = parts.port
        except ValueError:
            port = None
        if not port:
            raise ValueError(f"it needs a port from 1 to 65535 ({usual_port})")
        return cls(parts.scheme, parts.hostname, port)

    @classmethod
    def on_serial_line(cls, parts: SplitResult) -> Self:
        if parts.netloc or len(parts.path) < 2:
            raise ValueError(f"the device's whole path must follow {parts.scheme}://")
        line = {name: value.upper() for name, value in parse_qsl(parts.query, keep_blank_values=True)}
        for name, value in line.items():
            if name not in _LINE_SETTINGS:
                raise ValueError(f"{name!r} is not one of {', '.join(_LINE_SETTINGS)}")
            if value not in _LINE_SETTINGS[name]:
                raise ValueError(f"{name} must be one of {', '.join(_LINE_SETTINGS[name])}")
        baud, stopbits = int(line.get("baud", 9600)), int(line.get("stopbits", 1))
        return cls(parts.scheme, parts.path, 0, baud, line.get("parity", "N"), stopbits)
