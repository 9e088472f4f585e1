"""Turns a site's settings, profiles and master data into what the drivers take."""

import logging
from collections import defaultdict
from decimal import Decimal

import polars as pl

from santulan.calc.metering.master import Master
from santulan.errors import Refusal
from santulan.kinds.master import RATIO_PLACES
from santulan.site import Site
from santulan_drivers.modbus import profile as modbus
from santulan_drivers.modbus.address import parse_address
from santulan_drivers.modbus.meter import ModbusMeter
from santulan_drivers.mqtt import profiles as mqtt
from santulan_drivers.mqtt.options import InvalidSetup, MqttOptions

log = logging.getLogger(__name__)


def modbus_profiles(site: Site) -> dict[str, modbus.Profile]:
    try:
        return modbus.load_profiles(site.home / "profiles" / "modbus")
    except modbus.InvalidProfile as error:
        raise Refusal(str(error)) from None


def mqtt_profiles(site: Site) -> mqtt.Profiles:
    try:
        return mqtt.load_profiles(site.home / "profiles" / "mqtt")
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


def modbus_meters(master: Master) -> list[tuple[ModbusMeter, str | None]]:
    """Each dated row of a Modbus meter, with its collector. Those that serve longest come last."""
    capacity = pl.col("capacity_kw")
    capacities = master.points.group_by("point").agg(pl.when(~capacity.has_nulls()).then(capacity.max()).alias("kw"))
    rows = master.meters.filter(pl.col("driver") == "modbus").join(capacities, on="point", how="left")
    ordered = rows.sort("valid_to", "valid_from", "meter", nulls_last=[True, False, False])
    return [
        (
            ModbusMeter(
                *(row[name] for name in ("meter", "address", "unit", "profile", "serial")),
                ratio=Decimal(row["ct_ratio_e7"] * row["pt_ratio_e7"]).scaleb(-2 * RATIO_PLACES),  # type: ignore[misc]
                capacity_kw=row["kw"],
                valid_from=row["valid_from"],
                valid_to=row["valid_to"],
            ),
            row["collector"],
        )
        for row in ordered.iter_rows(named=True)
    ]


def gateways(master: Master, collector: str | None) -> dict[str, list[ModbusMeter]]:
    """This collector's meters, by the name of their gateway's lock. A gateway is never split between collectors."""
    buses: dict[str, list[tuple[ModbusMeter, str | None]]] = defaultdict(list)
    for meter, own in modbus_meters(master):
        address = parse_address(meter.address)
        # The same device path on two collectors' machines is two serial lines.
        line = f"{address.host} of {own or ''}" if address.framing == "serial" else f"{address.host}:{address.port}"
        buses[f"gateway {line}"].append((meter, own))
    for name, rows in buses.items():
        if len({own for meter, own in rows if meter.valid_to is None}) > 1:
            log.warning(
                "the meters of %s name several collectors: %s polls them all", name, rows[-1][1] or "the unnamed one"
            )
    return {name: [meter for meter, _ in rows] for name, rows in buses.items() if rows[-1][1] == collector}
