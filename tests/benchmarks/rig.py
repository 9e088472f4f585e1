"""The daemon, the simulated gateways and an MQTT fleet, each in a process of its own and on one clock."""

import asyncio
import resource
import time
from contextlib import AsyncExitStack, contextmanager
from datetime import datetime, timedelta

import polars as pl
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from santulan.blocks import BLOCK, IST, block_of
from santulan.site import Site
from santulan_simulators.modbus.gateway import Gateway
from tests.benchmarks.fleet import as_written
from tests.benchmarks.measuring import beside, peak_mib, shared_number
from tests.support.broker import Mosquitto
from tests.support.daemon import running
from tests.support.needs import free_port

UNITS = range(1, 21)  # On each gateway.
TOPICS = "santulan/meters/+/blocks"
_PATIENCE_SECONDS = 600


class SharedClock:
    """Runs at the real speed in every process that is given it, and can be moved for them all."""

    def __init__(self, moment):
        self._ahead = shared_number("d")
        self.move_to(moment)

    def move_to(self, moment):
        self._ahead.value = moment.timestamp() - time.time()

    def now(self):
        return datetime.now(IST) + timedelta(seconds=self._ahead.value)


def wait_for(condition, what):
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.025)


def ask(pipe, question=True):
    pipe.send(question)
    return pipe.recv()


def heard(state, start):
    """How many meters have this block committed. A cursor moves in the transaction that stores its readings."""
    with state.site.database.connection() as connection:
        return connection.execute("select count(*) from heard where last_start >= %s", [start]).fetchone()[0]


def allow_many_sockets():
    """For this process and those that it starts."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 8192)), hard))


def _daemon(pipe, home, clock):
    async def serve(site):
        pipe.send("loaded")
        pipe.recv()
        async with running(site, ready=False) as daemon:
            pipe.send("started")
            while question := await asyncio.to_thread(pipe.recv):
                if question == "wake":
                    daemon.wake()
                pipe.send(peak_mib())

    with Site.open(home, now=clock.now, check=False) as site:
        asyncio.run(serve(site))


@contextmanager
def daemon(state, clock, toml=""):
    """Gives a pipe and an HTTP address. Ask once to start it, and then for its peak memory, or to "wake" its jobs."""
    address = f"127.0.0.1:{free_port()}"
    state.configure(f'{toml}\n[daemon]\nlisten = "{address}"\n')
    try:
        with beside(_daemon, state.home, clock) as pipe:
            yield pipe, address
    finally:
        state.configure()


def _gateways(pipe, fleet, names, clock):
    async def serve():
        async with AsyncExitStack() as stack:
            gateways = [
                await stack.enter_async_context(Gateway(fleet, clock, dict(zip(UNITS, names[at:], strict=False))))
                for at in range(0, len(names), len(UNITS))
            ]
            pipe.send("listening")
            pipe.send([gateway.port for gateway in gateways])
            while (dead := await asyncio.to_thread(pipe.recv)) is not None:
                for number in dead:
                    gateways[number // len(UNITS)].faults(UNITS[number % len(UNITS)]).dead = True
                pipe.send(sum(gateway.traffic.by_unit.total() for gateway in gateways))

    asyncio.run(serve())


@contextmanager
def gateways(fleet, count, clock):
    """Serves the fleet's first meters. Ask with the numbers of those that are to die; it answers with its requests."""
    with beside(_gateways, fleet, fleet.names.head(count).to_list(), clock) as pipe:
        yield pipe, pipe.recv()


def connections(fleet, ports):
    """Columns for the meters file: the meters that the gateways serve are polled, and the rest send."""
    polled = [(f"127.0.0.1:{port}", unit, "modbus") for port in ports for unit in UNITS]
    rows = polled + [(None, None, "mqtt")] * (fleet.meters - len(polled))
    schema = {"address": pl.String, "unit": pl.Int64, "driver": pl.String}
    return pl.DataFrame(rows, schema=schema, orient="row").to_dict()


def broker(folder):
    """With the window and the queue that deploy/mosquitto sets."""
    return Mosquitto(folder, max_inflight_messages=10_000, max_queued_messages=3_000_000, autosave_interval=10)


def messages(fleet, start, first_meter=0):
    """The topic and payload of each meter's block."""
    day, block = block_of(start)
    rows = as_written(fleet.readings(day).filter(block=block).slice(first_meter))
    figures = (pl.format(f'"{name}": {{}}', name) for name in rows.columns[3:])
    members = pl.concat_str(pl.lit(f'"start": "{start.isoformat()}"'), *figures, separator=", ")
    return rows.select(topic=pl.format(TOPICS.replace("+", "{}"), "meter"), payload="{" + members + "}").rows()


@contextmanager
def publisher(port):
    """Gives a function that sends messages at QoS 1, and returns once the broker has them."""

    def publish(some):
        sent = [client.publish(topic, payload, 1) for topic, payload in some]
        while not sent[-1].is_published():
            client.loop()

    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 0
    client.connect("127.0.0.1", port, keepalive=_PATIENCE_SECONDS)
    while not client.is_connected():
        client.loop()
    yield publish
    client.disconnect()


def starts(first, count):
    return [first + number * BLOCK for number in range(count)]
