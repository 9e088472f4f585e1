"""Seeded blows to the daemon, its database, its broker and its connections, while the meters keep counting.

SANTULAN_TEST_FAULT_RUN=60 gives the long form, with that many blows; SANTULAN_TEST_FAULT_SEED gives another order.
"""

import asyncio
import os
import random
from collections import Counter
from datetime import date

import pytest

from santulan_simulators.bench import Bench
from santulan_simulators.clock import Clock
from santulan_simulators.sheets import write_bare_site
from santulan_simulators.source import BLOCK
from santulan_simulators.state import State
from tests.support.broker import Mosquitto
from tests.support.daemon import Command, count, load_files, quick_settings, recorded, stored, until
from tests.support.database import query
from tests.support.desk import open_desk
from tests.support.postgres import own_postgres

BLOWS = int(os.environ.get("SANTULAN_TEST_FAULT_RUN", "6"))
SEED = int(os.environ.get("SANTULAN_TEST_FAULT_SEED", "1"))
BLOCKS_A_BLOW = 32


class Field:
    """Each blow lands while fresh blocks are on their way, and more blocks end before it is over."""

    def __init__(self, chance, bench, daemon, postgres, broker, url):
        self.chance, self.bench, self.daemon = chance, bench, daemon
        self.postgres, self.broker, self.url = postgres, broker, url

    async def flow(self):
        for _ in range(4):
            self.bench.clock.move_to(self.bench.clock.now() + BLOCKS_A_BLOW // 8 * BLOCK)
            await asyncio.sleep(self.chance.uniform(0, 0.08))

    async def kill_daemon(self):
        self.daemon.kill()
        await self.flow()
        self.daemon.start()

    async def restart_database(self):
        await asyncio.to_thread(self.postgres.stop, crash=self.chance.random() < 0.5)
        await self.flow()
        await asyncio.to_thread(self.postgres.start)

    async def kill_daemon_while_it_spools(self):
        await asyncio.to_thread(self.postgres.stop, crash=True)
        await self.flow()
        await until(lambda: any((self.daemon.home / "spool").glob("*.v*")), "the spool to be used")
        self.daemon.kill()
        self.daemon.start()
        await asyncio.to_thread(self.postgres.start)

    async def restart_broker(self):
        await asyncio.to_thread(self.broker.stop)  # A killed Mosquitto forgets messages that it has acknowledged.
        await self.flow()
        await asyncio.to_thread(self.broker.start)

    async def drop_meters_connections(self):
        self.bench.drop_connections()
        await self.flow()

    async def drop_database_connections(self):
        own = "datname = current_database() and application_name = 'santulan'"
        query(self.url, f"select pg_terminate_backend(pid) from pg_stat_activity where {own}")
        await self.flow()


KINDS = (
    Field.kill_daemon,
    Field.restart_database,
    Field.kill_daemon_while_it_spools,
    Field.restart_broker,
    Field.drop_meters_connections,
    Field.drop_database_connections,
)


@pytest.mark.timeout(300 + 30 * BLOWS)
async def test_no_block_is_lost_doubled_or_altered(tmp_path):
    chance = random.Random(SEED)
    blows = chance.sample([KINDS[n % len(KINDS)] for n in range(BLOWS)], BLOWS)
    state = State(date(2025, 7, 28), BLOWS * BLOCKS_A_BLOW // 96 + 1, SEED)
    clock, whole = Clock(state.start, 0), recorded(state, state.meter_names)
    with (
        own_postgres() as postgres,
        Mosquitto(tmp_path / "broker") as broker,
        open_desk(tmp_path, postgres.url) as desk,
    ):
        desk.configure(quick_settings(broker.url))
        async with Bench(state, clock, state.meter_names, mqtt_url=broker.url, blocks_per_message=2) as bench:
            load_files(desk.site, write_bare_site(tmp_path, bench.connections))
            with Command(tmp_path) as daemon:
                field = Field(chance, bench, daemon, postgres, broker, desk.url)
                for blow in blows:
                    await daemon.answers()
                    await field.flow()
                    await blow(field)
                clock.move_to(state.end)
                await until(lambda: count(desk.url, "readings") >= len(whole), "every block to be stored")
                assert await daemon.terminate() == 0
        assert stored(desk.url) == whole
        assert [count(desk.url, table) for table in ("conflicts", "rejected", "corrections")] == [0, 0, 0]
    assert "Traceback" not in daemon.log, daemon.log
    print(f"{len(whole)} readings of {len(state.meter_names)} meters after", dict(Counter(b.__name__ for b in blows)))
