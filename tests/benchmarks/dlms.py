"""A block from each DLMS meter, through the real daemon, against a bare client that sends the very same frames."""

import asyncio
import time
from contextlib import AsyncExitStack
from datetime import timedelta

import polars as pl

from santulan.blocks import BLOCK
from santulan_simulators.dlms.faults import PASSWORD, Model
from santulan_simulators.dlms.gateway import DlmsGateway
from tests.benchmarks import rig
from tests.benchmarks.measuring import Figure, Sample, apart, beside, rate_ratio, summed_up
from tests.benchmarks.rig import UNITS, ask, heard, wait_for
from tests.support.daemon import count as rows_in

_SETTINGS = f'[dlms]\npassword = "{PASSWORD}"\npoll_seconds = 2'
_MOST_MIB = 10**9 / 2**20


def _gateways(pipe, fleet, clock):
    """Each answer is the frames that every port has received since the last question, if that asked to record them."""

    async def serve():
        names = fleet.names.to_list()
        models = dict.fromkeys(names, Model(depth_days=1))
        async with AsyncExitStack() as stack:
            buses = (dict(zip(UNITS, names[at:], strict=False)) for at in range(0, len(names), len(UNITS)))
            gateways = [await stack.enter_async_context(DlmsGateway(fleet, clock, bus, models=models)) for bus in buses]
            pipe.send("listening")
            pipe.send([gateway.address for gateway in gateways])
            while (record := await asyncio.to_thread(pipe.recv)) is not None:
                pipe.send({gateway.port: gateway.traffic.frames for gateway in gateways})
                for gateway in gateways:
                    gateway.traffic.frames = [] if record else None

    asyncio.run(serve())


async def _send_barely(frames_by_port):
    """It neither checks nor decodes a reply, and stores nothing."""

    async def poll(frames, reader, writer):
        for frame in frames:
            writer.write(frame)
            head = await reader.readexactly(3)
            await reader.readexactly((int.from_bytes(head[1:]) & 0x7FF) - 1)

    lines = [(frames, *await asyncio.open_connection("127.0.0.1", port)) for port, frames in frames_by_port.items()]
    began = time.perf_counter()
    await asyncio.gather(*(poll(*line) for line in lines))
    return time.perf_counter() - began


def _bare(frames_by_port):
    return asyncio.run(_send_barely(frames_by_port))


def _round(bench):
    """The first block also brings the meters' other logs. The second is timed from its end until it is committed."""
    fleet, end = bench.fleet, bench.fleet.start + 2 * BLOCK
    clock = rig.SharedClock(end - BLOCK + timedelta(minutes=1))
    with beside(_gateways, fleet, clock) as gateways:
        places = pl.DataFrame(
            [(at, unit) for at in gateways.recv() for unit in UNITS], ["address", "unit"], orient="row"
        )
        columns = places.with_columns(driver=pl.lit("dlms"), serial=fleet.names).to_dict()
        with bench.state(fleet, **columns) as state, rig.daemon(state, clock, _SETTINGS) as (daemon, _):
            ask(daemon)
            wait_for(lambda: heard(state, fleet.start) == fleet.meters, "the first block")
            ask(gateways, True)
            clock.move_to(end - timedelta(seconds=bench.sized(10, 2)))
            wait_for(lambda: heard(state, end - BLOCK) == fleet.meters, "the second block")
            ours = Sample((clock.now() - end).total_seconds(), ask(daemon))
            assert rows_in(state.url, "readings") == 2 * fleet.meters
            frames = ask(gateways, False)
        return ours, apart(_bare, frames)


def dlms(bench):
    ours, bare = summed_up([_round(bench) for _ in range(bench.repeats)])
    yield rate_ratio(f"DLMS, a block from each of {bench.fleet.meters:,} meters", ours, bare, 0.5)
    yield Figure("The daemon's peak memory", f"{ours.peak_mib:,.0f} MiB", "under 1 GB", ours.peak_mib < _MOST_MIB)
