"""One live read of a Modbus meter, as a table for whoever commissions it."""

import asyncio
from decimal import Decimal
from typing import NamedTuple, get_args

import polars as pl

from santulan.accounts.metering.load import load_master
from santulan.errors import Refusal
from santulan.ingest import collector_setup as setup
from santulan.site import Site
from santulan.tables import Table
from santulan_drivers.modbus.meter import ModbusMeter
from santulan_drivers.modbus.probe import ModbusFault, Probe, probe
from santulan_drivers.modbus.profile import DEFAULT_PROFILE, Order


class Probed(NamedTuple):
    table: Table
    wrong_meter: bool


def probe_meter(site: Site, name: str) -> Probed:
    meter, profiles = _row(site, name), setup.modbus_profiles(site)
    if (profile := profiles.get(meter.profile or DEFAULT_PROFILE)) is None:
        raise Refusal(f"{name} has the profile {meter.profile}, but the profiles are {', '.join(profiles)}")
    try:
        seen = asyncio.run(probe(meter, profile, timeout_seconds=site.settings.modbus.timeout_seconds, now=site.now))
    except (ValueError, ModbusFault) as error:
        raise Refusal(
            f"{name} at {meter.address} cannot be read: {error}. Check its address, unit and profile"
        ) from None
    return Probed(_table(seen), seen.serial_matches is False)


def _row(site: Site, name: str) -> ModbusMeter:
    """The row in force, else the last: a meter is commissioned before its date."""
    with site.database.snapshot() as connection:
        master = load_master(connection)
    if name not in master.meters["meter"]:
        raise Refusal(f"{name} is not among the meters: correct it, or import meters first")
    rows = [meter for meter, _ in setup.modbus_meters(master) if meter.meter == name]
    if not rows:
        raise Refusal(
            f"{name} is not a Modbus meter, so it cannot be asked: see `santulan status` for what it has sent"
        )
    return next((row for row in rows if row.covers(site.now())), rows[-1])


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
