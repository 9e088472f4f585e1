"""Gauges that come from the database. They are read in the background, and are absent rather than old."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from typing import SupportsFloat, get_args

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from santulan.accounts.fund.metrics import fund_figures
from santulan.accounts.transmission.metrics import latest_loss
from santulan.blocks import BLOCK, BLOCKS_PER_HOUR, DAY, block_of, block_start
from santulan.errors import Refusal
from santulan.ingest.threads import in_thread, wait_for
from santulan.site import Site
from santulan.store import monitoring
from santulan.store.ingest import Cause

# A block is not missing until its meter has had time to deliver it.
DELIVERY = timedelta(minutes=5)
# How far back "the latest block" may lie, and how far back unpriced blocks are counted.
RECENT = timedelta(hours=1)
UNPRICED_DAYS = 35
_SPARE_SECONDS = 90
_REST_SECONDS = 1

log = logging.getLogger(__name__)


def _gauge(name: str, about: str, labels: list[str], rows: Iterable[tuple[list[str], SupportsFloat | None]]) -> Metric:
    """A figure that is not known has no sample."""
    family = GaugeMetricFamily(f"santulan_{name}", about, labels=labels)
    for values, figure in rows:
        if figure is not None:
            family.add_metric(values, float(figure))
    return family


def _scaled(count: int | None, per_unit: int) -> float | None:
    return None if count is None else count / per_unit


def _boundary(moment: datetime) -> datetime:
    return block_start(*block_of(moment))


def _meters(site: Site) -> Iterator[Metric]:
    now = site.now()
    end = _boundary(now - DELIVERY)
    with site.database.snapshot() as connection:
        fleets = monitoring.fleets(connection, now, now - site.settings.daemon.silent_blocks * BLOCK - DELIVERY)
        blocks = monitoring.completeness(connection, end - DAY, end)
        kept = monitoring.rejected_rows(connection)
    ages = [([f.driver], (now - f.newest_start - BLOCK).total_seconds()) for f in fleets if f.newest_start]
    shares = [([driver], stored / due) for driver, stored, due in blocks if due]
    yield _gauge("meters", "Meters in service.", ["driver"], (([f.driver], f.meters) for f in fleets))
    yield _gauge("meters_silent", "Meters with no sign of life.", ["driver"], (([f.driver], f.silent) for f in fleets))
    yield _gauge("newest_block_age_seconds", "Time since the newest stored block ended.", ["driver"], ages)
    yield _gauge("completeness_ratio", "Blocks stored of those due in the last 24 hours.", ["driver"], shares)
    yield _gauge("rejected_payloads", "Payloads now kept.", ["cause"], (([c], kept.get(c, 0)) for c in get_args(Cause)))


def _entities(site: Site) -> Iterator[Metric]:
    today, end = site.today(), _boundary(site.now())
    with site.database.snapshot() as connection:
        days = monitoring.entity_days(connection, today - DAY, today)
        blocks = monitoring.entity_blocks(connection, end - RECENT, end - BLOCK)
        unpriced = monitoring.unpriced_blocks(connection, today - UNPRICED_DAYS * DAY, today)
    names = {today: "today", today - DAY: "yesterday"}
    earlier = [count for day, count in unpriced.items() if day not in names]
    counts = [([name], unpriced.get(day)) for day, name in names.items()] + [
        (["earlier"], sum(earlier) if earlier else None)
    ]
    watts = {block.entity: block.deviation_wh * BLOCKS_PER_HOUR for block in blocks if block.deviation_wh is not None}
    hertz = [block.frequency_millihz / 1000 for block in blocks if block.frequency_millihz is not None]
    charges = [([day.entity, names[day.date]], _scaled(day.total_paise, 100)) for day in days]
    left = [([day.entity], day.blocks_to_violation) for day in days if day.date == today]
    yield _gauge("unpriced_blocks", "Entities' blocks that lack an input.", ["day"], counts)
    yield _gauge("frequency_hertz", "Grid frequency in the latest block.", [], (([], value) for value in hertz[-1:]))
    yield _gauge(
        "entity_deviation_watts",
        "Mean deviation in the latest block.",
        ["entity"],
        (([e], w) for e, w in watts.items()),
    )
    yield _gauge(
        "entity_charge_rupees", "The day's charges; positive when the entity receives.", ["entity", "day"], charges
    )
    yield _gauge("entity_blocks_to_violation", "Further blocks that may deviate the same way.", ["entity"], left)


def _fund(site: Site) -> Iterator[Metric]:
    overdue, shortfall = fund_figures(site)
    # An entity that the books know, and that is not listed as overdue, is known to owe nothing.
    owed = [([party], paise / 100) for party, paise in (dict.fromkeys(shortfall, 0) | overdue).items()]
    short = [([entity], paise / 100) for entity, paise in shortfall.items()]
    yield _gauge("overdue_rupees", "Dues past their date, with interest.", ["entity"], owed)
    yield _gauge("lc_shortfall_rupees", "The letter of credit required, less that held.", ["entity"], short)


def _loss(site: Site) -> Iterator[Metric]:
    if latest := latest_loss(site):
        month, percent = latest
        about = "Transmission loss in the latest complete month."
        yield _gauge("transmission_loss_ratio", about, ["month"], [([month.label], percent and percent / 100)])


_SOURCES: dict[str, Callable[[Site], Iterator[Metric]]] = {
    "meters": _meters,
    "entities": _entities,
    "fund": _fund,
    "loss": _loss,
}


class DatabaseGauges(Collector):
    """A scrape reads only memory. One source's failure does not take the others' figures with it."""

    def __init__(self, site: Site, database_up: Callable[[], bool]) -> None:
        self._site, self._database_up = site, database_up
        self._read: dict[str, tuple[float, list[Metric]]] = {}
        self._problems: dict[str, str] = {}
        self._wanted = asyncio.Event()

    def wake(self) -> None:
        self._wanted.set()

    async def run(self) -> None:
        while True:
            self._wanted.clear()
            for source in _SOURCES:
                if self._database_up():
                    await in_thread(self.refresh, source)
            await asyncio.sleep(_REST_SECONDS)
            await wait_for(self._wanted, self._site.settings.daemon.metrics_seconds - _REST_SECONDS)

    def refresh(self, source: str) -> None:
        try:
            self._read[source] = time.monotonic(), list(_SOURCES[source](self._site))
            self._problems.pop(source, None)
        except Exception as error:
            self._read.pop(source, None)
            if self._problems.get(source) != str(error):
                log.warning("no figures for %s: %s", source, error, exc_info=not isinstance(error, Refusal))
            self._problems[source] = str(error)

    def collect(self) -> Iterator[Metric]:
        oldest = time.monotonic() - self._site.settings.daemon.metrics_seconds - _SPARE_SECONDS
        fresh = {
            source: read for source, (at, read) in self._read.copy().items() if at > oldest and self._database_up()
        }
        states = (([source], source in fresh) for source in _SOURCES)
        yield _gauge("figures_up", "1 while this source's figures are fresh, and so are shown.", ["source"], states)
        for families in fresh.values():
            yield from families
