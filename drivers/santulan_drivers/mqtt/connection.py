"""One connection to the broker, with paho driven from the event loop.

A connection is never reopened. Packet ids mean nothing outside it, so a late acknowledgement dies with it.
"""

import asyncio
import socket
import ssl
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, ConnectFlags, DisconnectFlags
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from santulan_drivers.mqtt.client import QuickClient
from santulan_drivers.mqtt.options import InvalidSetup, MqttOptions, Version

RECEIVE_MAXIMUM = 10_000
# A second bound: QoS 0 has no window, and Mosquitto 2.0.11 overruns its own when it has a backlog.
MAX_HELD_MESSAGES = 20_000
MAX_HELD_BYTES = 32 << 20
SESSION_EXPIRY_SECONDS = 35 * 86_400
KEEPALIVE_SECONDS = 30
CONNECT_SECONDS = 3
ANSWER_SECONDS = 10
_UNSUPPORTED_VERSION = 0x84


class ConnectionFailed(Exception):
    """The broker cannot be reached, has refused, or has gone."""


class NotUnderstood(ConnectionFailed):
    """The broker took the connection but not this version of MQTT. Some say so; others hang up or stay silent."""


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    packet_id: int  # 0 for QoS 0, which takes no acknowledgement.
    connection: "Connection"


class Inbox:
    """Messages that are not yet durable, in order of arrival."""

    def __init__(self) -> None:
        self.deliveries: deque[Delivery] = deque()
        self.filled, self.roomy = asyncio.Event(), asyncio.Event()
        self.roomy.set()
        self._bytes = 0

    def add(self, delivery: Delivery) -> None:
        self.deliveries.append(delivery)
        self._bytes += len(delivery.payload)
        self.filled.set()
        if self._full():
            self.roomy.clear()

    def release(self, count: int) -> None:
        self._bytes -= sum(len(self.deliveries.popleft().payload) for _ in range(count))
        if not self.deliveries:
            self.filled.clear()
        if not self._full():
            self.roomy.set()

    def _full(self) -> bool:
        return len(self.deliveries) >= MAX_HELD_MESSAGES or self._bytes >= MAX_HELD_BYTES


class Connection:
    def __init__(self, options: MqttOptions, version: Version, inbox: Inbox) -> None:
        self.version, self.subscribed, self.session_present = version, False, False
        self._options, self._inbox = options, inbox
        self._loop = asyncio.get_running_loop()
        self._socket: Any = None
        self._accepted = self._reading = self._stopped = False
        self._failure: ConnectionFailed | None = None
        self._changed = asyncio.Event()
        self._filters: Sequence[str] = ()
        self._client = QuickClient(options.session, version, self._on_message)

    async def open(self) -> None:
        """Return once the broker has accepted the session; else raise ConnectionFailed."""
        try:
            await asyncio.to_thread(self._dial)
        except ssl.SSLCertVerificationError as error:
            raise ConnectionFailed(f"its certificate is not trusted ({error.verify_message}): check ca_file") from None
        except (OSError, InvalidSetup) as error:
            raise ConnectionFailed(str(error)) from None
        self._attach()
        with suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_SECONDS):
                await self._until(lambda: self._accepted)
        if not self._accepted:
            raise NotUnderstood("it did not answer the connection request")

    async def subscribe(self, filters: Sequence[str]) -> None:
        self._filters = filters
        self._client.subscribe([(topic, 1) for topic in filters])
        await self._until(lambda: self.subscribed)

    async def serve(self) -> None:
        """Keep the connection alive. Ends only with ConnectionFailed."""
        await self._until(lambda: False)

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        if self._socket is None:
            return
        for packet_id in packet_ids:
            self._client.ack(packet_id, 1)
        self._write()

    def resume(self) -> None:
        if self._socket is not None and not self._reading and not self._stopped:
            self._reading = True
            self._loop.add_reader(self._socket, self._read)
            self._loop.call_soon(self._read)

    def stop_reading(self) -> None:
        self._stopped = True
        self._pause()

    def close(self) -> None:
        if self._socket is not None:
            self._client.disconnect()
            self._write()
        if (unsent := self._socket) is not None:
            self._detach()
            unsent.close()

    async def _until(self, done: Callable[[], bool]) -> None:
        while not done():
            if self._failure:
                raise self._failure
            self._changed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._changed.wait()
            if self._socket is not None:
                self._client.loop_misc()

    def _dial(self) -> None:
        client, (host, port, _) = self._client, self._options.endpoint
        client.connect_timeout = CONNECT_SECONDS
        client.username_pw_set(*self._options.login())
        if context := self._options.tls():
            client.tls_set_context(context)
        if self.version == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_EXPIRY_SECONDS
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            client.connect(host, port, KEEPALIVE_SECONDS, clean_start=False, properties=properties)
        else:
            client.connect(host, port, KEEPALIVE_SECONDS)

    def _attach(self) -> None:
        client = self._client
        self._socket = client.socket()
        if self._socket is None:
            raise self._hung_up()
        self._set_tcp(socket.TCP_NODELAY, 1)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_socket_close = lambda *_: self._detach()
        client.on_socket_register_write = lambda *_: self._loop.add_writer(self._socket, self._write)
        client.on_socket_unregister_write = self._on_written
        self._write()
        self.resume()

    def _detach(self) -> None:
        if self._socket is not None:
            self._pause()
            self._loop.remove_writer(self._socket)
        self._socket, self.subscribed = None, False

    def _pause(self) -> None:
        if self._reading:
            self._reading = False
            self._loop.remove_reader(self._socket)

    def _read(self) -> None:
        while True:
            if not self._inbox.roomy.is_set():
                self._pause()
            if not self._reading:
                return
            try:
                self._client.loop_read()
            except Exception as error:  # paho lets some malformed packets escape, and would read them for ever.
                self._fail(ConnectionFailed(f"it sent a packet that is not MQTT ({type(error).__name__})"))
                self.close()
            if not self._client.unread:
                break
        # What TLS has already decrypted does not make the socket readable.
        if isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._loop.call_soon(self._read)

    def _write(self) -> None:
        # Corked, a batch's acknowledgements leave in a few segments instead of one each.
        cork = getattr(socket, "TCP_CORK", None)
        self._set_tcp(cork, 1)
        if self._socket is not None:
            self._client.loop_write()
        self._set_tcp(cork, 0)

    def _set_tcp(self, option: int | None, value: int) -> None:
        if option is not None and self._socket is not None:
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, option, value)

    def _fail(self, failure: ConnectionFailed) -> None:
        self._failure = self._failure or failure
        self._changed.set()

    def _hung_up(self) -> NotUnderstood:
        wanted = "it may want a client certificate" if self._options.endpoint.secure else "the port may want mqtts://"
        return NotUnderstood(f"it hung up before accepting the connection: {wanted}")

    def _on_written(self, _client: Client, _data: object, sock: Any) -> None:
        self._loop.remove_writer(sock)

    def _on_connect(self, _client: Client, _data: object, flags: ConnectFlags, reason: ReasonCode, _: object) -> None:
        if reason.value == _UNSUPPORTED_VERSION:
            self._fail(NotUnderstood(f"it does not speak MQTT {self.version}"))
        elif reason.is_failure:
            self._fail(
                ConnectionFailed(f"it refused the connection ({reason}): check the user, password and client id")
            )
        else:
            self._accepted, self.session_present = True, flags.session_present
            self._changed.set()

    def _on_subscribe(self, _client: Client, _data: object, _id: int, granted: list[ReasonCode], _: object) -> None:
        for topic, reason in zip(self._filters, granted, strict=True):
            if reason.value != 1:
                self._fail(ConnectionFailed(f"it refused {topic} at QoS 1 ({reason}): check its access list"))
        self.subscribed = self._failure is None
        self._changed.set()

    def _on_message(self, topic: str, payload: bytes, retained: bool, packet_id: int) -> None:
        self._inbox.add(Delivery(topic, payload, retained, packet_id, self))

    def _on_disconnect(
        self, _client: Client, _data: object, flags: DisconnectFlags, reason: ReasonCode, _: object
    ) -> None:
        if not self._accepted:
            self._fail(self._hung_up())
        elif flags.is_disconnect_packet_from_server:
            self._fail(ConnectionFailed(f"it ended the connection ({reason})"))
        else:
            self._fail(ConnectionFailed("the connection was lost; if this repeats, look for a second use of client_id"))
