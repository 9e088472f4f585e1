"""Where a bus is, as the meters file writes it."""

from dataclasses import dataclass, field
from urllib.parse import SplitResult, parse_qsl, urlsplit

_FORMS = "host:port, tcp://host:port, rtu+tcp://host:port or serial:///dev/ttyUSB0?baud=9600"
_BAUDS = ("300", "600", "1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200", "230400")
_LINE_SETTINGS = {"baud": _BAUDS, "parity": ("N", "E", "O"), "stopbits": ("1", "2")}


@dataclass(frozen=True)
class Address:
    """Equal for every spelling of one bus, so that a bus never gets two clients."""

    framing: str = field(compare=False)  # tcp, rtu+tcp or serial.
    host: str  # The device's path on a serial line.
    port: int = 0
    baud: int = field(default=9600, compare=False)
    parity: str = field(default="N", compare=False)
    stopbits: int = field(default=1, compare=False)

    def check_unit(self, unit: int) -> None:
        """On an RTU bus, unit 0 is a broadcast, which no meter answers, and those past 247 are reserved."""
        lowest, highest = (0, 255) if self.framing == "tcp" else (1, 247)
        if not lowest <= unit <= highest:
            raise ValueError(f"unit {unit} cannot be read on {self}: give one from {lowest} to {highest}")

    def __str__(self) -> str:
        if self.framing == "serial":
            return f"serial://{self.host}?baud={self.baud}&parity={self.parity}&stopbits={self.stopbits}"
        place = f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
        return place if self.framing == "tcp" else f"{self.framing}://{place}"


def parse_address(text: str) -> Address:
    """The bus that the text names, or a ValueError that says what is wrong and how to write it."""
    text = text.strip()
    try:
        parts = urlsplit(text if "://" in text else f"tcp://{text}")
        if parts.scheme == "serial":
            return _serial_line(parts)
        if parts.scheme in ("tcp", "rtu+tcp"):
            return _gateway(parts)
        raise ValueError(f"the scheme {parts.scheme!r} is unknown")
    except ValueError as error:
        raise ValueError(f"{text!r} is not a Modbus address: {error}. Write {_FORMS}") from None


def _gateway(parts: SplitResult) -> Address:
    if not parts.hostname or not all(letter.isalnum() or letter in ".-_:%" for letter in parts.hostname):
        raise ValueError("it has no host name or IP address")
    if parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc:
        raise ValueError("it has more than a host and a port")
    try:
        port = parts.port
    except ValueError:
        port = None
    if not port:
        raise ValueError("it needs a port from 1 to 65535 (Modbus TCP usually has 502)")
    return Address(parts.scheme, parts.hostname, port)


def _serial_line(parts: SplitResult) -> Address:
    if parts.netloc or len(parts.path) < 2:
        raise ValueError("the device's whole path must follow serial://")
    line = {name: value.upper() for name, value in parse_qsl(parts.query, keep_blank_values=True)}
    for name, value in line.items():
        if name not in _LINE_SETTINGS:
            raise ValueError(f"{name!r} is not one of {', '.join(_LINE_SETTINGS)}")
        if value not in _LINE_SETTINGS[name]:
            raise ValueError(f"{name} must be one of {', '.join(_LINE_SETTINGS[name])}")
    baud, stopbits = int(line.get("baud", 9600)), int(line.get("stopbits", 1))
    return Address("serial", parts.path, 0, baud, line.get("parity", "N"), stopbits)
