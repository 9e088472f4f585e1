"""Sets the site up, deals the faults in a seeded order, and audits what is left."""

import asyncio
import random
import shutil
import time
from collections import Counter
from contextlib import ExitStack

from santulan.site import Site
from santulan.workflows.publish import publish_missing
from santulan_simulators.bench import Bench
from santulan_simulators.dlms.faults import PASSWORD
from tests.soak import audit
from tests.soak.faults import COSTLY, KINDS, Soak, issue_week
from tests.soak.grid import BLOCKS_A_WEEK, METERS, Grid, week
from tests.soak.machine import Disk, ForkedDaemon, Launcher, SharedClock
from tests.support.broker import Mosquitto
from tests.support.desk import Desk
from tests.support.needs import free_port
from tests.support.postgres import Postgres

OPENING_RECEIPT_PAISE = 500_000_00
_SETTINGS = """timeout_seconds = 2
[site]
automatic_issue = true
[mqtt]
url = "{broker}"
[modbus]
poll_seconds = 0.2
[dlms]
poll_seconds = 0.2
password = "{password}"
[daemon]
listen = "{address}"
job_seconds = 10
metrics_seconds = 60
"""


async def soak(folder, faults, seed, only):
    chance, grid, log = random.Random(seed), Grid(seed), folder / "santulan.log"
    names = [name for name in KINDS if not only or any(word in name for word in only)]
    names += 2 * [name for name in names if not name.endswith(COSTLY)]
    order = chance.sample([names[n % len(names)] for n in range(faults)], faults)
    folder.chmod(0o755)
    disks = {name: Disk(folder / name) for name in ("database", "site", "broker")}
    (disks["database"].path / "data").mkdir()
    clock, address = SharedClock(grid.start), f"127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        postgres = Postgres(disks["database"].path / "data")
        postgres.start()
        stack.callback(postgres.stop, crash=True)
        broker = stack.enter_context(Mosquitto(disks["broker"].path))
        desk = Desk(disks["site"].path, postgres.url)
        desk.configure(_SETTINGS.format(broker=broker.url, password=PASSWORD, address=address))
        desk.site = stack.enter_context(Site.open(desk.home, actor="officer", now=clock.now))
        async with Bench(
            grid,
            clock,
            METERS,
            mqtt_url=broker.url,
            blocks_per_message=4,
            meters_per_gateway=1,
            in_turn=("modbus", "mqtt", "dlms"),
            record_minutes=dict.fromkeys(list(METERS)[:3], 5),
        ) as bench:
            grid.load_master(desk, bench.connections)
            launcher = Launcher(desk.home, log, clock)
            daemon = ForkedDaemon(launcher, address)
            daemon.start()
            stack.callback(daemon.kill)
            site = Soak(chance, bench, daemon, postgres, broker, desk, grid, launcher, disks)
            await _first_week(site)
            await _deal(site, order)
            await daemon.answers()
            await site.caught_up()
            daemon.kill()
        try:
            _audit(site, folder)
        except AssertionError:
            postgres.stop()
            for name in ("database", "site"):  # The disks vanish with this process.
                shutil.copytree(disks[name].path, folder / f"kept-{name}")
            raise
    assert "Traceback" not in log.read_text(), f"there is a traceback in {log}"
    print("Clean.")


async def _first_week(site):
    """Run one week without a fault, so that there is a statement to revise and money to pay."""
    await site.daemon.answers()
    site.bench.clock.move_to(week(1).start)
    await asyncio.to_thread(site.grid.load_inputs, site.desk, 2)
    await site.caught_up()
    await asyncio.to_thread(issue_week, site.desk.site, 0)
    work, path = site.receipt(OPENING_RECEIPT_PAISE)
    await asyncio.to_thread(work, site.desk.site, path)


async def _deal(site, order):
    seconds, began = Counter(), time.monotonic()
    for number, name in enumerate(order, 1):
        started = time.monotonic()
        try:
            await asyncio.to_thread(site.grid.load_inputs, site.desk, site.blocks_ended // BLOCKS_A_WEEK + 1)
            await site.flow()
            await KINDS[name](site)
            await site.daemon.answers()
        except BaseException as error:
            error.add_note(f"This was fault {number}, {name}.")
            raise
        seconds[name] += time.monotonic() - started
        if number % 25 == 0:
            print(f"{number} faults in {time.monotonic() - began:.0f} s", flush=True)
    counts = Counter(order)
    print(f"\n{'Kind of fault':<38}{'Count':>6}{'Seconds each':>14}")
    for name in filter(counts.get, KINDS):
        print(f"{name:<38}{counts[name]:>6}{seconds[name] / counts[name]:>14.1f}")
    print(f"{'All':<38}{len(order):>6}{seconds.total() / len(order):>14.1f}\n", flush=True)


def _audit(site, folder):
    weeks = site.blocks_ended // BLOCKS_A_WEEK
    site.grid.load_inputs(site.desk, weeks)
    for number in range(weeks):
        issue_week(site.desk.site, number)
    publish_missing(site.desk.site)
    print(audit.readings_equal_the_meters_record(site))
    print(f"The killed broker forgot {site.lost} of them. Each was reported as a gap, and then imported")
    print(audit.no_statement_is_doubled_or_half_issued(site, weeks))
    print(audit.every_statement_is_published_whole(site, folder / "undisturbed"))
    print(audit.the_books_balance(site))
