"""The contract between the daemon and a meter protocol, and the part of it that all polled protocols share."""

import logging
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import ClassVar, NamedTuple

from santulan.ingest.collector_setup import address_classes
from santulan.ingest.metrics import Metrics
from santulan.site import Site
from santulan.tables import Table
from santulan_drivers.polled.bus import OnPoll, Outcome
from santulan_drivers.polled.driver import PolledDriver
from santulan_drivers.polled.meter import MeterRow
from santulan_drivers.readings import Device, Sink

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ownership:
    """`up` is None until the first attempt. `contested` are the groups that have another daemon in them."""

    up: bool | None = None
    master_version: int = -1
    gateways: dict[str, list[MeterRow]] = field(default_factory=dict, compare=False)
    owned: frozenset[str] = frozenset()
    contested: frozenset[str] = frozenset()


class Probed(NamedTuple):
    table: Table
    wrong_meter: bool


class Collector(ABC):
    """Runs one protocol's driver on whatever this daemon owns."""

    lock: str | None = None  # For a pushed protocol, the lock that only one daemon at a time may hold.

    @abstractmethod
    def __init__(self, site: Site, sink: Sink, metrics: Metrics) -> None:
        """Raise Refusal for a bad setting or profile. The database may be down."""

    @abstractmethod
    def follow(self, standing: Ownership) -> None:
        """Start collecting from what the daemon now owns, and stop collecting from the rest."""

    @abstractmethod
    async def run(self) -> None:
        """Collect until cancelled. After a failure the daemon calls this again."""

    def why_not_ready(self, standing: Ownership) -> str | None:
        return None

    def resume_again(self, devices: set[Device]) -> None:
        """Count these devices on from their stored baselines, because the sink refused the driver's own."""
        return


class PolledCollector(Collector):
    """Each run has a fresh driver, which resumes from the stored cursors and baselines."""

    name: ClassVar[str]

    def __init__(self, site: Site, sink: Sink, metrics: Metrics) -> None:
        self._site, self._sink, self._metrics = site, sink, metrics.polling[self.name]
        self._driver: PolledDriver | None = None
        self._meters: list[MeterRow] = []
        self._gateways: set[str] = set()

    @abstractmethod
    def make_driver(self, site: Site, sink: Sink, on_poll: OnPoll) -> PolledDriver: ...

    @classmethod
    @abstractmethod
    def probe(cls, site: Site, row: MeterRow) -> Probed:
        """Read the meter once and store nothing. Raise ReadFault or ValueError if it cannot be read."""

    def follow(self, standing: Ownership) -> None:
        buses = {
            bus: own_rows
            for bus, rows in standing.gateways.items()
            if (own_rows := [row for row in rows if row.driver in (self.name, None)])
        }
        owned = [rows for bus, rows in buses.items() if bus in standing.owned]
        self._metrics.gateways.labels("owned").set(len(owned))
        self._metrics.gateways.labels("standby").set(len(buses) - len(owned))
        meters = [meter for rows in owned for meter in rows]
        if meters == self._meters:
            return
        log.info("polling %d of this collector's %d %s gateways", len(owned), len(buses), self.name)
        parse = address_classes()[self.name].parse
        gateways = {str(parse(address)) for address in {meter.address for meter in meters}}
        for gone in self._gateways - gateways:
            for metric in (self._metrics.gateway_up, self._metrics.poll_errors):
                with suppress(KeyError):
                    metric.remove(gone)
        self._meters, self._gateways = meters, gateways
        self._pass_meters_to_driver()

    async def run(self) -> None:
        self._driver = self.make_driver(self._site, self._sink, self._count_poll)
        self._pass_meters_to_driver()
        await self._driver.run()

    def resume_again(self, devices: set[Device]) -> None:
        if self._driver:
            self._driver.resume_again(devices)

    def _pass_meters_to_driver(self) -> None:
        if self._driver:
            self._metrics.misconfigured.set(len(self._driver.set_meters(self._meters)))

    def _count_poll(self, gateway: str, seconds: float, outcome: Outcome) -> None:
        self._metrics.poll_seconds.observe(seconds)
        self._metrics.polls.labels(outcome).inc()
        if gateway in self._gateways:
            self._metrics.poll_errors.labels(gateway).inc(outcome in ("partial", "unreachable"))
            if outcome != "sink_unavailable":
                self._metrics.gateway_up.labels(gateway).set(outcome != "unreachable")


def collector_class(driver: str) -> type[Collector]:
    found: type[Collector] = import_module(f"santulan.ingest.protocols.{driver}").COLLECTOR
    return found
