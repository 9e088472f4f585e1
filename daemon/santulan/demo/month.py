"""A month in the life of a simulated state: meters, faults, statements, payments and a revision."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

from santulan.accounts.engine.account import NotApplicable
from santulan.accounts.engine.documents import open_document
from santulan.blocks import DAY, Period, block_start
from santulan.demo import availability, transmission
from santulan.demo.stage import Progress, Stage, broker_url, fresh_home, staged
from santulan.site import Site
from santulan.store import runs
from santulan.store.runs import Statement
from santulan.tables import Table
from santulan.workflows.accounts import accounts_of
from santulan.workflows.issue import issue
from santulan.workflows.publish import publish_missing
from santulan.workflows.reports import report, summary
from santulan_simulators.bench import Bench
from santulan_simulators.clock import Clock
from santulan_simulators.faults import Fault
from santulan_simulators.sheets import date_and_block, fixed, write_sheet
from santulan_simulators.state import State, write_site

PACK = "wberc-2020"
# It starts on a Monday, so four whole weeks and the month all end by the morning on which the story stops.
MONTH = Period.of("month", date(2025, 9, 1))
WEEKS = [Period.of("week", MONTH.first + 7 * n * DAY) for n in range(4)]
DEAD_METER, DRIFTING_METER, STUCK_METER = "AMBER-NORTH-M", "BERYL-220-M", "OPAL-132-M"
FIVE_MINUTE_METER = "TOPAZ-220-M"
DLMS_METERS = ("CORAL-132-M", "SLATE-220-M", FIVE_MINUTE_METER)
_LC_PAISE = 10**8
_BANK = 'bank = "Example Bank (fictional)"\nifsc = "EXAM0000123"'
_SETTINGS = f"""[bill.accounts.deviation]
holder = "Deviation Pool Account"
number = "000123456789"
{_BANK}

[bill.accounts.transmission]
holder = "Transmission Charges Account"
number = "000987654321"
{_BANK}

[site]
name = "Demonstration State Load Despatch Centre"
transmission_rules = "merc-2016"
"""


def _at(day: int, hour: int) -> datetime:
    return block_start(MONTH.first + (day - 1) * DAY) + timedelta(hours=hour)


_STUCK = Fault("stuck", STUCK_METER, _at(25, 5), _at(25, 11))
_FAULTS = (
    Fault("dead", DEAD_METER, _at(23, 6), _at(23, 14)),
    Fault("drift", DRIFTING_METER, _at(24, 0), _at(25, 0), seconds=240),
    _STUCK,
)


async def run(home: Path, seed: int, finish: Callable[[list[Table], str], Awaitable[None]]) -> None:
    """`finish` gets the tables to show and the daemon's address, while the daemon is still up."""
    step = Progress()
    fresh_home(home, _SETTINGS)
    state = State(MONTH.first, len(MONTH.days) + 1, seed, meter_change=_at(17, 11))
    bench = Bench(
        state,
        Clock(state.start, 0),
        state.meter_names,
        mqtt_url=broker_url(home),
        drivers={DRIFTING_METER: "modbus", **dict.fromkeys(DLMS_METERS, "dlms")},
        record_minutes={FIVE_MINUTE_METER: 5},
        faults=_FAULTS,
        publishing=False,
    )
    step(f"Starting the database, {len(state.meters)} meters on DLMS, Modbus and MQTT, and the daemon")
    async with staged(home, bench, lambda: _first_files(home / "inputs", state, bench)) as stage:
        story = _Story(stage, state, home / "inputs")
        for week in WEEKS:
            step(f"Reading, settling and issuing the {week}")
            await story.close_week(week)
        step("Issuing the month's energy, loss, transmission and open-access statements")
        await asyncio.to_thread(_issue_all, stage.site, MONTH)
        step(f"Correcting the stuck meter {STUCK_METER}, and revising")
        await story.correct()
        step("Writing the pages and workbooks")
        # The daemon is at it too, from the other end.
        await asyncio.to_thread(publish_missing, stage.site, newest_first=True)
        tables = await asyncio.to_thread(_closing_tables, stage.site)
        step("Done")
        await finish(tables, stage.daemon.address)


def _first_files(folder: Path, state: State, bench: Bench) -> Iterator[tuple[str, Path]]:
    yield from write_site(state, folder, PACK, bench.connections).items()
    yield from availability.write_inputs(folder, state, MONTH)
    buyers = {each.entity: state.schedule_wh(each.entity) for each in state.entities if each.buys}
    yield from transmission.write_inputs(folder, MONTH, buyers)
    expiry = Period.of("year", MONTH.first).last
    lcs = [(f"LC-{each.entity}", each.entity, fixed(_LC_PAISE, 2), MONTH.first, expiry) for each in state.entities]
    yield "lcs", write_sheet(folder / "lcs.csv", ("lc", "entity", "amount_rs", "valid_from", "valid_to"), lcs)


@dataclass
class _Story:
    stage: Stage
    state: State
    folder: Path
    unpaid: Statement | None = None

    async def close_week(self, week: Period) -> None:
        """On the Wednesday after it: the regional bill comes, last week's bills are paid, and this one is issued."""
        now = week.end + timedelta(days=2, hours=10)
        starts = [start for start in self.state.starts if start < now]
        record = self.stage.bench.record
        await self.stage.collect(now, sum(bool(record.block(m, s)) for m in self.state.meter_names for s in starts))
        await self.stage.load([self._regional_bill(week, now.date()), *self._receipts(now.date())])
        await self.stage.settle()
        (self.unpaid,) = await asyncio.to_thread(_issue_all, self.stage.site, week)

    def _regional_bill(self, week: Period, received: date) -> tuple[str, Path]:
        """Made up: the state's net deviation at each block's market price."""
        micropaise = 0
        for entity in (each for each in self.state.entities if each.category != "infirm"):
            flows = self.state.actual_wh(entity.entity), self.state.schedule_wh(entity.entity)
            for start, price, actual, schedule in zip(
                self.state.starts, self.state.price_millipaise, *flows, strict=True
            ):
                if week.start <= start < week.end:
                    micropaise += price * (schedule - actual if entity.buys else actual - schedule)
        row = week.first, received, fixed(micropaise // 10**6, 2)
        path = self.folder / f"regional-bill-{week.label}.csv"
        return "regional-bills", write_sheet(path, ("week", "received_on", "amount_rs"), [row])

    def _receipts(self, today: date) -> list[tuple[str, Path]]:
        """The last bill is paid, but for the third week the entity that owes most does not pay."""
        if self.unpaid is None:
            return []
        owed: Counter[str] = Counter()
        with self.stage.site.database.connection() as connection:
            for line in runs.lines(connection, self.unpaid.run_id):
                owed[line.party] -= line.amount_paise
        defaulter = owed.most_common(1)[0][0] if self.unpaid.period == WEEKS[2] else None
        rows = [
            (f"UTR-{today:%m%d}-{party}", party, today - DAY, fixed(paise, 2))
            for party, paise in owed.items()
            if paise > 0 and party != defaulter
        ]
        path = self.folder / f"receipts-{today}.csv"
        return [("receipts", write_sheet(path, ("reference", "entity", "date", "amount_rs"), rows))] if rows else []

    async def correct(self) -> None:
        assert _STUCK.since and _STUCK.until
        true = (
            self.state.block(STUCK_METER, start) for start in self.state.starts if _STUCK.since <= start < _STUCK.until
        )
        rows = [
            (STUCK_METER, *date_and_block(b.start), fixed(b.forward_milliwh, 3), fixed(b.reverse_milliwh, 3))
            for b in true
            if b
        ]
        path = write_sheet(self.folder / "correction.csv", ("meter", "date", "block", "forward_wh", "reverse_wh"), rows)
        await self.stage.load([("readings", path)], "The meter's output was stuck; values downloaded on site")
        await self.stage.settle()
        for period in (WEEKS[-1], MONTH):
            await asyncio.to_thread(_issue_all, self.stage.site, period)


def _issue_all(site: Site, period: Period) -> list[Statement]:
    issued = []
    for account in accounts_of(period.span):
        with suppress(NotApplicable):
            issued.append(issue(site, account, period).statement)
    return issued


def _closing_tables(site: Site) -> list[Table]:
    monthly = [
        account for account in accounts_of("month") if account.name in ("loss", "peaks", "transmission", "open-access")
    ]
    weekly = [
        t for t in report(site, "weekly", WEEKS[-1]) if t.name in ("weekly", "pool", "quality", "differences", "lc")
    ]
    return [*(summary(site, open_document(site, account, MONTH))[0] for account in monthly), *weekly]
