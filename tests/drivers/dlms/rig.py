"""The DLMS driver joined to simulated meters, with a sink in memory."""

from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from santulan_drivers.dlms.credentials import Credentials
from santulan_drivers.dlms.driver import DlmsDriver
from santulan_drivers.dlms.profile import DEFAULT_PROFILE, Profile
from santulan_drivers.polled.meter import MeterRow
from santulan_drivers.readings import Reading
from santulan_simulators.clock import Clock
from santulan_simulators.dlms.faults import PASSWORD, Model
from santulan_simulators.dlms.gateway import DlmsGateway
from tests.drivers.modbus.rig import START, MemorySink, Ramp, at

FRAMINGS = ["wrapper", "hdlc+tcp", "hdlc+serial"]
KEY, AUTHENTICATION_KEY = bytes(range(16)), bytes(range(208, 224))


@dataclass
class DlmsSink(MemorySink):
    registers: list = field(default_factory=list)

    async def save(self, driver, batch):
        assert driver == "dlms"
        await super().save("modbus", batch)
        self.registers += batch.registers


@dataclass
class SameSecrets:
    credentials: Credentials

    def of(self, meter):
        return self.credentials


class Rig:
    def __init__(self, rows, clock, profile=None, credentials=None, timeout_seconds=0.2):
        self.rows, self.clock, self.sink, self.outcomes = rows, clock, DlmsSink(), []
        self.secrets = SameSecrets(credentials or Credentials(PASSWORD.encode()))
        self.profiles, self.timeout_seconds = {DEFAULT_PROFILE: Profile.model_validate(profile or {})}, timeout_seconds
        self._start()

    def _start(self):
        self.driver = DlmsDriver(
            self.sink,
            self.profiles,
            self.secrets,
            now=self.clock.now,
            timeout_seconds=self.timeout_seconds,
            on_poll=lambda *poll: self.outcomes.append(poll[2]),
        )
        assert self.driver.set_meters(self.rows) == {}

    async def restart(self):
        await self.driver.close()
        self._start()

    async def poll(self, block, seconds=0):
        self.clock.move_to(at(block, seconds))
        await self.driver.poll_once()

    def truth(self, blocks, meter="M1"):
        return [Reading(meter, *self.source.block(meter, at(n))) for n in blocks]


@asynccontextmanager
async def rig(meters=1, *, framing="hdlc+tcp", source=None, model=None, faults=None, row=None, **options):
    source, clock = source or Ramp(), Clock(START, speed=0)
    units = {unit: f"M{unit}" for unit in range(1, meters + 1)}
    models = dict.fromkeys(units.values(), Model(**model or {}))
    async with DlmsGateway(source, clock, units, framing=framing, models=models) as gateway:
        vars(gateway.faults(1)).update(faults or {})
        rows = [MeterRow(name, gateway.address, unit, **row or {}) for unit, name in units.items()]
        bench = Rig(rows, clock, **options)
        bench.gateway, bench.source, bench.faults, bench.model = (
            gateway,
            source,
            gateway.faults(1),
            gateway.meters[1].model,
        )
        try:
            yield bench
        finally:
            await bench.driver.close()
