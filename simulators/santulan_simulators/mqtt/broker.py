"""A small MQTT 3.1.1 broker inside this process, for demonstrations and tests.

It has lasting sessions and retained messages, and delivers at QoS 0 or 1. It has no logins, wills or storage on disk.
Numbers in brackets are sections of the MQTT 3.1.1 standard.
"""

import asyncio
from collections import deque
from contextlib import suppress
from itertools import cycle
from typing import NamedTuple, Self

_CONNECT, _CONNACK, _PUBLISH, _PUBACK, _PUBREC, _PUBREL, _PUBCOMP = range(1, 8)
_SUBSCRIBE, _SUBACK, _UNSUBSCRIBE, _UNSUBACK, _PINGREQ, _PINGRESP = range(8, 14)
_MQTT_311, _CLEAN_SESSION, _UNACCEPTABLE_VERSION = b"\0\4MQTT\4", 0b10, 1
_MOST_IN_FLIGHT = 60_000  # There are 65,535 packet ids.


class _Message(NamedTuple):
    topic: bytes
    payload: bytes
    qos: int
    retained: bool = False


def _packet(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    head, left = bytearray([kind << 4 | flags]), len(body)
    while left > 0x7F:
        head.append(left & 0x7F | 0x80)
        left >>= 7
    return bytes([*head, left]) + body


async def _read_packet(reader: asyncio.StreamReader) -> tuple[int, int, bytes]:
    """Read a packet's kind, flags and body (2.2)."""
    (first,), length = await reader.readexactly(1), 0
    for shift in (0, 7, 14, 21):
        (digit,) = await reader.readexactly(1)
        length |= (digit & 0x7F) << shift
        if digit < 0x80:
            return first >> 4, first & 0xF, await reader.readexactly(length)
    raise ValueError("the length of a packet has more than four bytes")


def _split_text(body: bytes) -> tuple[bytes, bytes]:
    """Take a string with its two bytes of length from the front, and return it and the rest."""
    end = 2 + int.from_bytes(body[:2])
    return body[2:end], body[end:]


def _matches(topic_filter: bytes, topic: bytes) -> bool:
    wanted, levels = topic_filter.split(b"/"), topic.split(b"/")
    if wanted[-1] == b"#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(w in (b"+", level) for w, level in zip(wanted, levels, strict=True))


class _Session:
    """One client's subscriptions, and the messages that it has not yet acknowledged."""

    def __init__(self, lasting: bool) -> None:
        self.lasting = lasting
        self.writer: asyncio.StreamWriter | None = None
        self.filters: dict[bytes, int] = {}
        self._waiting: deque[_Message] = deque()
        self._in_flight: dict[bytes, _Message] = {}
        self._ids = (number.to_bytes(2) for number in cycle(range(1, 1 << 16)))

    def resume(self, writer: asyncio.StreamWriter) -> None:
        self.writer = writer
        for packet_id, message in self._in_flight.items():
            self._write(message, packet_id, repeated=True)
        self._send_waiting()

    def deliver(self, message: _Message, granted_qos: int) -> None:
        if min(message.qos, granted_qos):
            self._waiting.append(message)
            self._send_waiting()
        else:
            self._write(message, b"")

    def acknowledge(self, packet_id: bytes) -> None:
        self._in_flight.pop(packet_id, None)
        self._send_waiting()

    def _send_waiting(self) -> None:
        while self.writer and self._waiting and len(self._in_flight) < _MOST_IN_FLIGHT:
            packet_id = next(each for each in self._ids if each not in self._in_flight)
            self._in_flight[packet_id] = self._waiting.popleft()
            self._write(self._in_flight[packet_id], packet_id)

    def _write(self, message: _Message, packet_id: bytes, *, repeated: bool = False) -> None:
        if self.writer and not self.writer.is_closing():
            body = len(message.topic).to_bytes(2) + message.topic + packet_id + message.payload
            self.writer.write(_packet(_PUBLISH, body, repeated << 3 | bool(packet_id) << 1 | message.retained))


class EmbeddedBroker:
    """A broker on loopback, open to anyone there. Port 0 takes a free one."""

    def __init__(self, port: int = 0) -> None:
        self.port = port
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        self._sessions: dict[object, _Session] = {}
        self._retained: dict[bytes, _Message] = {}

    @property
    def url(self) -> str:
        return f"mqtt://127.0.0.1:{self.port}"

    @property
    def has_subscriber(self) -> bool:
        return any(session.writer and session.filters for session in self._sessions.values())

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for writer in self._clients:
            writer.transport.abort()
        await asyncio.gather(*self._clients.values())

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients[writer] = asyncio.create_task(self._serve(reader, writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """A packet that breaks the protocol ends its connection (4.8)."""
        try:
            with suppress(OSError, asyncio.IncompleteReadError, ValueError, IndexError):
                kind, _, body = await _read_packet(reader)
                if kind == _CONNECT and body.startswith(_MQTT_311):
                    session = self._open_session(body, writer)
                    while session.writer is writer and self._handle(session, writer, *await _read_packet(reader)):
                        pass
                elif kind == _CONNECT:
                    writer.write(_packet(_CONNACK, bytes([0, _UNACCEPTABLE_VERSION])))
        finally:
            for name, each in list(self._sessions.items()):
                if each.writer is writer:
                    each.writer = None
                    if not each.lasting:
                        del self._sessions[name]
            writer.close()
            del self._clients[writer]

    def _open_session(self, request: bytes, writer: asyncio.StreamWriter) -> _Session:
        """A second connection under one client id ends the first (3.1.4)."""
        lasting, name = not request[7] & _CLEAN_SESSION, _split_text(request[10:])[0] or object()
        earlier = self._sessions.get(name)
        if earlier and earlier.writer:
            earlier.writer.transport.abort()
        session = self._sessions[name] = earlier if earlier and earlier.lasting and lasting else _Session(lasting)
        writer.write(_packet(_CONNACK, bytes([session is earlier, 0])))
        session.resume(writer)
        return session

    def _handle(self, session: _Session, writer: asyncio.StreamWriter, kind: int, flags: int, body: bytes) -> bool:
        """Act on one packet, and say whether the connection goes on."""
        if kind == _PUBLISH:
            (topic, rest), qos = _split_text(body), flags >> 1 & 0b11
            self._publish(_Message(topic, rest[2:] if qos else rest, qos), retain=bool(flags & 1))
            writer.write(_packet(_PUBACK if qos == 1 else _PUBREC, rest[:2]) if qos else b"")
        elif kind == _PUBACK:
            session.acknowledge(body)
        elif kind == _PUBREL:
            writer.write(_packet(_PUBCOMP, body))
        elif kind == _SUBSCRIBE:
            self._subscribe(session, writer, body[:2], body[2:])
        elif kind == _UNSUBSCRIBE:
            rest = body[2:]
            while rest:
                topic_filter, rest = _split_text(rest)
                session.filters.pop(topic_filter, None)
            writer.write(_packet(_UNSUBACK, body[:2]))
        elif kind == _PINGREQ:
            writer.write(_packet(_PINGRESP))
        else:
            return False
        return True

    def _publish(self, message: _Message, *, retain: bool) -> None:
        if retain and message.payload:
            self._retained[message.topic] = message._replace(retained=True)
        elif retain:
            self._retained.pop(message.topic, None)
        for session in self._sessions.values():
            if granted := [qos for wanted, qos in session.filters.items() if _matches(wanted, message.topic)]:
                session.deliver(message, max(granted))

    def _subscribe(self, session: _Session, writer: asyncio.StreamWriter, packet_id: bytes, rest: bytes) -> None:
        granted = []
        while rest:
            topic_filter, rest = _split_text(rest)
            granted.append((topic_filter, min(rest[0], 1)))
            rest = rest[1:]
        session.filters.update(granted)
        writer.write(_packet(_SUBACK, packet_id + bytes(qos for _, qos in granted)))
        for topic_filter, qos in granted:
            for message in self._retained.values():
                if _matches(topic_filter, message.topic):
                    session.deliver(message, qos)
