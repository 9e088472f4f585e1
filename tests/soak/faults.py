"""The kinds of fault: those of tests/faults, worse ones in the field, and blows to an officer's work."""

import asyncio
import signal
import subprocess
from collections import Counter
from contextlib import asynccontextmanager, suppress
from functools import partial

from santulan.accounts.engine.settle import settle
from santulan.accounts.fund.operations import pay_out
from santulan.accounts.metering.checks_run import findings
from santulan.blocks import Period, block_of
from santulan.errors import Refusal
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.importing import import_files
from santulan.workflows.issue import issue
from santulan.workflows.publish import publish_missing
from santulan_simulators.sheets import fixed
from santulan_simulators.source import BLOCK
from tests.faults import test_fault_run as rig
from tests.soak.grid import BLOCKS_A_WEEK, METERS, PAYEE, PAYER, week
from tests.soak.machine import FORKS, kill, with_tripwire
from tests.support.daemon import count, until
from tests.support.database import query
from tests.support.needs import wait_until

DEVIATION = ACCOUNTS["deviation"]
RECEIPTS = "reference,entity,date,amount_rs"


def settle_week(site, number):
    settle(site, DEVIATION, week(number))


def issue_week(site, number):
    settle_week(site, number)
    issue(site, DEVIATION, week(number))


def import_receipt(site, path):
    import_files(site, "receipts", [path])


def pay(site, reference, paise):
    try:
        pay_out(site, PAYEE, paise, reference, ["Drawing officer"])
    except Refusal as error:
        if "is booked already" not in str(error):
            raise


class Soak(rig.Field):
    """`payments` holds each receipt and payout that an officer made. `lost` counts what a killed broker forgot."""

    def __init__(self, chance, bench, daemon, postgres, broker, desk, grid, launcher, disks):
        super().__init__(chance, bench, daemon, postgres, broker, desk.url)
        self.desk, self.grid, self.launcher, self.disks = desk, grid, launcher, disks
        self.payments, self.lost, self._steps = {}, 0, Counter()

    @property
    def blocks_ended(self):
        return (self.bench.clock.now() - self.grid.start) // BLOCK

    async def caught_up(self):
        due = self.blocks_ended * len(METERS)
        await until(lambda: count(self.url, "readings") >= due, "every block to be stored")

    async def save_broker(self):
        store = self.broker.folder / "mosquitto.db"
        store.unlink(missing_ok=True)
        self.broker.process.send_signal(signal.SIGUSR1)
        await until(store.exists, "the broker to save")

    async def kill_broker_with_backlog(self):
        await self.kill_broker(away=True)

    async def kill_broker(self, *, away=False):
        await self.caught_up()
        await self.save_broker()
        saved = self.blocks_ended
        if away:
            self.daemon.kill()
        await self.flow()
        if away:  # The broker then holds acknowledged blocks in its memory alone.
            await until(lambda: self.bench.mqtt.caught_up, "the meters to publish")
        await asyncio.to_thread(self.broker.restart, kill=True)
        if away:
            self.daemon.start()
        await self._recover_losses(range(saved, self.blocks_ended))

    async def _recover_losses(self, at_risk):
        """Only blocks that came after the broker's last save may be lost, and Santulan must report each of them."""
        await self.flow()
        newest = self.grid.start + (self.blocks_ended - 1) * BLOCK
        at_start = "select meter from reports.readings where start = %s"
        await until(lambda: len(query(self.url, at_start, newest)) == len(METERS), "the meters to be heard again")
        starts = [self.grid.start + index * BLOCK for index in at_risk]
        present = set(query(self.url, "select meter, start from reports.readings where start >= %s", starts[0]))
        pushed = [name for name in METERS if self.bench.connections[name].driver == "mqtt"]
        lost = [(meter, start) for meter in pushed for start in starts if (meter, start) not in present]
        for day in {block_of(start)[0] for _, start in lost}:
            await asyncio.to_thread(findings, self.desk.site, Period.of("day", day))
        gaps = query(self.url, "select subject, starts_at, ends_at from reports.findings where check_name = 'gap'")
        for meter, start in lost:  # A block that all of them lack is one finding.
            subjects = {subject for subject, first, end in gaps if first <= start < end}
            assert subjects & {meter, "mqtt meters"}, f"unreported: {meter} {start}"
        if lost:  # As the runbook says: download the meter, and import the file.
            rows = (
                ",".join([meter, *map(str, block_of(start)), *(fixed(v, 3) for v in self.grid.block(meter, start)[1:])])
                for meter, start in lost
            )
            header = "meter,date,block,forward_wh,reverse_wh,forward_varh,reverse_varh,frequency_hz,voltage_kv"
            await asyncio.to_thread(self.desk.load, "readings", header, *rows)
        self.lost += len(lost)

    @asynccontextmanager
    async def _database_disk_full(self):
        with self.disks["database"].full():
            yield
        # PostgreSQL stops if it cannot write its log, so its administrator frees the disk and restarts it.
        with suppress(subprocess.CalledProcessError):
            await asyncio.to_thread(self.postgres.stop, crash=True)
        self.postgres.running = False
        await asyncio.to_thread(self.postgres.start)

    @asynccontextmanager
    async def _database_crashed(self):
        await asyncio.to_thread(self.postgres.stop, crash=True)
        await asyncio.to_thread(self.postgres.start)
        yield

    @asynccontextmanager
    async def _site_disk_full(self):
        with self.disks["site"].full():
            yield

    async def fill_database_disk(self):
        async with self._database_disk_full():
            await self.flow()
            await asyncio.sleep(0.3)

    async def fill_spool_disk_with_database_down(self):
        async with self._site_disk_full():
            await asyncio.to_thread(self.postgres.stop, crash=True)
            await self.flow()
            await asyncio.sleep(0.3)
        await asyncio.to_thread(self.postgres.start)

    async def fill_broker_disk(self):
        with self.disks["broker"].full():
            self.broker.process.send_signal(signal.SIGUSR1)
            await self.flow()

    def _complete_week(self):
        """Find the latest week that has all its readings."""
        number = self.blocks_ended // BLOCKS_A_WEEK - 1
        stored = "select count(*) from readings where start >= %s and start < %s"
        while query(self.url, stored, week(number).start, week(number).end) != [(BLOCKS_A_WEEK * len(METERS),)]:
            number -= 1
        return number

    def _settlement(self):
        self.grid.correct_schedule(self.desk, number := self._complete_week())
        return settle_week, number

    def _issue(self):
        return issue_week, self._settlement()[1]

    def _publishing(self):
        issue_week(self.desk.site, self._settlement()[1])
        return (publish_missing,)

    def receipt(self, paise=None):
        reference, paise = f"UTR{len(self.payments)}", paise or self.chance.randint(1, 99_999)
        self.payments[reference] = "receipt", PAYER, paise
        row = f"{reference},{PAYER},{self.desk.site.today()},{fixed(paise, 2)}"
        return import_receipt, self.desk.file("receipts", RECEIPTS, row)

    def _payout(self):
        reference, paise = f"PAY{len(self.payments)}", self.chance.randint(1, 9_999)
        self.payments[reference] = "payout", PAYEE, paise
        return pay, reference, paise

    async def interrupt(self, prepare, blow):
        """Strike an officer's command at a seeded step, and then repeat the command as the officer would."""
        share, struck = self.chance.random(), False
        while not struck:  # The first run of each work only counts its steps. So does one that ends before the step.
            work, *arguments = await asyncio.to_thread(prepare, self)
            ours, theirs = FORKS.Pipe()
            step = 1 + int(share * self._steps[prepare]) if self._steps[prepare] else 0
            process = self.launcher.start(with_tripwire, theirs, step, work, arguments)
            theirs.close()
            try:
                steps = await asyncio.to_thread(ours.recv)
                if not (struck := steps is None):
                    self._steps[prepare] = steps
                elif blow:
                    async with blow(self):
                        ours.send("go on")
                        await asyncio.to_thread(wait_until, ours.poll, 120, "the command to end")
            finally:
                kill(process)
            await asyncio.to_thread(work, self.desk.site, *arguments)


_WORK = {
    "settlement": Soak._settlement,
    "issue": Soak._issue,
    "publishing": Soak._publishing,
    "receipt": Soak.receipt,
    "payout": Soak._payout,
}
_IN_THE_FIELD = (
    *rig.KINDS,
    Soak.kill_broker,
    Soak.kill_broker_with_backlog,
    Soak.fill_database_disk,
    Soak.fill_spool_disk_with_database_down,
    Soak.fill_broker_disk,
)
KINDS = {fault.__name__: fault for fault in _IN_THE_FIELD}
for _name, _prepare in _WORK.items():
    _disk = Soak._site_disk_full if _name == "publishing" else Soak._database_disk_full
    for _verb, _blow in (("kill", None), ("crash_database_in", Soak._database_crashed), ("fill_disk_in", _disk)):
        KINDS[f"{_verb}_{_name}"] = partial(Soak.interrupt, prepare=_prepare, blow=_blow)
# The others are dealt three times as often, because each of these ends with a revision to publish.
COSTLY = ("settlement", "issue", "publishing")
