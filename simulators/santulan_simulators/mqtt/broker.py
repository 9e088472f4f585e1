"""An MQTT 3.1.1 broker inside this process, for demonstrations and tests. It keeps nothing on disk."""

import asyncio
import logging
import socket
from contextlib import suppress
from typing import Self

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

_MQTT_311 = 4
_UNACCEPTABLE_VERSION = bytes((0x20, 2, 0, 1))


class _Replayed(StreamReaderAdapter):  # type: ignore[misc]
    """A stream whose first bytes have already been read."""

    def __init__(self, head: bytes, reader: asyncio.StreamReader) -> None:
        super().__init__(reader)
        self._head = head

    async def read(self, n: int = -1) -> bytes:
        head, self._head = self._head[:n], self._head[n:]
        return head if len(head) == n else head + bytes(await super().read(n - len(head)))


class EmbeddedBroker:
    """amqtt on loopback, open to anyone there. Port 0 takes a free one."""

    def __init__(self, port: int = 0) -> None:
        self.port = port
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

    @property
    def url(self) -> str:
        return f"mqtt://127.0.0.1:{self.port}"

    @property
    def has_subscriber(self) -> bool:
        sessions = (session for subscribers in self._broker.subscriptions.values() for session, _ in subscribers)
        return any(session.transitions.is_connected() for session in sessions)

    async def __aenter__(self) -> Self:
        for chatty in ("amqtt", "transitions"):
            logging.getLogger(chatty).setLevel(logging.CRITICAL)
        self._broker = Broker(
            {
                "listeners": {"default": {"type": "external"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", self.port, start_serving=False)
        self.port = self._server.sockets[0].getsockname()[1]
        await self._broker.start()
        await self._server.start_serving()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for writer in self._clients:
            writer.transport.abort()
        if self._clients:
            await asyncio.wait(self._clients.values(), timeout=1)
        for task in self._clients.values():
            task.cancel()
        await self._broker.shutdown()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients[writer] = asyncio.create_task(self._serve(reader, writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                head = await reader.readexactly(2)
                while head[-1] & 0x80 and len(head) < 5:
                    head += await reader.readexactly(1)
                head += await reader.readexactly(len(b"\0\4MQTT") + 1)
                # amqtt misreads an MQTT 5 request and waits for ever, where 3.1.1 (3.1.2.2) says to refuse it.
                if head[-1] == _MQTT_311:
                    await self._broker.external_connected(
                        _Replayed(head, reader), StreamWriterAdapter(writer), "default"
                    )
                else:
                    writer.write(_UNACCEPTABLE_VERSION)
        finally:
            writer.close()
            del self._clients[writer]
