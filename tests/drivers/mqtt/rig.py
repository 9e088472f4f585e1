"""A sink that can be held up, a running driver, and a publisher."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress
from datetime import datetime, timedelta

import aiomqtt

from santulan_drivers.mqtt.driver import MqttDriver, MqttOptions, load_profiles
from santulan_drivers.readings import SinkUnavailable

MIDNIGHT = datetime.fromisoformat("2025-07-28T00:00+05:30")
TOPIC = "santulan/meters/M1/blocks"


class MemorySink:
    """`down` refuses batches; a cleared `gate` holds them in mid-save."""

    def __init__(self, down=False):
        self.batches, self.down, self.tries = [], down, 0
        self.gate = asyncio.Event()
        self.gate.set()

    async def save(self, driver, batch):
        assert driver == "mqtt"
        self.tries += 1
        await self.gate.wait()
        if self.down:
            raise SinkUnavailable("the disk is full")
        self.batches.append(batch)

    @property
    def numbers(self):
        return [reading.forward_milliwh // 1000 for batch in self.batches for reading in batch.readings]

    @property
    def rejected(self):
        return [rejected for batch in self.batches for rejected in batch.rejected]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@asynccontextmanager
async def running(sink, url, *, wait=True, profiles=None, **options):
    driver = MqttDriver(sink, MqttOptions(url, **options), profiles or load_profiles())
    task = asyncio.create_task(driver.run())
    try:
        await until(lambda: driver.subscribed or task.done() or not wait)
        yield driver
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def block(number):
    """The payload of the block that has this number as its energy."""
    start = MIDNIGHT + number * timedelta(minutes=15)
    return json.dumps({"start": start.isoformat(), "forward_wh": number, "reverse_wh": 0})


async def publish(broker, payloads, *, topic=TOPIC, qos=1, retain=False, **client):
    """Publish in order, and wait for the broker's acknowledgements. A number stands for its block."""
    payloads = [block(payload) if isinstance(payload, int) else payload for payload in payloads]
    async with aiomqtt.Client("127.0.0.1", broker.port, timeout=60, **client) as publisher:
        publisher.pending_calls_threshold = 1000
        for first in range(0, len(payloads), 200):
            await asyncio.gather(*(publisher.publish(topic, p, qos, retain) for p in payloads[first : first + 200]))
