"""The meter protocols that the daemon collects by. A protocol is registered with one line here.

Its name leads to its two modules:

| `santulan_drivers.NAME.rows` | `check_row` checks a row of the meter list. A polled protocol also has `Address` |
| `santulan.ingest.protocols.NAME` | `COLLECTOR` is the class that runs the driver and probes a meter |
"""

from importlib import import_module
from types import ModuleType
from typing import NamedTuple


class MeterProtocol(NamedTuple):
    name: str  # In the `driver` column, the metrics and the settings.
    title: str
    example_address: str | None = None  # Only a protocol whose meters are polled has addresses.

    @property
    def polled(self) -> bool:
        return self.example_address is not None

    def rows_module(self) -> ModuleType:
        return import_module(f"santulan_drivers.{self.name}.rows")


PROTOCOLS = (
    MeterProtocol("modbus", "Modbus", "gateway.example:502"),
    MeterProtocol("mqtt", "MQTT"),
    MeterProtocol("dlms", "DLMS", "hdlc+tcp://gateway.example:4001"),
)

DRIVERS = tuple(protocol.name for protocol in PROTOCOLS)
POLLED = tuple(protocol.name for protocol in PROTOCOLS if protocol.polled)
