"""Runs the drivers on whatever this daemon owns."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import dataclass, field

from santulan.ingest import collector_setup as setup
from santulan.ingest.metrics import Metrics
from santulan.site import Site
from santulan_drivers.modbus.address import parse_address
from santulan_drivers.modbus.driver import ModbusDriver, ModbusMeter
from santulan_drivers.modbus.polling import Outcome
from santulan_drivers.mqtt.driver import MqttDriver
from santulan_drivers.readings import Device, Sink

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ownership:
    """`up` is None until the first attempt. `contested` are the groups that have another daemon in them."""

    up: bool | None = None
    master_version: int = -1
    gateways: dict[str, list[ModbusMeter]] = field(default_factory=dict, compare=False)
    owned: frozenset[str] = frozenset()
    contested: frozenset[str] = frozenset()


class Polling:
    """The Modbus driver. Each run has a fresh one, which resumes from the stored cursors and baselines."""

    def __init__(self, site: Site, sink: Sink, metrics: Metrics) -> None:
        self._site, self._sink, self._metrics = site, sink, metrics
        self._profiles = setup.modbus_profiles(site)
        self._driver: ModbusDriver | None = None
        self._meters: list[ModbusMeter] = []
        self._gateways: set[str] = set()

    def follow(self, standing: Ownership) -> None:
        owned = [rows for name, rows in standing.gateways.items() if name in standing.owned]
        self._metrics.gateways.labels("owned").set(len(owned))
        self._metrics.gateways.labels("standby").set(len(standing.gateways) - len(owned))
        meters = [meter for rows in owned for meter in rows]
        if meters == self._meters:
            return
        log.info("polling %d of this collector's %d Modbus gateways", len(owned), len(standing.gateways))
        gateways = {str(parse_address(address)) for address in {meter.address for meter in meters}}
        for gone in self._gateways - gateways:
            for metric in (self._metrics.gateway_up, self._metrics.poll_errors):
                with suppress(KeyError):
                    metric.remove(gone)
        self._meters, self._gateways = meters, gateways
        self._hand_over()

    async def run(self) -> None:
        given = self._site.settings.modbus
        self._driver = ModbusDriver(
            self._sink,
            self._profiles,
            now=self._site.now,
            poll_seconds=given.poll_seconds,
            timeout_seconds=given.timeout_seconds,
            on_poll=self._polled,
        )
        self._hand_over()
        await self._driver.run()

    def resume_again(self, devices: set[Device]) -> None:
        log.warning("%d cumulative meters were counted from a baseline that no longer stands", len(devices))
        if self._driver:
            self._driver.resume_again(devices)

    def _hand_over(self) -> None:
        if self._driver:
            self._metrics.misconfigured.set(len(self._driver.set_meters(self._meters)))

    def _polled(self, gateway: str, seconds: float, outcome: Outcome) -> None:
        self._metrics.poll_seconds.observe(seconds)
        self._metrics.polls.labels(outcome).inc()
        if gateway in self._gateways:
            self._metrics.poll_errors.labels(gateway).inc(outcome in ("partial", "unreachable"))
            if outcome != "sink_unavailable":
                self._metrics.gateway_up.labels(gateway).set(outcome != "unreachable")


class Subscription:
    """The MQTT driver, while this daemon owns the session. `lock` is None where the site has no broker."""

    def __init__(self, site: Site, sink: Sink, metrics: Metrics) -> None:
        options = setup.mqtt_options(site)
        self.lock = f"mqtt session {options.session}" if options else None
        self._driver = MqttDriver(sink, options, setup.mqtt_profiles(site)) if options else None
        self._owned, self._lost = asyncio.Event(), asyncio.Event()
        if driver := self._driver:
            metrics.follow_broker(driver, self._owned.is_set)

    @property
    def subscribed(self) -> bool:
        return self._driver is not None and self._driver.subscribed

    def follow(self, standing: Ownership) -> None:
        if self.lock in standing.owned:
            self._owned.set()
        elif self._owned.is_set():
            log.warning("leaving the MQTT session to another daemon")
            self._owned.clear()
            self._lost.set()

    async def run(self) -> None:
        while True:
            await self._owned.wait()
            assert self._driver
            self._lost.clear()
            tasks = asyncio.create_task(self._driver.run()), asyncio.create_task(self._lost.wait())
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
