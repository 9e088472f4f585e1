"""Collects from meters that publish to an MQTT broker."""

import asyncio
import logging

from santulan.errors import Refusal
from santulan.ingest.collectors import Collector, Ownership
from santulan.ingest.metrics import Metrics
from santulan.site import Site
from santulan_drivers.mqtt.driver import MqttDriver
from santulan_drivers.mqtt.options import InvalidSetup, MqttOptions
from santulan_drivers.mqtt.profiles import Profiles, load_profiles
from santulan_drivers.readings import Sink

log = logging.getLogger(__name__)


def mqtt_profiles(site: Site) -> Profiles:
    try:
        return load_profiles(site.home / "profiles" / "mqtt")
    except InvalidSetup as error:
        raise Refusal(str(error)) from None


def mqtt_options(site: Site) -> MqttOptions | None:
    """None where the site has no broker. Certificate paths are taken from the site folder."""
    given, name = site.settings.mqtt, site.settings.daemon.name
    if given.url is None:
        return None
    try:
        return MqttOptions(
            given.url.get_secret_value(),
            given.protocol,
            given.client_id or (f"santulan-{name}" if name and given.shared_group else None),
            given.shared_group,
            given.username,
            given.password.get_secret_value() if given.password else None,
            *(path and site.home / path for path in (given.ca_file, given.cert_file, given.key_file)),
        )
    except InvalidSetup as error:
        raise Refusal(str(error)) from None


class MqttCollector(Collector):
    """The MQTT driver, while this daemon owns the session. `lock` is None where the site has no broker."""

    def __init__(self, site: Site, sink: Sink, metrics: Metrics) -> None:
        options = mqtt_options(site)
        self.lock = f"mqtt session {options.session}" if options else None
        self._driver = MqttDriver(sink, options, mqtt_profiles(site)) if options else None
        self._owned, self._lost = asyncio.Event(), asyncio.Event()
        if driver := self._driver:
            metrics.follow_broker(driver, self._owned.is_set)

    @property
    def subscribed(self) -> bool:
        return self._driver is not None and self._driver.subscribed

    def why_not_ready(self, standing: Ownership) -> str | None:
        waiting = self.lock in standing.owned and not self.subscribed
        return "the broker has not acknowledged the subscription" if waiting else None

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


COLLECTOR = MqttCollector
