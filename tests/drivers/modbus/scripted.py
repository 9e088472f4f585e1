"""A meter whose registers a test lays out itself, on a real gateway."""

import struct
import tomllib
from contextlib import asynccontextmanager
from decimal import Decimal

from santulan_drivers.modbus.profile import Profile
from santulan_simulators.modbus.meters import Meter
from tests.drivers.modbus.rig import PROFILES, START, rig

HOLDING, INPUT = 3, 4


class Scripted(Meter):
    """`layout(seconds)` gives {(function, address): (struct code, value)}. `refuses(address, count)` gives a code."""

    def __init__(self, clock, layout):
        super().__init__("M1", None, clock)
        self.layout, self.refuses = layout, lambda address, count: None

    def read(self, address, count):
        raise NotImplementedError

    def answer(self, function, address, count):
        words = {}
        for (own, first), (code, *values) in self.layout((self._clock.now() - START).total_seconds()).items():
            data = struct.pack(">" + code, *values)
            words |= {first + n: data[2 * n : 2 * n + 2] for n in range(len(data) // 2) if own == function}
        if code := self.refuses(address, count):
            return code
        asked = range(address, address + count)
        return b"".join(words[each] for each in asked) if all(each in words for each in asked) else 2


@asynccontextmanager
async def scripted(profile, layout, *, row=None, **options):
    """`profile` is TOML, or the name of a shipped one."""
    own = PROFILES.get(profile) or Profile.model_validate(tomllib.loads(profile, parse_float=Decimal))
    async with rig(profiles={"own": own}, row={"profile": "own"} | (row or {}), **options) as r:
        r.meter, r.profile = Scripted(r.clock, layout), own
        r.gateway.plug_in(1, r.meter)
        yield r


async def sample(r, until_seconds, since_seconds=0):
    for seconds in range(since_seconds, until_seconds + 1, 30):
        await r.poll(0, seconds)


def forward_wh(r):
    return [(Decimal(reading.forward_milliwh) / 1000, reading.estimated) for reading in r.sink.readings]
