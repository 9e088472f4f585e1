"""Cumulative meters, whose baselines pass from daemon to daemon through the database.

Meter A counts 90,000 + 900 n milli-Wh in block n, evenly: 100 + n a second.
"""

import asyncio
import multiprocessing
import shutil
from contextlib import asynccontextmanager, contextmanager
from datetime import datetime, timedelta

import pytest

from santulan.blocks import IST
from santulan.ingest.intake import Intake
from santulan.ingest.metrics import Metrics
from santulan.ingest.sink import Sink
from santulan.ingest.spool import Spool
from santulan.service.daemon import Daemon
from santulan.site import Site
from santulan_drivers.readings import Baseline, Device, SinkUnavailable
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from santulan_simulators.replay import Replay
from santulan_simulators.source import Block
from tests.service.rig import add_meters, parcel, reading, start
from tests.support.daemon import count, quick_settings, running, scrape, until
from tests.support.database import query

SPAWN = multiprocessing.get_context("spawn")
DEVICE = Device("A", "unit 1")


class SharedClock(Clock):
    """Stands still until it is moved, and shows the same time in every process."""

    def __init__(self, moment):
        self._seconds = SPAWN.RawValue("q", int(moment.timestamp()))

    def now(self):
        return datetime.fromtimestamp(self._seconds.value, IST)

    def move_to(self, moment):
        self._seconds.value = int(moment.timestamp())


class Field:
    def __init__(self, desk, gateway, clock):
        self.desk, self.gateway, self.clock = desk, gateway, clock

    def home(self, name):
        """Another site folder on the same database."""
        (home := self.desk.home / name).mkdir()
        shutil.copy(self.desk.home / "santulan.toml", home)
        return home

    def move_to(self, block, seconds=0):
        self.clock.move_to(start(block) + timedelta(seconds=seconds))
        self.gateway.faults(1).zero_reads = 0

    async def opened(self, block):
        await until(lambda: query(self.desk.url, "select first_start from baselines") == [(start(block),)])

    async def sampled(self):
        """Two requests, since a killed daemon's last may still be waiting in its socket."""
        asked = self.gateway.traffic.by_unit[1]
        await until(lambda: self.gateway.traffic.by_unit[1] >= asked + 2)

    async def blank(self):
        """Once the meter has given a zero read, which is never used, no true sample is on its way to the daemon."""
        meter = self.gateway.faults(1)
        meter.zero_reads = plenty = 10**9
        await until(lambda: meter.zero_reads < plenty)

    async def read_through(self, *blocks):
        for block in blocks:
            await self.blank()
            self.move_to(block)
            await self.opened(block)


@asynccontextmanager
async def field(desk):
    blocks = [Block(start(n), 90_000 + 900 * n, 0, 0, 0, 50_000, 220_000) for n in range(1, 21)]
    clock = SharedClock(start(1))
    desk.configure(quick_settings())
    async with Gateway(Replay({"A": blocks}), clock, {1: "A"}, cumulative={"A"}) as gateway:
        add_meters(desk, "A", driver="modbus", address=gateway.address, profile=gateway.profile(1))
        yield Field(desk, gateway, clock)


def serve(home, clock):
    with Site.open(home, actor="daemon", now=clock.now, check=False) as site:
        asyncio.run(Daemon(site).run(asyncio.Event()))


@contextmanager
def killed_at_the_end(home, clock):
    process = SPAWN.Process(target=serve, args=(home, clock))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def forward(desk):
    return query(desk.url, "select forward_milliwh, estimated from readings order by start")


def exact(*blocks):
    return [(90_000 + 900 * n, False) for n in blocks]


@pytest.mark.parametrize(
    ("taken_over_in", "blocks"),
    [
        (3, exact(3)),
        # Blocks 3 and 4, and 450 s of block 5, are 233,550 in 2,250 s. The rest of block 5 is 450 x 105.
        (5, [(93_420, True), (93_420, True), (46_710 + 47_250, True)]),
    ],
)
async def test_killing_the_owner_loses_no_energy_to_a_standby_with_another_folder(desk, taken_over_in, blocks):
    async with field(desk) as f:
        with killed_at_the_end(f.home("one"), f.clock) as owner:
            await f.opened(1)
            async with running(desk.site, home=f.home("two"), now=f.clock.now) as standby:
                await f.read_through(2, 3)
                assert scrape(standby.address)["modbus_gateways owned"] == 0
                await f.blank()
                owner.kill()
                await asyncio.to_thread(owner.join)
                f.move_to(taken_over_in, 450)
                await f.sampled()
                await f.read_through(taken_over_in + 1, taken_over_in + 2)
    assert forward(desk) == [*exact(1, 2), *blocks, *exact(taken_over_in + 1)]
    assert [count(desk.url, table) for table in ("conflicts", "rejected")] == [0, 0]


async def killed_with_blocks_3_and_4_in_its_spool(f, postgres):
    home = f.home("one")
    with killed_at_the_end(home, f.clock):
        await f.opened(1)
        await f.read_through(2, 3)
        await asyncio.to_thread(postgres.stop)
        for block in (4, 5):
            await f.blank()
            f.move_to(block)
            await until(lambda: start(block) in spooled(home))  # noqa: B023
    await asyncio.to_thread(postgres.start)
    return home


def spooled(home):
    parcels = Spool(home / "spool", 0).oldest(1000)[1]
    return [baseline.first_start for parcel in parcels for baseline in parcel.batch.baselines]


@asynccontextmanager
async def started(f, home):
    with Site.open(home, actor="daemon", now=f.clock.now, check=False) as site:
        async with running(site) as daemon:
            yield daemon


async def drained(f, home):
    async with started(f, home):
        await until(lambda: not any((home / "spool").glob("*.v*")))


async def test_a_restart_counts_on_from_the_baseline_in_its_own_spool(frail_desk, postgres):
    async with field(frail_desk) as f:
        home = await killed_with_blocks_3_and_4_in_its_spool(f, postgres)
        f.move_to(5, 450)
        async with started(f, home):
            await f.sampled()
            await f.read_through(6)
    assert (forward(frail_desk), count(frail_desk.url, "conflicts")) == (exact(1, 2, 3, 4, 5), 0)


async def test_an_old_owners_spool_that_comes_after_the_standbys_blocks_moves_no_baseline(frail_desk, postgres):
    async with field(frail_desk) as f:
        home = await killed_with_blocks_3_and_4_in_its_spool(f, postgres)
        f.move_to(6)
        async with started(f, f.home("two")):
            await f.opened(6)
            await drained(f, home)
        async with started(f, f.home("three")):
            await f.read_through(7)
    assert forward(frail_desk) == [*exact(1, 2), *[(93_600, True)] * 3, *exact(6)]
    assert count(frail_desk.url, "conflicts") == 2


async def test_a_standby_that_an_old_owners_spool_overtakes_counts_on_from_that(frail_desk, postgres):
    async with field(frail_desk) as f:
        home = await killed_with_blocks_3_and_4_in_its_spool(f, postgres)
        f.gateway.faults(1).zero_reads = 10**9
        async with started(f, f.home("two")):
            await f.sampled()  # The standby has taken the baseline of block 3, but can use no sample yet.
            await drained(f, home)
            f.move_to(7)
            await f.opened(7)
            await f.read_through(8)
    # From its own baseline it made blocks 3 to 6 of 94,050 each, which would have lost 1,800 beside the spool's two.
    assert forward(frail_desk) == [*exact(1, 2, 3, 4), *[(94_950, True)] * 2, *exact(7)]
    assert query(frail_desk.url, "select cause from rejected") == [("overtaken",)]


def step(follows, state, *blocks):
    """A baseline that closes these blocks, each of as many milli-Wh as its number."""
    return Baseline(DEVICE, follows, state, start(blocks[-1] + 1), [reading("A", n, n) for n in blocks])


def commit(desk, *baselines):
    return Intake(desk.site).commit([parcel(desk, driver="modbus", baselines=list(baselines))])


def standing(desk):
    return query(desk.url, "select state from baselines"), [milliwh for milliwh, _ in forward(desk)]


def test_baselines_that_come_again_change_nothing(each_desk):
    desk, steps = each_desk, (step(None, "a", 1), step("a", "b", 2, 3))
    add_meters(desk, "A")
    commit(desk, *steps)
    again = commit(desk, *steps)
    assert (again.readings, again.overtaken) == ({("modbus", "repeated"): 3}, set())
    commit(desk, steps[0])
    assert standing(desk) == ([("b",)], [1, 2, 3])


def test_a_baseline_does_not_move_without_its_blocks(desk):
    add_meters(desk, "A")
    commit(desk, step(None, "a", 1))
    with pytest.raises(InterruptedError), desk.site.journal() as journal:
        Intake(desk.site).store(journal, [parcel(desk, driver="modbus", baselines=[step("a", "b", 2)])])
        raise InterruptedError
    assert standing(desk) == ([("a",)], [1])


async def test_of_two_daemons_that_commit_at_once_only_one_moves_the_baseline(desk):
    add_meters(desk, "A")
    commit(desk, step(None, "a", 1))
    waiting = "select 1 from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"
    with desk.site.journal() as journal:
        Intake(desk.site).store(journal, [parcel(desk, driver="modbus", baselines=[step("a", "b", 2)])])
        other = asyncio.create_task(asyncio.to_thread(commit, desk, step("a", "c", 2, 3)))
        await until(lambda: query(desk.url, waiting))
    assert (await other).overtaken == {DEVICE}
    assert standing(desk) == ([("b",)], [1, 2])


@pytest.mark.parametrize("unlucky", [1, 2, 4])
def test_a_block_that_the_database_refuses_holds_up_neither_its_baseline_nor_its_neighbours(desk, unlucky):
    add_meters(desk, "A")
    query(desk.url, f"alter table readings add check (forward_milliwh <> {unlucky})")
    commit(desk, step(None, "a", 1, 2, 3), step("a", "b", 4))
    assert standing(desk) == ([("b",)], [n for n in (1, 2, 3, 4) if n != unlucky])
    assert query(desk.url, "select cause from rejected") == [("refused",)]


async def test_baselines_wait_for_what_was_spooled_before_but_not_for_what_follows(desk):
    add_meters(desk, "A")
    commit(desk, step(None, "a", 1))
    spool = Spool(desk.home / "spool", 1 << 20)
    sink = Sink(desk.site, spool, Metrics(), lambda: True)
    spool.append([parcel(desk, reading("A", 1))])
    with pytest.raises(SinkUnavailable):
        await sink.baselines(["A"])
    spool.append([parcel(desk, reading("A", 2))])
    spool.remove(spool.oldest(1)[0])
    assert await sink.baselines(["A"]) == {DEVICE: "a"}
