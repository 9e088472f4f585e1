"""Collects from Modbus meters, and probes one."""

import asyncio
from decimal import Decimal
from typing import get_args

import polars as pl

from santulan.calc.metering.master import Master
from santulan.errors import Refusal
from santulan.ingest.collector_setup import polled_meters
from santulan.ingest.collectors import PolledCollector, Probed
from santulan.ingest.metrics import Metrics
from santulan.site import Site
from santulan.tables import Table
from santulan_drivers.modbus.driver import ModbusDriver
from santulan_drivers.modbus.probe import Probe, probe
from santulan_drivers.modbus.profile import DEFAULT_PROFILE, InvalidProfile, Order, Profile, load_profiles
from santulan_drivers.polled.bus import OnPoll
from santulan_drivers.polled.meter import MeterRow
from santulan_drivers.readings import Sink


def modbus_profiles(site: Site) -> dict[str, Profile]:
    try:
        return load_profiles(site.home / "profiles" / "modbus")
    except InvalidProfile as error:
        raise Refusal(str(error)) from None


def modbus_meters(master: Master) -> list[tuple[MeterRow, str | None]]:
    """List each dated row of a Modbus meter, with its collector."""
    return [(row, collector) for row, collector in polled_meters(master) if row.driver == ModbusCollector.name]


class ModbusCollector(PolledCollector):
    name = "modbus"

    def __init__(self, site: Site, sink: Sink, metrics: Metrics) -> None:
        super().__init__(site, sink, metrics)
        self._profiles = modbus_profiles(site)

    def make_driver(self, site: Site, sink: Sink, on_poll: OnPoll) -> ModbusDriver:
        given = site.settings.modbus
        return ModbusDriver(
            sink,
            self._profiles,
            now=site.now,
            poll_seconds=given.poll_seconds,
            timeout_seconds=given.timeout_seconds,
            on_poll=on_poll,
        )

    @classmethod
    def probe(cls, site: Site, row: MeterRow) -> Probed:
        profiles = modbus_profiles(site)
        if (profile := profiles.get(row.profile or DEFAULT_PROFILE)) is None:
            raise Refusal(f"{row.meter} has the profile {row.profile}, but the profiles are {', '.join(profiles)}")
        seen = asyncio.run(probe(row, profile, timeout_seconds=site.settings.modbus.timeout_seconds, now=site.now))
        return Probed(_table(seen), seen.serial_matches is False)


def _shown(value: Decimal | str | None) -> str | None:
    """A float read in the wrong order can have dozens of digits."""
    if isinstance(value, Decimal):
        return f"{value:f}" if len(f"{value:f}") <= 24 else f"{value:.9e}"
    return value


def _table(seen: Probe) -> Table:
    orders = get_args(Order)
    rows = [
        (
            *(value.name, str(value.address), " ".join(f"{word:04X}" for word in value.registers), value.order),
            *map(_shown, (value.value, *(value.by_order[order] for order in orders))),
        )
        for value in seen.values
    ]
    schema = dict.fromkeys(("name", "address", "registers", "order", "value", *orders), pl.String)
    footer = [("Serial number", seen.serial), ("Clock ahead by, seconds", seen.clock_offset_seconds)]
    title = f"{seen.meter} at {seen.address}, unit {seen.unit}"
    return Table("probe", title, pl.DataFrame(rows, schema, orient="row"), footer=footer, notes=seen.notes)


COLLECTOR = ModbusCollector
