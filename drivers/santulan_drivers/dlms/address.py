"""The addresses of DLMS meters."""

from typing import Self
from urllib.parse import urlsplit

from santulan_drivers.dlms.hdlc import HdlcLink
from santulan_drivers.dlms.link import Link, WrapperLink
from santulan_drivers.polled.address import BusAddress

_FORMS = "wrapper://host:4059, hdlc+tcp://host:4001 or hdlc+serial:///dev/ttyUSB0?baud=9600"
_HIGHEST_UNIT = 0x3FFD  # The two HDLC addresses above it call every station.


class Address(BusAddress):
    """Its framing is wrapper, hdlc+tcp or hdlc+serial."""

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        if "@" in text:  # The text is not repeated, because it may hold a password.
            raise ValueError(f"a DLMS address cannot hold a name or a password. Write {_FORMS}")
        try:
            parts = urlsplit(text)
            if parts.scheme == "hdlc+serial":
                return cls.on_serial_line(parts)
            if parts.scheme in ("wrapper", "hdlc+tcp"):
                return cls.on_network(parts, "the wrapper usually has 4059")
            raise ValueError("it must begin with the framing")
        except ValueError as error:
            raise ValueError(f"{text!r} is not a DLMS address: {error}. Write {_FORMS}") from None

    def link(self, timeout_seconds: float) -> Link:
        return (WrapperLink if self.framing == "wrapper" else HdlcLink)(self, timeout_seconds)

    def check_unit(self, unit: int | None) -> None:
        if unit is not None and not 1 <= unit <= _HIGHEST_UNIT:
            raise ValueError(f"unit {unit} cannot be read on {self}: give 1 to {_HIGHEST_UNIT}, or leave it blank")
