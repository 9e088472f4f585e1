"""A line of simulated DLMS meters on a real socket or pseudo-terminal, with faults on request."""

import asyncio
import os
import tty
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import Literal, Self, cast

from santulan_simulators.clock import Clock
from santulan_simulators.dlms.faults import Faults, Model
from santulan_simulators.dlms.framing import HdlcStation, Request, WrapperStation, next_hdlc, next_wrapped
from santulan_simulators.dlms.meter import Meter
from santulan_simulators.source import Source

Framing = Literal["wrapper", "hdlc+tcp", "hdlc+serial"]
Stations = dict[tuple[int, int], HdlcStation | WrapperStation]  # By unit and client.

_WIRE_FAULTS = ("dropped_requests", "lost_replies", "late_replies", "corrupt_replies")


@dataclass
class Traffic:
    """What the gateway has seen."""

    connections: int = 0
    by_unit: Counter[int] = field(default_factory=Counter)  # Frames.
    apdus: list[bytes] | None = None  # Set a list to collect every request.
    frames: list[bytes] | None = None  # Set a list to collect the bytes as they arrive.


class _Connection(asyncio.Protocol):
    def __init__(self, gateway: "DlmsGateway", stations: Stations) -> None:
        self._gateway, self.stations, self.buffer = gateway, stations, b""
        self.write: Callable[[bytes], object] = len

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.write = self._transport.write
        self._gateway.transports.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._gateway.transports.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._gateway.receive(self, data)


class DlmsGateway:
    """Serves `units` (physical address to meter name). A lone meter also answers an address with no physical part.

    On the wrapper a unit is the meter's port. With `echo`, each request comes back first, as on a two-wire line.
    """

    def __init__(
        self,
        source: Source,
        clock: Clock,
        units: Mapping[int, str],
        *,
        framing: Framing = "hdlc+tcp",
        models: Mapping[str, Model] | None = None,
        port: int = 0,
        host: str = "127.0.0.1",
    ) -> None:
        self.framing, self.host, self.port = framing, host, port
        self.meters = {
            unit: Meter(name, source, clock, replace((models or {}).get(name, Model()))) for unit, name in units.items()
        }
        self.traffic, self.echo, self.noise = Traffic(), False, b""  # The noise comes before each reply.
        self.transports: set[asyncio.Transport] = set()
        self._line: Stations = {}  # Meters on a line know nothing of the TCP connections in front of it.
        self._running, self._device, self._held = ExitStack(), "", b""

    @property
    def address(self) -> str:
        """The gateway's address, as the meters file writes it."""
        return f"{self.framing}://{f'{self._device}?baud=115200' if self._device else f'{self.host}:{self.port}'}"

    def faults(self, unit: int) -> Faults:
        return self.meters[unit].faults

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        """Listen. After `stop`, a socket comes back on the same port; a pseudo-terminal may get another name."""
        loop = asyncio.get_running_loop()
        if self.framing != "hdlc+serial":
            server = await loop.create_server(self._connect, self.host, self.port)
            self.port = server.sockets[0].getsockname()[1]
            self._running.callback(server.close)
            return
        line, ends = self._connect(), os.openpty()
        for end in ends:  # The far end stays open too, which keeps the line up between clients.
            self._running.callback(os.close, end)
        tty.setraw(ends[1])
        self._device = os.ttyname(ends[1])
        os.set_blocking(ends[0], False)

        def write(data: bytes) -> None:
            with suppress(BlockingIOError):  # Nobody is reading the line.
                os.write(ends[0], data)

        line.write = write
        loop.add_reader(ends[0], lambda: self.receive(line, os.read(ends[0], 4096)))
        self._running.callback(loop.remove_reader, ends[0])

    async def stop(self) -> None:
        """Go off the network, as in a power cut."""
        self._running.close()
        self.drop_connections()
        await asyncio.sleep(0)

    def drop_connections(self) -> None:
        for transport in list(self.transports):
            transport.abort()

    def receive(self, connection: _Connection, data: bytes) -> None:
        if self.echo:
            connection.write(data)
        if self.traffic.frames is not None:
            self.traffic.frames.append(data)
        split = next_wrapped if self.framing == "wrapper" else next_hdlc
        request, connection.buffer = split(connection.buffer + data)
        while request:
            self._serve(connection, request)
            request, connection.buffer = split(connection.buffer)

    def _connect(self) -> _Connection:
        self.traffic.connections += 1
        return _Connection(self, {} if self.framing == "wrapper" else self._line)

    def _note(self, apdu: bytes) -> None:
        if self.traffic.apdus is not None:
            self.traffic.apdus.append(apdu)

    def _serve(self, connection: _Connection, request: Request) -> None:
        unit = next(iter(self.meters)) if request.unit is None and len(self.meters) == 1 else request.unit or 0
        self.traffic.by_unit[unit] += 1
        if (meter := self.meters.get(unit)) is None or meter.faults.dead:
            return
        if (key := (unit, request.client)) not in connection.stations:
            station = WrapperStation if self.framing == "wrapper" else HdlcStation
            connection.stations[key] = station(meter, request.client, self._note)
        if not (reply := connection.stations[key].answer(request)):
            return
        match _use_up_fault(meter.faults):
            case "dropped_requests":
                self.drop_connections()
            case "late_replies":
                self._held += reply
            case "corrupt_replies":  # The wrapper has no check, because TCP has one. Its header is damaged instead.
                at = 3 if self.framing == "wrapper" else len(reply) // 2
                connection.write(reply[:at] + bytes([reply[at] ^ 0x55]) + reply[at + 1 :])
            case None:
                connection.write(self.noise + self._held + reply)
                self._held = b""


def _use_up_fault(faults: Faults) -> str | None:
    name = next((name for name in ("spared_replies", *_WIRE_FAULTS) if getattr(faults, name)), None)
    if name:
        setattr(faults, name, getattr(faults, name) - 1)
    return name if name in _WIRE_FAULTS else None
