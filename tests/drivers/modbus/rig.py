"""A source with figures that can be worked by hand, a sink in memory, and a driver joined to a gateway."""

from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from santulan_drivers.modbus.driver import ModbusDriver, ModbusMeter, load_profiles
from santulan_drivers.readings import Reading, SinkUnavailable
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from santulan_simulators.source import BLOCK, IST, Block

START = datetime(2025, 7, 28, tzinfo=IST)
PROFILES = load_profiles()
FRAMINGS = ["tcp", "rtu+tcp", "serial"]


def at(block, seconds=0):
    return START + block * BLOCK + timedelta(seconds=seconds)


@dataclass
class Ramp:
    """Meter Mk records base + 900 x (n + k) milli-Wh forward in block n."""

    base: int = 90_000
    gaps: frozenset = frozenset()
    start = START
    end = START + timedelta(days=60)

    def block(self, meter, start):
        n = (start - START) // BLOCK
        if n in self.gaps:
            return None
        return Block(start, self.base + 900 * (n + int(meter[1:])), 1800, 2700, 0, 49_900 + n % 200, 220_000 + n)


@dataclass
class MemorySink:
    readings: list = field(default_factory=list)
    rejected: list = field(default_factory=list)
    events: list = field(default_factory=list)
    calls: list = field(default_factory=list)
    states: dict = field(default_factory=dict)
    down: bool = False

    async def save(self, driver, batch):
        assert driver == "modbus"
        if self.down:
            raise SinkUnavailable
        readings = list(batch.readings)
        for baseline in batch.baselines:
            assert baseline.follows == self.states.get(baseline.device)
            self.states[baseline.device] = baseline.state
            readings += baseline.closed
        self.calls.append({reading.meter for reading in readings})
        self.readings += readings
        self.rejected += batch.rejected
        self.events += batch.events

    async def cursors(self, meters):
        if self.down:
            raise SinkUnavailable
        return {r.meter: r.start for r in sorted(self.readings, key=lambda r: r.start) if r.meter in meters}

    async def cursors_before(self, ends):
        return [max((r.start for r in self.of(meter) if r.start < end), default=None) for meter, end in ends]

    async def baselines(self, meters):
        return {device: state for device, state in self.states.items() if device.meter in meters}

    def of(self, meter="M1"):
        return [reading for reading in self.readings if reading.meter == meter]

    def kinds(self):
        return [event.kind for event in self.events]


class Rig:
    def __init__(self, gateway, source, clock, units, row, options):
        self.gateway, self.source, self.clock, self.options = gateway, source, clock, options
        self.sink, self.outcomes, self.faults = MemorySink(), [], gateway.faults(1)
        self.meters = [
            ModbusMeter(name, gateway.address, unit, **{"profile": gateway.profile(unit)} | row)
            for unit, name in units.items()
        ]
        self._start()

    def _start(self):
        options = {"profiles": PROFILES, "timeout_seconds": 0.5} | self.options
        self.driver = ModbusDriver(
            self.sink, now=self.clock.now, on_poll=lambda *poll: self.outcomes.append(poll[2]), **options
        )
        assert self.driver.set_meters(self.meters) == {}

    async def restart(self):
        await self.driver.close()
        self._start()

    async def poll(self, block, seconds=0):
        self.clock.move_to(at(block, seconds))
        await self.driver.poll_once()

    def truth(self, blocks, meter="M1"):
        return [Reading(meter, *self.source.block(meter, at(n))) for n in blocks]


@asynccontextmanager
async def rig(meters=1, *, framing="tcp", cumulative=False, source=None, row=None, **options):
    source, clock = source or Ramp(), Clock(START, speed=0)
    units = {unit: f"M{unit}" for unit in range(1, meters + 1)}
    async with Gateway(source, clock, units, framing=framing, cumulative=units.values() if cumulative else ()) as bus:
        bench = Rig(bus, source, clock, units, row or {}, options)
        try:
            yield bench
        finally:
            await bench.driver.close()
