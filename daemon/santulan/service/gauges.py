"""Gauges that come from the database. They are read in the background, and are absent rather than old."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from santulan.accounts.engine.subject import Gauge
from santulan.errors import Refusal
from santulan.ingest.threads import in_thread, wait_for
from santulan.site import Site
from santulan.workflows.subjects import SUBJECTS

_SOURCES = {name: source for subject in SUBJECTS for name, source in subject.gauges.items()}
_SPARE_SECONDS = 90
_REST_SECONDS = 1

log = logging.getLogger(__name__)


def _metric(gauge: Gauge) -> Metric:
    family = GaugeMetricFamily(f"santulan_{gauge.name}", gauge.about, labels=gauge.labels)
    for values, figure in gauge.samples:
        if figure is not None:
            family.add_metric(values, float(figure))
    return family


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
            self._read[source] = time.monotonic(), [_metric(each) for each in _SOURCES[source](self._site)]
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
        yield _metric(
            Gauge("figures_up", "1 while this source's figures are fresh, and so are shown.", ["source"], states)
        )
        for families in fresh.values():
            yield from families
