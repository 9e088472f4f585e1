"""A bus of simulated meters on a real socket or pseudo-terminal, with faults on request."""

import asyncio
import os
import struct
import tty
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, Self, cast

from santulan_simulators.clock import Clock
from santulan_simulators.modbus.faults import Faults, WireQuirks
from santulan_simulators.modbus.frames import Frame, encode, next_request
from santulan_simulators.modbus.meters import ILLEGAL_FUNCTION, CumulativeMeter, LoadProfileMeter, Meter
from santulan_simulators.source import Source

Framing = Literal["tcp", "rtu+tcp", "serial"]

_WIRE_FAULTS = ("dropped_requests", "late_replies", "short_replies", "stale_replies", "corrupt_replies")
_READ_FUNCTIONS, _ILLEGAL_VALUE = (3, 4), 3


@dataclass
class Traffic:
    """What the gateway has seen."""

    connections: int = 0
    overlaps: int = 0  # Requests that came while a delayed reply was still owed.
    by_unit: Counter[int] = field(default_factory=Counter)
    by_function: Counter[int] = field(default_factory=Counter)
    reads: list[tuple[int, int, int, int]] | None = None  # Set a list to collect (unit, function, address, count).


class _Client(asyncio.Protocol):
    """One connection, or the master's side of a serial line."""

    def __init__(self, rtu: bool, serve: Callable[["_Client", Frame], None], clients: list["_Client"]) -> None:
        self._rtu, self._serve, self._clients, self._buffer = rtu, serve, clients, b""
        self.connected_at, self.greeted = asyncio.get_running_loop().time(), False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._clients.append(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.remove(self)

    def data_received(self, data: bytes) -> None:
        request, self._buffer = next_request(self._buffer + data, self._rtu)
        while request:
            self._serve(self, request)
            request, self._buffer = next_request(self._buffer, self._rtu)


class Gateway:
    """Serves `units` (unit id to meter name). Meters named in `cumulative` offer running totals, not a load profile."""

    def __init__(
        self,
        source: Source,
        clock: Clock,
        units: Mapping[int, str],
        *,
        framing: Framing = "tcp",
        port: int = 0,
        host: str = "127.0.0.1",
        cumulative: Collection[str] = (),
        record_minutes: Mapping[str, int] | None = None,
    ) -> None:
        self.framing, self.host, self.port = framing, host, port
        self.traffic, self.quirks = Traffic(), WireQuirks()
        self._meters: dict[int, Meter] = {
            unit: CumulativeMeter(name, source, clock)
            if name in cumulative
            else LoadProfileMeter(name, source, clock, (record_minutes or {}).get(name, 15))
            for unit, name in units.items()
        }
        self._rtu = framing != "tcp"
        self._server: asyncio.Server | None = None
        self._terminal: tuple[int, int] | None = None
        self._device = ""
        self._clients: list[_Client] = []
        self._previous: dict[tuple[int, int], bytes] = {}  # The last reply of each unit and size.
        self._held, self._owed = b"", 0

    @property
    def address(self) -> str:
        """The gateway's address, as the meters file writes it."""
        if self.framing == "serial":
            return f"serial://{self._device}?baud=115200"
        return f"{'rtu+tcp://' if self._rtu else ''}{self.host}:{self.port}"

    def profile(self, unit: int) -> str:
        """Return the name of the shipped profile that reads this unit."""
        return "santulan-cumulative" if isinstance(self._meters[unit], CumulativeMeter) else "santulan-load-profile"

    def faults(self, unit: int) -> Faults:
        return self._meters[unit].faults

    def plug_in(self, unit: int, meter: Meter) -> None:
        """Serve a meter with any map of registers."""
        self._meters[unit] = meter

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        """Listen. After `stop`, a socket comes back on the same port; a pseudo-terminal may get another name."""
        loop = asyncio.get_running_loop()
        if self.framing != "serial":
            self._server = await loop.create_server(self._accept, self.host, self.port)
            self.port = self._server.sockets[0].getsockname()[1]
            return
        self._terminal = near, far = os.openpty()  # Holding the far end open keeps the line up between clients.
        tty.setraw(far)
        os.set_blocking(near, False)
        self._device, line = os.ttyname(far), self._accept()
        loop.add_reader(near, lambda: line.data_received(os.read(near, 4096)))

    async def stop(self) -> None:
        """Go off the network, as in a power cut."""
        if self._server:
            self._server.close()
            self._server = None
        if self._terminal:
            asyncio.get_running_loop().remove_reader(self._terminal[0])
            for end in self._terminal:
                os.close(end)
            self._terminal = None
        self.drop_connections()
        await asyncio.sleep(0)

    def drop_connections(self) -> None:
        for client in self._clients:
            client.transport.abort()

    def _accept(self) -> _Client:
        self.traffic.connections += 1
        return _Client(self._rtu, self._serve, self._clients)

    def _serve(self, client: _Client, request: Frame) -> None:
        self.traffic.by_unit[request.unit] += 1
        self.traffic.by_function[request.pdu[0]] += 1
        self.traffic.overlaps += self._owed > 0
        meter = self._meters.get(request.unit)
        if meter is None or meter.faults.dead:
            return
        if (deaf := self.quirks.deaf_seconds) and asyncio.get_running_loop().time() < client.connected_at + deaf:
            return
        fault = _next_wire_fault(meter.faults)
        if fault == "dropped_requests":
            self.drop_connections()
            return
        data = self._frame(request, self._answer(meter, request), fault)
        echo = encode(request, self._rtu) if self.quirks.echoes else b""
        data = (b"" if client.greeted else self.quirks.greeting) + echo + self.quirks.stray_bytes + data
        client.greeted = True
        if fault == "late_replies":
            self._held += data
        elif meter.faults.delay_seconds:
            self._owed += 1
            asyncio.get_running_loop().call_later(meter.faults.delay_seconds, self._send, client, data, 1)
        else:
            self._send(client, data)

    def _answer(self, meter: Meter, request: Frame) -> bytes:
        function = request.pdu[0]
        if function not in _READ_FUNCTIONS or len(request.pdu) != 5:
            return bytes([function | 0x80, ILLEGAL_FUNCTION])
        address, count = struct.unpack_from(">HH", request.pdu, 1)
        if self.traffic.reads is not None:
            self.traffic.reads.append((request.unit, function, address, count))
        if not 1 <= count <= 125:
            return bytes([function | 0x80, _ILLEGAL_VALUE])
        data = meter.answer(function, address, count)
        return bytes([function | 0x80, data]) if isinstance(data, int) else bytes([function, len(data)]) + data

    def _frame(self, request: Frame, pdu: bytes, fault: str | None) -> bytes:
        key = request.unit, len(pdu)
        if fault == "stale_replies":
            return encode(Frame(0, request.unit, self._previous.get(key, pdu)), self._rtu)
        self._previous[key] = pdu
        if fault == "short_replies" and len(pdu) > 2:
            pdu = bytes([pdu[0], pdu[1] - 2]) + pdu[2:-2]
        data = encode(Frame(request.transaction, request.unit, pdu), self._rtu)
        if fault == "corrupt_replies":
            at = len(data) - 3 if self._rtu else 6
            return data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]
        return data

    def _send(self, client: _Client, data: bytes, owed: int = 0) -> None:
        self._owed -= owed
        data, self._held = self._held + data, b""
        if self._terminal:
            os.write(self._terminal[0], data)
        elif client in self._clients:
            client.transport.write(data)
        elif self._rtu and self._clients:  # A serial server passes what the line says to whoever is connected now.
            self._clients[-1].transport.write(data)


def _next_wire_fault(faults: Faults) -> str | None:
    if faults.spared_replies:
        faults.spared_replies -= 1
        return None
    for name in _WIRE_FAULTS:
        if left := getattr(faults, name):
            setattr(faults, name, left - 1)
            return name
    return None
