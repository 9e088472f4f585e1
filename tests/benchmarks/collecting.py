"""The real daemon's way from a meter to committed rows, against the bare client libraries."""

import asyncio
import random
import tempfile
import time
from datetime import timedelta
from itertools import count

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from pymodbus.client import AsyncModbusTcpClient

from santulan.blocks import BLOCK
from tests.benchmarks import rig
from tests.benchmarks.measuring import Figure, Sample, apart, medians, rate_ratio, summed_up
from tests.benchmarks.rig import UNITS, ask, heard, wait_for
from tests.support.daemon import count as rows_in

# The driver polls this long after a block's end.
_WAKE = timedelta(seconds=1)
# The simulated load-profile meter: its status registers, and its ring of records.
_STATUS, _RING, _RECORD = 20, 1000, 23
_DEAD_PERCENT = 5


async def _poll_barely(ports):
    async def poll(client, record):
        for unit in UNITS:
            status = await client.read_holding_registers(0, count=_STATUS, device_id=unit)
            block = await client.read_holding_registers(_RING + _RECORD * record, count=_RECORD, device_id=unit)
            assert not (status.isError() or block.isError())

    clients = [AsyncModbusTcpClient("127.0.0.1", port=port, timeout=30) for port in ports]
    for client in clients:
        await client.connect()
    await asyncio.gather(*(poll(client, 0) for client in clients))
    began = time.perf_counter()
    await asyncio.gather(*(poll(client, 1) for client in clients))
    return time.perf_counter() - began


def _bare_modbus(ports):
    return asyncio.run(_poll_barely(ports))


def _polled_block(bench, fleet, gateways, ports, clock, dead=()):
    """Start the daemon shortly before the second block ends. The seconds from that end until it is committed."""
    end = fleet.start + 2 * BLOCK
    with bench.state(fleet, **rig.connections(fleet, ports)) as state, rig.daemon(state, clock) as (daemon, _):
        clock.move_to(end - timedelta(seconds=bench.sized(12, 2)))
        ask(daemon)
        wait_for(lambda: heard(state, fleet.start) == fleet.meters, "the first block")
        before = ask(gateways, dead)
        time.sleep(max(0, (end - clock.now()).total_seconds()))
        wait_for(lambda: heard(state, end - BLOCK) >= fleet.meters - len(dead), "the second block")
        sample = Sample((clock.now() - end).total_seconds(), ask(daemon))
        assert bench.quick or rows_in(state.url, "readings") == 2 * fleet.meters - len(dead)
        assert bench.quick or dead or ask(gateways, ()) - before == 2 * fleet.meters, "not the baseline's requests"
        return sample


def modbus(bench):
    fleet = bench.fleet
    clock = rig.SharedClock(fleet.start)

    def both():
        with rig.gateways(fleet, fleet.meters, clock) as (gateways, ports):
            ours = _polled_block(bench, fleet, gateways, ports, clock)
            return ours._replace(seconds=ours.seconds - _WAKE.seconds), apart(_bare_modbus, ports)

    samples = summed_up([both() for _ in range(bench.repeats)])
    yield rate_ratio(f"Modbus, a block from each of {fleet.meters:,} meters", *samples, 0.5)


def dead_meters(bench):
    """They die just before the block ends, when the driver still trusts them. One gateway loses all but its last."""
    fleet = bench.fleet
    clock, size = rig.SharedClock(fleet.start), fleet.meters * _DEAD_PERCENT // 100
    dead = list(range(min(size, len(UNITS) - 1)))
    dead += random.Random(1).sample(range(len(UNITS), fleet.meters), size - len(dead))

    def trial():
        with rig.gateways(fleet, fleet.meters, clock) as (gateways, ports):
            return _polled_block(bench, fleet, gateways, ports, clock, dead)

    (sample,) = medians(bench.repeats, trial)
    work = f"With {size} meters dead, from the block's end until all the others are stored"
    yield Figure(work, str(sample), "within 60 s", sample.seconds <= 60)


def _client(port, session):
    client = Client(CallbackAPIVersion.VERSION2, session, clean_session=False)
    client.connect("127.0.0.1", port)
    return client


def _open_session(port, session):
    """From now on the broker keeps a backlog under this name."""
    client = _client(port, session)
    client.on_subscribe = lambda *_: client.disconnect()
    client.subscribe(rig.TOPICS, 1)
    client.loop_forever()


def _bare_mqtt(port, session, messages):
    """On MQTT 3.1.1, which paho reads faster than the version 5 that the daemon uses."""
    began, received = time.perf_counter(), count(1)
    client = _client(port, session)
    client.on_message = lambda *_: next(received) == messages and client.disconnect()
    client.loop_forever()
    return time.perf_counter() - began


def _drained(bench, broker, session, starts):
    """From the daemon's start, with the jobs that it runs then."""
    fleet, settings = bench.fleet, f'[mqtt]\nurl = "{broker.url}"\nclient_id = "{session}"'
    clock = rig.SharedClock(starts[-1] + BLOCK)
    with bench.state(fleet, **rig.connections(fleet, [])) as state, rig.daemon(state, clock, settings) as (daemon, _):
        began = time.perf_counter()
        ask(daemon)
        wait_for(lambda: heard(state, starts[-1]) == fleet.meters, "the backlog")
        sample = Sample(time.perf_counter() - began, ask(daemon))
        assert rows_in(state.url, "readings") == len(starts) * fleet.meters
        return sample


def mqtt(bench):
    starts = rig.starts(bench.fleet.start, 20)
    messages = len(starts) * bench.fleet.meters

    def both():
        with tempfile.TemporaryDirectory() as folder, rig.broker(folder) as broker:
            for session in ("ours", "bare"):
                _open_session(broker.port, session)
            with rig.publisher(broker.port) as publish:
                for start in starts:
                    publish(rig.messages(bench.fleet, start))
            return _drained(bench, broker, "ours", starts), apart(_bare_mqtt, broker.port, "bare", messages)

    samples = summed_up([both() for _ in range(bench.repeats)])
    yield rate_ratio(f"MQTT, a backlog of {messages:,} messages", *samples, 0.5)
