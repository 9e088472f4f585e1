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
from santulan_simulators.dlms.faults import PASSWORD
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
        for thirds in (1, 1, -1, 0):  # The clock stops inside blocks, so a blow can part their 5-minute records.
            self.bench.clock.move_to(self.bench.clock.now() + BLOCKS_A_BLOW // 8 * BLOCK + thirds * BLOCK / 3)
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
    """The meters take Modbus, MQTT and DLMS in turn, and two of each kind have 5-minute records."""
    chance = random.Random(SEED)
    blows = chance.sample([KINDS[n % len(KINDS)] for n in range(BLOWS)], BLOWS)
    state = State(date(2025, 7, 28), BLOWS * (BLOCKS_A_BLOW + 1) // 96 + 1, SEED)
    clock, whole = Clock(state.start, 0), recorded(state, state.meter_names)
    with (
        own_postgres() as postgres,
        Mosquitto(tmp_path / "broker") as broker,
        open_desk(tmp_path, postgres.url) as desk,
    ):
        desk.configure(quick_settings(broker.url) + "[dlms]\npoll_seconds = 0.2\n")
        async with Bench(
            state,
            clock,
            state.meter_names,
            mqtt_url=broker.url,
            blocks_per_message=2,
            meters_per_gateway=4,
            in_turn=("modbus", "mqtt", "dlms"),
            record_minutes=dict.fromkeys(state.meter_names[:6], 5),
        ) as bench:
            load_files(desk.site, write_bare_site(tmp_path, bench.connections))
            with Command(tmp_path, SANTULAN_DLMS_PASSWORD=PASSWORD) as daemon:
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
    assert "Traceback" not in daemon.log and PASSWORD not in daemon.log, daemon.log
    print(f"{len(whole)} readings of {len(state.meter_names)} meters after", dict(Counter(b.__name__ for b in blows)))
