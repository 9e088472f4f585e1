import asyncio
import json
from contextlib import asynccontextmanager, suppress
from datetime import timedelta

import pytest

from santulan_simulators.clock import Clock
from santulan_simulators.faults import Fault
from santulan_simulators.mqtt.broker import EmbeddedBroker
from santulan_simulators.mqtt.meters import MqttMeters, encode
from santulan_simulators.replay import Replay
from santulan_simulators.source import BLOCK, Block
from tests.drivers.mqtt.rig import MIDNIGHT, MemorySink, running, until
from tests.support.broker import Mosquitto

SOURCE = Replay({"M1": [Block(MIDNIGHT + n * BLOCK, 1000 * n, 0) for n in range(300)]})


@asynccontextmanager
async def publishing(url, blocks, **options):
    """A meter whose clock stands after this many blocks."""
    clock = Clock(MIDNIGHT + blocks * BLOCK, 0)
    meters = MqttMeters(SOURCE, clock, ["M1"], url, **options)
    task = asyncio.create_task(meters.run())
    try:
        yield meters, clock
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@pytest.fixture
async def listener():
    async with EmbeddedBroker() as broker, running(sink := MemorySink(), broker.url):
        yield broker.url, sink


def test_the_payload_is_the_documented_one():
    document = json.loads(encode([Block(MIDNIGHT, 22550, 0, voltage_v=221400)]), parse_float=str)
    expected = {"forward_wh": "22.550", "reverse_wh": "0.000", "voltage_kv": "221.400"}
    assert document == {"start": "2025-07-28T00:00:00+05:30", **expected}


async def test_a_meter_catches_up_in_arrays_then_sends_each_block_as_it_ends(listener):
    url, sink = listener
    async with publishing(url, 100.9) as (meters, clock):
        await until(lambda: meters.caught_up)
        assert meters.messages == 2
        clock.move_to(MIDNIGHT + 101 * BLOCK)
        await until(lambda: meters.caught_up and len(sink.numbers) >= 101)
    assert (sink.numbers, meters.messages) == (list(range(101)), 3)


async def test_what_the_broker_missed_is_sent_after_a_reconnection(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with running(sink := MemorySink(), broker.url), publishing(broker.url, 300, blocks_per_message=1) as pair:
            await until(lambda: pair[0].messages)
            assert not pair[0].caught_up
            broker.restart()
            await until(lambda: set(sink.numbers) == set(range(300)))
    assert pair[0].connections == 2


async def test_a_silent_meter_keeps_its_blocks(listener):
    url, sink = listener
    async with publishing(url, 3, faults=[Fault("silent", until=MIDNIGHT + 5 * BLOCK)]) as (meters, clock):
        await until(lambda: meters.connections)
        assert (meters.caught_up, meters.messages) == (True, 0)
        clock.move_to(MIDNIGHT + 5 * BLOCK)
        await until(lambda: sink.numbers == [0, 1, 2, 3, 4])


async def test_faults_strike_only_their_own_blocks(listener):
    url, sink = listener
    kinds = enumerate(("duplicates", "bad-payloads", "drift"))
    faults = [Fault(kind, "M1", MIDNIGHT + n * BLOCK, MIDNIGHT + (n + 1) * BLOCK, seconds=40) for n, kind in kinds]
    async with publishing(url, 4, faults=faults):
        await until(lambda: 3 in sink.numbers)
    assert (sink.numbers, len(sink.rejected)) == ([0, 0, 1, 2, 3], 1)
    starts = [reading.start - MIDNIGHT for batch in sink.batches for reading in batch.readings]
    assert starts[-2:] == [timedelta(minutes=30, seconds=40), timedelta(minutes=45)]


async def test_a_retained_block_replays_to_a_later_subscriber(listener):
    url, live = listener
    async with publishing(url, 1, faults=[Fault("retained")]):
        await until(lambda: live.numbers)
    async with running(sink := MemorySink(), url, client_id="late"):
        await until(lambda: sink.numbers)
    assert sink.batches[0].retained
