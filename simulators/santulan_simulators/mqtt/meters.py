"""Meters that publish each block as it ends, and keep it until the broker has acknowledged it."""

import asyncio
import logging
import socket
import ssl
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import takewhile
from urllib.parse import unquote, urlsplit

import aiomqtt

from santulan_simulators.clock import Clock
from santulan_simulators.faults import Fault, active
from santulan_simulators.sheets import MEASURES, fixed
from santulan_simulators.source import BLOCK, IST, Block, Source, record

TICK_SECONDS = 0.05
RETRY_SECONDS = 0.25
TIMEOUT_SECONDS = 10
IN_FLIGHT = 20  # What Mosquitto allows a client by default.
BAD_PAYLOADS = (
    b'{"start": "2025-07-28T00:00:00+05:30", "forward_wh": 22.',
    b"\xff\xfe\x00\x01",
    b'{"start": "2025-07-28T00:00:00+05:30", "forward_wh": -1, "reverse_wh": 0}',
    b'{"start": "yesterday", "forward_wh": 1, "reverse_wh": 0}',
)

log = logging.getLogger(__name__)
_library_log = logging.getLogger(f"{__name__}.aiomqtt")
_library_log.setLevel(logging.CRITICAL)


def encode(blocks: Sequence[Block], drift: timedelta = timedelta(0)) -> bytes:
    """Encode one object, or an array of several. The digits are written out here, so that no float carries them."""
    objects = []
    for start, *values in blocks:
        numbers = (f',"{name}":{fixed(v, 3)}' for name, v in zip(MEASURES, values, strict=True) if v is not None)
        objects.append(f'{{"start":"{(start + drift).astimezone(IST).isoformat()}"{"".join(numbers)}}}')
    return (objects[0] if len(objects) == 1 else f"[{','.join(objects)}]").encode()


class MqttMeters:
    """Many meters behind one connection, as with a substation's data concentrator.

    They publish only while `listening()` is true: a broker keeps nothing for a subscriber that it has never seen.
    """

    def __init__(
        self,
        source: Source,
        clock: Clock,
        meters: Iterable[str],
        url: str,
        *,
        faults: Sequence[Fault] = (),
        blocks_per_message: int = 96,
        listening: Callable[[], bool] = lambda: True,
        tls: ssl.SSLContext | None = None,
        record_minutes: Mapping[str, int] | None = None,
    ) -> None:
        self._minutes = record_minutes or {}  # Of the meters whose records are not 15 minutes long.
        self.messages = self.connections = 0
        self._source, self._clock, self._faults, self._listening = source, clock, faults, listening
        self._url, self._tls, self._span = urlsplit(url), tls, blocks_per_message * BLOCK
        self._next = dict.fromkeys(meters, source.start)  # Each meter's first unacknowledged block.
        self._dropped = asyncio.Event()
        if unfit := [meter for meter in self._next if set(meter) & set("/+#\0")]:
            raise ValueError(f"meter {unfit[0]} cannot use MQTT: a topic level cannot hold /, + or #")

    @property
    def caught_up(self) -> bool:
        """Say whether the broker has acknowledged every block that is due from a meter that is able to send."""
        return not self._due()

    def resend(self) -> None:
        """Send every block again from the first, as after a broker has lost its store."""
        self._next = dict.fromkeys(self._next, self._source.start)

    def drop_connection(self) -> None:
        self._dropped.set()

    async def run(self) -> None:
        """Publish, and reconnect as needed, until cancelled."""
        task, problem = asyncio.current_task(), None
        # Before Python 3.12, aiomqtt's waits can swallow a cancellation.
        while not (task and task.cancelling()):
            self._dropped.clear()
            try:
                async with self._client() as client:
                    self.connections, problem = self.connections + 1, None
                    if not (task and task.cancelling()):
                        await self._session(client)
            except aiomqtt.MqttError as error:
                if str(error) != problem:
                    log.warning("the MQTT meters have no broker, and keep their blocks: %s", error)
                problem = str(error)
                await asyncio.sleep(RETRY_SECONDS)

    def _client(self) -> aiomqtt.Client:
        url, secure = self._url, self._url.scheme == "mqtts"
        client = aiomqtt.Client(
            url.hostname or "",
            url.port or (8883 if secure else 1883),
            username=unquote(url.username) if url.username else None,
            password=unquote(url.password) if url.password else None,
            identifier=f"santulan-bench-{uuid.uuid4().hex[:8]}",
            logger=_library_log,
            timeout=TIMEOUT_SECONDS,
            tls_context=(self._tls or ssl.create_default_context()) if secure else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = IN_FLIGHT
        return client

    async def _session(self, client: aiomqtt.Client) -> None:
        # Nothing is subscribed, so the wait for a message ends only when the connection does.
        ends = (anext(client.messages), self._dropped.wait(), self._publish(client))
        tasks = [asyncio.ensure_future(end) for end in ends]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _due(self) -> list[tuple[str, datetime]]:
        """Return each meter that has something to send, and the end of its last whole block."""
        now, due = self._clock.now(), []
        for meter, start in self._next.items():
            faults = active(self._faults, meter, now)
            blocks = (min(now, self._source.end) - start) // BLOCK
            if blocks > 0 and "dead" not in faults and "silent" not in faults:
                due.append((meter, start + blocks * BLOCK))
        return due

    async def _publish(self, client: aiomqtt.Client) -> None:
        while True:
            due = self._due()
            for first in range(0, len(due), IN_FLIGHT):
                if self._listening():
                    turns = (self._send(client, meter, end) for meter, end in due[first : first + IN_FLIGHT])
                    for outcome in await asyncio.gather(*turns, return_exceptions=True):
                        if outcome:
                            raise outcome
            if not due or not self._listening():
                await asyncio.sleep(TICK_SECONDS)

    def _records(self, meter: str, starts: list[datetime]) -> list[Block]:
        """Return the meter's records that start in these blocks."""
        if (minutes := self._minutes.get(meter, 15)) != 15:
            moments = (start + timedelta(minutes=offset) for start in starts for offset in (0, 5, 10))
            starts = [moment for moment in moments if not (moment - self._source.start) % timedelta(minutes=minutes)]
        return [found for start in starts if (found := record(self._source, meter, start, minutes))]

    async def _send(self, client: aiomqtt.Client, meter: str, end: datetime) -> None:
        """Send one message. It ends early where a fault begins or ends, so that a fault affects only its own blocks."""
        cursors, topic = self._next, f"santulan/meters/{meter}/blocks"
        start = cursors[meter]
        faults = active(self._faults, meter, start)
        starts = [start + n * BLOCK for n in range(min(end - start, self._span) // BLOCK)]
        starts = list(takewhile(lambda moment: active(self._faults, meter, moment) == faults, starts))
        if blocks := self._records(meter, starts):
            payload = encode(blocks, timedelta(seconds=faults["drift"].seconds if "drift" in faults else 0))
            payloads = [payload] * (2 if "duplicates" in faults else 1)
            if "bad-payloads" in faults:
                payloads.insert(0, BAD_PAYLOADS[self.messages % len(BAD_PAYLOADS)])
            for each in payloads:
                await client.publish(topic, each, qos=1, retain="retained" in faults)
                self.messages += 1
        cursors[meter] = starts[-1] + BLOCK
