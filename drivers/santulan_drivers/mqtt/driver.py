"""Take blocks from the broker, and acknowledge each message only once it is durable."""

import asyncio
import logging
import random
import time
from contextlib import suppress
from itertools import groupby

from santulan_drivers.mqtt.connection import Connection, ConnectionFailed, Delivery, Inbox, NotUnderstood
from santulan_drivers.mqtt.options import InvalidSetup, MqttOptions, Version
from santulan_drivers.mqtt.payload import decode, decode_into
from santulan_drivers.mqtt.profiles import Profiles, load_profiles
from santulan_drivers.readings import Batch, SessionMemory, Sink, SinkUnavailable

__all__ = ["InvalidSetup", "MqttDriver", "MqttOptions", "decode", "load_profiles"]

BATCH_MESSAGES = 5000
BATCH_BYTES = 2 << 20
QUIET_SECONDS = 0.002
LINGER_SECONDS = 0.2
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.1, 5.0
DRAIN_SECONDS = 3

log = logging.getLogger(__name__)


def _delay(failures: int) -> float:
    return min(FIRST_RETRY_SECONDS * 2.0 ** min(failures, 16), LAST_RETRY_SECONDS) * random.uniform(0.5, 1)


class MqttDriver:
    """`problem` says why the driver is not subscribed. `lost_sessions` counts the times the broker forgot it."""

    def __init__(self, sink: Sink, options: MqttOptions, profiles: Profiles) -> None:
        self.problem: str | None = None
        self.lost_sessions = 0
        self._sink, self._options, self._profiles = sink, options, profiles
        self._inbox = Inbox()
        self._connection: Connection | None = None
        self._served: Connection | None = None  # Set together with `problem`, so that the two never disagree.
        self._had_session = False
        self._first_session: asyncio.Task[None] | None = None

    @property
    def subscribed(self) -> bool:
        return self._served is not None and self._served.subscribed

    @property
    def held(self) -> int:
        """Messages received and not yet durable."""
        return len(self._inbox.deliveries)

    async def run(self) -> None:
        """Run until cancelled, then save and acknowledge what is held. Any other error of the sink's is raised."""
        self._inbox, self._first_session = Inbox(), None
        stopping = asyncio.Event()
        receiving, saving = asyncio.create_task(self._receive()), asyncio.create_task(self._save(stopping))
        try:
            done, _ = await asyncio.wait((receiving, saving), return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            receiving.cancel()
            if self._first_session:
                self._first_session.cancel()
            stopping.set()
            self._inbox.filled.set()
            if self._connection:
                self._connection.stop_reading()
            try:
                await asyncio.wait((saving,), timeout=DRAIN_SECONDS)
            finally:
                saving.cancel()
                if self._connection:
                    self._connection.close()
                await asyncio.gather(*filter(None, (receiving, saving, self._first_session)), return_exceptions=True)
            if self.held:
                log.warning("stopped with %d MQTT messages unsaved and unacknowledged", self.held)

    async def _receive(self) -> None:
        share = f"$share/{self._options.shared_group}/" if self._options.shared_group else ""
        filters = [share + profile.filter for profile in self._profiles.values()]
        failures = 0
        while True:
            await self._inbox.roomy.wait()
            began = time.monotonic()
            try:
                connection = await self._connect()
                was_subscribed = self._had_session
                self._note_session(connection)
                await connection.subscribe(filters)
                if self._first_session is None:
                    absent = not connection.session_present and not was_subscribed
                    self._first_session = asyncio.create_task(self._check_first_session(absent))
                self.problem, self._had_session, self._served = None, True, connection
                log.info("subscribed at %s with MQTT %s", self._options.endpoint, connection.version)
                await connection.serve()
            except ConnectionFailed as error:
                self._note_problem(f"MQTT broker {self._options.endpoint}: {error}")
            if self._connection:
                self._connection.close()
            # Only a connection that lasted counts as a success: two daemons with one client id must not spin.
            failures = 0 if time.monotonic() - began > 2 * LAST_RETRY_SECONDS else failures + 1
            await asyncio.sleep(_delay(failures))

    async def _connect(self) -> Connection:
        """MQTT 5 is tried afresh each time, so one bad moment does not leave the driver on 3.1.1 for good."""
        try:
            return await self._open(self._options.protocol)
        except NotUnderstood:
            if self._options.protocol != "5":
                raise
        connection = await self._open("3.1.1")
        log.warning("the broker at %s did not take MQTT 5: using 3.1.1", self._options.endpoint)
        return connection

    async def _open(self, version: Version) -> Connection:
        if self._connection:
            self._connection.close()
        self._connection = Connection(self._options, version, self._inbox)
        await self._connection.open()
        return self._connection

    def _note_session(self, connection: Connection) -> None:
        if connection.session_present:
            return
        if self._had_session:
            self.lost_sessions += 1
        self._had_session = False
        log.warning(
            "the broker had no session for %s: unless this is the first start, look for gaps in the readings",
            self._options.session,
        )

    async def _check_first_session(self, absent: bool) -> None:
        """Count a session that the broker lost while no daemon was running. Only the sink can know that one existed."""
        failures = 0
        while isinstance(self._sink, SessionMemory):
            try:
                existed = await self._sink.remember_session(self._options.session)
            except SinkUnavailable:
                await asyncio.sleep(_delay(failures))
                failures += 1
                continue
            if existed and absent:
                self.lost_sessions += 1
                log.error("the broker lost session %s while the daemon was stopped", self._options.session)
            return

    def _note_problem(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem

    async def _save(self, stopping: asyncio.Event) -> None:
        while self.held or not stopping.is_set():
            await self._inbox.filled.wait()
            await self._linger()
            if not self.held:
                continue
            deliveries, batch = self._next_batch()
            if not await self._make_durable(batch, stopping):
                return
            self._inbox.release(len(deliveries))
            for connection, own in groupby(deliveries, lambda delivery: delivery.connection):
                connection.acknowledge(delivery.packet_id for delivery in own if delivery.packet_id)
            if self._connection:
                self._connection.resume()

    async def _linger(self) -> None:
        """Let a batch grow while messages keep coming. A broker whose window is full goes quiet, which ends it."""
        deadline, seen = time.monotonic() + LINGER_SECONDS, 0
        while seen < self.held < BATCH_MESSAGES and time.monotonic() < deadline:
            seen = self.held
            await asyncio.sleep(QUIET_SECONDS)

    def _next_batch(self) -> tuple[list[Delivery], Batch]:
        """Return the oldest messages, all live or all retained."""
        deliveries: list[Delivery] = []
        batch, size = Batch(retained=bool(self._inbox.deliveries[0].retained)), 0
        for delivery in self._inbox.deliveries:
            if delivery.retained != batch.retained or len(deliveries) >= BATCH_MESSAGES or size >= BATCH_BYTES:
                break
            decode_into(batch, delivery.topic, delivery.payload, self._profiles)
            deliveries.append(delivery)
            size += len(delivery.payload)
        return deliveries, batch

    async def _make_durable(self, batch: Batch, stopping: asyncio.Event) -> bool:
        failures = 0
        while True:
            last_try = stopping.is_set()
            try:
                await self._sink.save("mqtt", batch)
            except SinkUnavailable as error:
                if not failures:
                    log.warning("MQTT messages cannot be stored, so acknowledgements are withheld: %s", error)
            else:
                if failures:
                    log.info("MQTT messages are being stored again")
                return True
            if last_try:
                return False
            with suppress(TimeoutError):
                async with asyncio.timeout(_delay(failures)):
                    await stopping.wait()
            failures += 1
