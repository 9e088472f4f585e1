"""One connection to a bus of DLMS meters, with one request in flight, and the TCP wrapper (IEC 62056-47) on it."""

import asyncio
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from santulan_drivers.polled.address import BusAddress
from santulan_drivers.polled.faults import BadReply, NoReply

LONGEST_APDU = 0xFFFF
_LONGEST_BUFFER = 4 * LONGEST_APDU
_WRAPPER = struct.Struct(">HHHH")  # Version, source, destination, length.
_RELEASE = bytes.fromhex("6203800100")
_NOTIFICATIONS = (b"\x0f", b"\xc2")  # What a meter may send unasked.
_AARQ, _GET_RESPONSES = b"\x60", (b"\xc4", b"\xcc", b"\xd4")

T = TypeVar("T")


class Peer(NamedTuple):
    """The two ends of an association."""

    client: int
    logical_device: int
    unit: int | None
    address_bytes: int = 4  # Of an HDLC address that has a unit.


class _Connection(asyncio.Protocol):
    """One timer serves many requests, because setting and cancelling a timer costs as much as reading a frame."""

    def __init__(self) -> None:
        self.buffer, self.lost, self.loop = bytearray(), False, asyncio.get_running_loop()
        self._news: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None

    def data_received(self, data: bytes) -> None:
        self.buffer += data
        del self.buffer[:-_LONGEST_BUFFER]
        self._wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True
        self._wake()

    def news(self, deadline: float) -> "asyncio.Future[None]":
        """Wait for more bytes or for the connection's end. The wait ends by the deadline, and perhaps sooner."""
        if self._timer is None or self._timer.when() > deadline:
            if self._timer:
                self._timer.cancel()
            self._timer = self.loop.call_at(deadline, self._ring)
        self._news = self.loop.create_future()
        return self._news

    def _ring(self) -> None:
        self._timer = None
        self._wake()

    def _wake(self) -> None:
        if self._news and not self._news.done():
            self._news.set_result(None)


class Link(ABC):
    """Connects when first needed. Its owner talks to one meter at a time: `open`, each `exchange`, then `release`."""

    def __init__(self, address: BusAddress, timeout_seconds: float) -> None:
        self.address, self.timeout_seconds = address, timeout_seconds
        self._open: tuple[asyncio.Transport, _Connection] | None = None
        self._peer = Peer(0, 0, None)
        self._patience: float | None = None

    async def open(self, peer: Peer, patience: float | None = None) -> None:
        """Turn to one meter. With `patience`, it has only so many seconds to give its first reply."""
        self._peer, self._patience = peer, patience
        if self._open is None or self._open[1].lost:
            # Imported here, because checking an address must not load the serial library.
            from santulan_drivers.polled.transport import open_transport

            self.close()
            connection = _Connection()
            self._open = await open_transport(self.address, connection, self.timeout_seconds), connection

    @abstractmethod
    async def exchange(self, request: bytes) -> bytes:
        """Send one APDU and return the APDU that answers it."""

    @abstractmethod
    async def release(self) -> None:
        """End the association, so that the meter is free for its next reader."""

    def close(self) -> None:
        if self._open:
            self._open[0].abort()
            self._open = None

    def _send(self, data: bytes) -> None:
        if self._open is None or self._open[1].lost:
            raise NoReply("the connection closed")
        self._open[1].buffer.clear()  # Whatever came before a request is no answer to it.
        self._open[0].write(data)

    async def _receive(self, take: Callable[[bytearray], T | None]) -> T:
        """Wait until `take` finds a frame among the bytes that have come."""
        if self._open is None:
            raise NoReply("the connection closed")
        connection, seconds = self._open[1], min(self._patience or self.timeout_seconds, self.timeout_seconds)
        deadline = connection.loop.time() + seconds
        while not connection.buffer or (frame := take(connection.buffer)) is None:
            if connection.lost:
                raise NoReply("the connection closed before the reply")
            if connection.loop.time() >= deadline:
                raise NoReply("no reply in time")
            await connection.news(deadline)
        self._patience = None
        return frame


class WrapperLink(Link):
    """A meter's `unit`, if it has one, is its port within the wrapper, as behind a data concentrator."""

    async def exchange(self, request: bytes) -> bytes:
        client, server = self._peer.client, self._peer.unit or self._peer.logical_device
        unwanted = _NOTIFICATIONS + (_GET_RESPONSES if request.startswith(_AARQ) else ())

        def take(buffer: bytearray) -> bytes | None:
            while frame := take_wrapped(buffer):
                source, destination, apdu = frame
                if (source, destination) == (server, client) and apdu and not apdu.startswith(unwanted):
                    return apdu
            return None

        self._send(_WRAPPER.pack(1, client, server, len(request)) + request)
        return await self._receive(take)

    async def release(self) -> None:
        await self.exchange(_RELEASE)


def take_wrapped(buffer: bytearray) -> tuple[int, int, bytes] | None:
    """Remove the first whole frame from the buffer, and return its source, destination and APDU."""
    if buffer.startswith(b"\x7e\xa0"):
        raise BadReply("the meter answers in HDLC: write its address with hdlc+tcp://")
    if (start := buffer.find(b"\0\1")) < 0:  # A gateway's greeting, for example.
        return None
    del buffer[:start]
    if len(buffer) < _WRAPPER.size:
        return None
    _, source, destination, length = _WRAPPER.unpack_from(buffer)
    if len(buffer) < (end := _WRAPPER.size + length):
        return None
    apdu = bytes(buffer[_WRAPPER.size : end])
    del buffer[:end]
    return source, destination, apdu
