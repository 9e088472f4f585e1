import asyncio
import csv
import signal
import subprocess
import sys
from contextlib import asynccontextmanager
from datetime import date, datetime

import pytest

from santulan_drivers.modbus.driver import ModbusDriver, ModbusMeter
from santulan_drivers.modbus.profile import load_profiles
from santulan_simulators.bench import Bench
from santulan_simulators.clock import Clock
from santulan_simulators.faults import Fault, FaultySource
from santulan_simulators.replay import Replay
from santulan_simulators.sheets import Connection
from santulan_simulators.source import BLOCK, IST, Block
from santulan_simulators.state import State
from tests.drivers.mqtt.rig import running, until
from tests.support.needs import environment, santulan

STATE = State(date(2025, 7, 28), 1)
NOON = datetime(2025, 7, 28, 12, tzinfo=IST)


class Collector:
    def __init__(self):
        self.blocks = set()

    async def save(self, driver, batch):
        self.blocks |= {(reading.meter, Block(*reading[1:8])) for reading in batch.readings}

    async def cursors(self, meters):
        return {}


@asynccontextmanager
async def collecting(connections, url, now):
    """Both real drivers, set up from what the bench says of its meters."""
    sink = Collector()
    modbus = ModbusDriver(sink, load_profiles(), now=now, poll_seconds=0.1)
    wired = {name: own for name, own in connections.items() if own.driver == "modbus"}
    assert not modbus.set_meters([ModbusMeter(m, c.address, int(c.unit), c.profile) for m, c in wired.items()])
    task = asyncio.create_task(modbus.run())
    try:
        async with running(sink, url):
            yield sink
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


def record(source, meters):
    return {(meter, block) for meter in meters for start in STATE.starts if (block := source.block(meter, start))}


async def test_both_protocols_deliver_the_record_through_dropped_connections():
    clock, expected = Clock(NOON, 0), record(STATE, STATE.meter_names)
    async with (
        Bench(STATE, clock, STATE.meter_names) as bench,
        collecting(bench.connections, bench.mqtt_url, clock.now) as sink,
    ):
        await until(lambda: len(sink.blocks) >= len(expected) // 2)
        assert sink.blocks == {(meter, block) for meter, block in expected if block.start < NOON}
        bench.drop_connections()
        clock.move_to(STATE.end)
        await until(lambda: len(sink.blocks) >= len(expected) and bench.mqtt.connections == 2)
    assert sink.blocks == expected
    drivers = [connection.driver for connection in bench.connections.values()]
    assert (drivers.count("modbus"), drivers.count("mqtt")) == (13, 12)


async def test_faults_follow_the_clock():
    wired, other, wireless = meters = STATE.meter_names[:3]
    faults = [Fault("dead", wired, NOON), Fault("drift", other, seconds=90), Fault("drop-connections", wireless, NOON)]
    drivers = {other: "modbus", wireless: "mqtt"}
    async with Bench(STATE, Clock(STATE.start, 0), meters, faults=faults, drivers=drivers) as bench:
        one, two = (bench.gateways[0].faults(unit) for unit in (1, 2))
        assert (one.dead, two.clock_offset.seconds) == (False, 90)
        bench.clock.move_to(NOON)
        await until(lambda: one.dead and bench.mqtt.connections > 1)


def test_measuring_faults_change_the_record():
    source = Replay({"A": [Block(NOON + n * BLOCK, n, 9, 1, 2) for n in range(5)]})
    texts = "dead:A,until=2025-07-28T12:15", "stuck,since=2025-07-28T12:15,until=2025-07-28T12:45"
    faulty = FaultySource(source, [*map(Fault.parse, texts), Fault("reversed", "A", NOON + 4 * BLOCK)])
    blocks = [faulty.block("A", NOON + n * BLOCK) for n in range(5)]
    assert [block and block[1:5] for block in blocks] == [None, (1, 9, 1, 2), (1, 9, 1, 2), (3, 9, 1, 2), (9, 4, 2, 1)]


@pytest.mark.parametrize(("stop", "replayed"), [(signal.SIGTERM, False), (signal.SIGINT, True)])
async def test_the_command_serves_what_its_files_say_and_stops_cleanly(tmp_path, stop, replayed):
    rows = "".join(f"{meter},2025-07-28,{block},{block}.5,0\n" for meter in "AB" for block in range(1, 9))
    (tmp_path / "in.csv").write_text("meter,date,block,forward_wh,reverse_wh\n" + rows)
    options = ["--replay", "in.csv", "--speed", "1e5"] if replayed else ["--start", "2025-07-28", "--days", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": tmp_path, "env": environment()}
    process = await asyncio.create_subprocess_exec(sys.executable, "-m", "santulan", "simulate", *options, **pipes)
    try:
        advice = (await process.stdout.readuntil(b"santulan run")).decode()
        meters = csv.DictReader((tmp_path / "bench" / "meters.csv").read_text().splitlines())
        connections = {row["meter"]: Connection(*(row[name] for name in Connection._fields)) for row in meters}
        expected = record(Replay.from_csv(tmp_path / "in.csv") if replayed else STATE, connections)
        url = advice.partition("SANTULAN_MQTT_URL=")[2].split()[0]
        async with collecting(connections, url, lambda: datetime.now(IST)) as sink:
            await until(lambda: len(sink.blocks) >= len(expected))
            process.send_signal(stop)
            _, errors = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
    assert sink.blocks == expected == record(Replay.from_csv(tmp_path / "bench" / "record.csv"), connections)
    assert (process.returncode, errors.decode()) == (0, "Serving. Stop with Ctrl-C.\n")
    assert f"santulan import meters {tmp_path}/bench/meters.csv" in advice


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        (["--fault", "haunted"], 2, "not a fault"),
        (["--fault", "dead,since=noon"], 2, "write times like"),
        (["--fault", "dead:NOBODY"], 1, "no meter NOBODY"),
        (["--rules", "none"], 1, "no pack none"),
        (["--replay", "absent.csv"], 1, "absent.csv: No such file"),
    ],
)
def test_the_command_refuses_bad_options(tmp_path, options, code, cause):
    assert cause in santulan("simulate", *options, cwd=tmp_path, code=code).stderr
    assert not list(tmp_path.iterdir())
