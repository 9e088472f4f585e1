"""Turns the meter list into the rows and gateways that the polled drivers take."""

import logging
from collections import defaultdict
from decimal import Decimal

import polars as pl

from santulan.calc.metering.master import Master
from santulan.kinds.master import RATIO_PLACES
from santulan.kinds.protocols import POLLED, PROTOCOLS
from santulan_drivers.polled.address import BusAddress
from santulan_drivers.polled.meter import MeterRow

log = logging.getLogger(__name__)


def polled_meters(master: Master) -> list[tuple[MeterRow, str | None]]:
    """List each dated row of a polled meter, with its collector. The rows that serve longest come last."""
    capacity = pl.col("capacity_kw")
    capacities = master.points.group_by("point").agg(pl.when(~capacity.has_nulls()).then(capacity.max()).alias("kw"))
    rows = master.meters.filter(pl.col("driver").is_in(POLLED)).join(capacities, on="point", how="left")
    ordered = rows.sort("valid_to", "valid_from", "meter", nulls_last=[True, False, False])
    return [
        (
            MeterRow(
                *(row[name] for name in ("meter", "address", "unit", "profile", "serial")),
                ratio=Decimal(row["ct_ratio_e7"] * row["pt_ratio_e7"]).scaleb(-2 * RATIO_PLACES),  # type: ignore[misc]
                capacity_kw=row["kw"],
                valid_from=row["valid_from"],
                valid_to=row["valid_to"],
                record_minutes=row["record_minutes"],
                pt_ratio=Decimal(row["pt_ratio_e7"]).scaleb(-RATIO_PLACES),
                driver=row["driver"],
            ),
            row["collector"],
        )
        for row in ordered.iter_rows(named=True)
    ]


def address_classes() -> dict[str | None, type[BusAddress]]:
    """Give each polled protocol's kind of address, by the protocol's name."""
    return {protocol.name: protocol.rows_module().Address for protocol in PROTOCOLS if protocol.polled}


def gateways(master: Master, collector: str | None) -> dict[str, list[MeterRow]]:
    """Group this collector's meters by the name of their gateway's lock. A gateway has only one collector."""
    buses: dict[str, list[tuple[MeterRow, str | None]]] = defaultdict(list)
    addresses = address_classes()
    for meter, own in polled_meters(master):
        buses[f"gateway {addresses[meter.driver].parse(meter.address).bus_name(own)}"].append((meter, own))
    for name, rows in buses.items():
        if len({own for meter, own in rows if meter.valid_to is None}) > 1:
            log.warning(
                "the meters of %s name several collectors: %s polls them all", name, rows[-1][1] or "the unnamed one"
            )
    return {name: [meter for meter, _ in rows] for name, rows in buses.items() if rows[-1][1] == collector}
