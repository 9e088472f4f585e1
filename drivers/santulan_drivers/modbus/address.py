"""The addresses of Modbus buses."""

from typing import Self
from urllib.parse import urlsplit

from santulan_drivers.polled.address import BusAddress, BusLink

_FORMS = "host:port, tcp://host:port, rtu+tcp://host:port or serial:///dev/ttyUSB0?baud=9600"


class Address(BusAddress):
    """Its framing is tcp, rtu+tcp or serial."""

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        try:
            parts = urlsplit(text if "://" in text else f"tcp://{text}")
            if parts.scheme == "serial":
                return cls.on_serial_line(parts)
            if parts.scheme in ("tcp", "rtu+tcp"):
                return cls.on_network(parts, "Modbus TCP usually has 502")
            raise ValueError(f"the scheme {parts.scheme!r} is unknown")
        except ValueError as error:
            raise ValueError(f"{text!r} is not a Modbus address: {error}. Write {_FORMS}") from None

    def link(self, timeout_seconds: float) -> BusLink:
        from santulan_drivers.modbus.link import Link  # Here, because checking an address must not load pymodbus.

        return Link(self, timeout_seconds)

    def check_unit(self, unit: int) -> None:
        """On an RTU bus, unit 0 is a broadcast, which no meter answers, and those past 247 are reserved."""
        lowest, highest = (0, 255) if self.framing == "tcp" else (1, 247)
        if not lowest <= unit <= highest:
            raise ValueError(f"unit {unit} cannot be read on {self}: give one from {lowest} to {highest}")

    def __str__(self) -> str:
        return super().__str__().removeprefix("tcp://")


parse_address = Address.parse
