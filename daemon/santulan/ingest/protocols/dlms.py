"""Collects from DLMS meters, and probes one."""

import asyncio

import polars as pl

from santulan.errors import Refusal
from santulan.ingest.collectors import PolledCollector, Probed
from santulan.ingest.metrics import Metrics
from santulan.site import Site
from santulan.tables import Table
from santulan_drivers.dlms.credentials import InvalidSecrets, Secrets
from santulan_drivers.dlms.driver import DlmsDriver
from santulan_drivers.dlms.probe import ProbedValue, probe
from santulan_drivers.dlms.profile import InvalidProfile, Profile, load_profiles
from santulan_drivers.polled.bus import OnPoll
from santulan_drivers.polled.meter import MeterRow
from santulan_drivers.readings import Sink


def _profiles_and_secrets(site: Site) -> tuple[dict[str, Profile], Secrets]:
    given = site.settings.dlms
    password = given.password.get_secret_value() if given.password else None
    try:
        return load_profiles(site.home / "profiles" / "dlms"), Secrets(site.home / given.secrets_file, password)
    except (InvalidProfile, InvalidSecrets) as error:
        raise Refusal(str(error)) from None


class DlmsCollector(PolledCollector):
    name = "dlms"

    def __init__(self, site: Site, sink: Sink, metrics: Metrics) -> None:
        super().__init__(site, sink, metrics)
        self._profiles, self._secrets = _profiles_and_secrets(site)

    def make_driver(self, site: Site, sink: Sink, on_poll: OnPoll) -> DlmsDriver:
        waits = site.settings.dlms.model_dump(include={"poll_seconds", "timeout_seconds"})
        return DlmsDriver(sink, self._profiles, self._secrets, now=site.now, on_poll=on_poll, **waits)

    @classmethod
    def probe(cls, site: Site, row: MeterRow) -> Probed:
        timeout_seconds = site.settings.dlms.timeout_seconds
        seen = asyncio.run(probe(row, *_profiles_and_secrets(site), timeout_seconds=timeout_seconds, now=site.now))
        rows = pl.DataFrame(seen.values, dict.fromkeys(ProbedValue._fields, pl.String), orient="row")
        title = f"{row.meter} at {seen.address}" + ("" if row.unit is None else f", unit {row.unit}")
        footer = [("Serial number", seen.serial), ("Clock ahead by, seconds", seen.clock_offset_seconds)]
        return Probed(Table("probe", title, rows, footer=footer, notes=seen.notes), seen.serial_matches is False)


COLLECTOR = DlmsCollector
