"""The simulated registers, as mbpoll, an independent Modbus master, reads them."""

import asyncio
import re
from urllib.parse import urlsplit

import pytest

from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from tests.drivers.modbus.rig import Ramp, at
from tests.support.needs import program

MIDNIGHT = 1_753_641_000  # 2025-07-28 00:00 IST.


async def mbpoll(gateway, options, *written):
    if gateway.framing == "serial":
        place = ["-m", "rtu", "-b", "115200", "-P", "none", urlsplit(gateway.address).path]
    else:
        place = ["-p", str(gateway.port), gateway.host]
    command = [program("mbpoll"), "-0", "-1", "-B", "-o", "10", "-a", "7", *options.split(), *place, *written]
    process = await asyncio.create_subprocess_exec(*command, stdout=-1, stderr=-2)
    output = (await process.communicate())[0].decode()
    return [int(value, 0) for value in re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)] or output


@pytest.mark.parametrize("framing", ["tcp", "serial"])
async def test_mbpoll_reads_a_load_profile(framing):
    source = Ramp(base=5 * 2**32, gaps={0})
    async with Gateway(source, Clock(at(2, 5), speed=0), {7: "M1"}, framing=framing) as gateway:
        assert await mbpoll(gateway, "-t 4:hex -r 0 -c 2") == [0x4D31, 0]
        assert await mbpoll(gateway, "-t 4:int -r 16 -c 2") == [MIDNIGHT + 1805, 2]
        assert await mbpoll(gateway, "-t 4:int -r 1000 -c 3") == [0, -1, -1]
        assert await mbpoll(gateway, "-t 4:int -r 1023 -c 10") == [1, MIDNIGHT + 900, 5, 1800, 0, 1800, 0, 2700, 0, 0]
        assert await mbpoll(gateway, "-t 4:hex -r 1043 -c 3") == [49_901, *divmod(220_001, 65536)]


async def test_mbpoll_reads_running_totals():
    async with Gateway(Ramp(), Clock(at(1, 450), speed=0), {7: "M1"}, cumulative={"M1"}) as gateway:
        totals = await mbpoll(gateway, "-t 3:int -r 18 -c 4")
        assert totals == [0, 10**9 + 90_900 + 45_900, 0, 10**9 + 2700]


@pytest.mark.parametrize("framing", ["tcp", "serial"])
async def test_writes_and_unmapped_registers_are_refused(framing):
    async with Gateway(Ramp(), Clock(at(1), speed=0), {7: "M1"}, framing=framing) as gateway:
        assert "Illegal function" in await mbpoll(gateway, "-t 4 -r 16", "1", "2")
        assert "Illegal data address" in await mbpoll(gateway, "-t 4 -r 19 -c 2")
