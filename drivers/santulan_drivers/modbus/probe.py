"""One live read of a meter, laid out for whoever commissions it."""

import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import get_args

from santulan_drivers.counting.bounds import units
from santulan_drivers.modbus.address import parse_address
from santulan_drivers.modbus.decoding import Decoder
from santulan_drivers.modbus.link import BadReply, Link, ModbusFault, NoReply
from santulan_drivers.modbus.meter import Layout, ModbusMeter, Snapshot, same_serial
from santulan_drivers.modbus.planning import Request, plan_records
from santulan_drivers.modbus.profile import QUANTITIES, Log, Order, Profile, Register
from santulan_drivers.modbus.quantities import Counts, Quantities

__all__ = ["ModbusFault", "Probe", "ProbedValue", "probe"]


@dataclass(frozen=True)
class ProbedValue:
    name: str  # The profile's key. Those of the newest record begin with "record.".
    address: int
    registers: tuple[int, ...]
    order: Order  # The one that the profile states.
    by_order: dict[Order, Decimal | str | None]  # Scaled to the unit in the name. None: the meter has no value.

    @property
    def value(self) -> Decimal | str | None:
        return self.by_order[self.order]


@dataclass(frozen=True)
class Probe:
    meter: str
    address: str
    unit: int
    read_at: datetime
    serial: str | None
    serial_matches: bool | None  # None unless both the meter and the meter list have one.
    clock: datetime | None
    clock_offset_seconds: int | None  # Positive when the meter is ahead.
    values: list[ProbedValue]
    notes: list[str]


async def probe(
    meter: ModbusMeter,
    profile: Profile,
    *,
    timeout_seconds: float = 3,
    now: Callable[[], datetime] = lambda: datetime.now(UTC),
) -> Probe:
    """Read the live registers and the newest record. Raises ValueError for a bad address or unit, or ModbusFault."""
    address, layout = parse_address(meter.address), Layout(profile)
    unit = profile.unit if meter.unit is None else meter.unit
    address.check_unit(unit)
    link, notes = Link(address, timeout_seconds), []
    try:
        seen, parts = await _snapshot(layout, link, unit, now), profile.live_parts()
        values = [
            _every_order(name, parts[name], data, request.address, 0)
            for request, data in zip(layout.requests, seen.replies, strict=True)
            for name in request.names
        ]
        notes += _derived_values(profile.registers, layout.live_quantities, seen.counts, meter)
        try:
            if profile.log:
                request, record = await _newest_record(link, unit, profile, profile.log, seen)
                values += [
                    _every_order(f"record.{name}", part, record, 0, request.address)
                    for name, part in profile.record_parts().items()
                ]
                counts = layout.record_counts(record, seen)
                notes += _derived_values(profile.log.record, layout.record_quantities, counts, meter)
        except BadReply as fault:
            notes.append(f"The newest record cannot be shown: {fault}.")
    finally:
        link.close()
    matches = same_serial(seen.serial, meter.serial) if meter.serial and seen.serial is not None else None
    offset = seen.clock_offset_seconds
    if matches is False:
        notes.append(f"The serial number is {seen.serial}, not {meter.serial}: the driver will not read this meter.")
    if offset is not None and abs(offset) > profile.clock.tolerance_seconds:
        notes.append(f"The clock is off by {offset:+d} s: set it, or check the profile's epoch and order.")
    return Probe(meter.meter, str(address), unit, seen.at, seen.serial, matches, seen.clock, offset, values, notes)


async def _snapshot(layout: Layout, link: Link, unit: int, now: Callable[[], datetime]) -> Snapshot:
    """Ask up to three times. The link waits longer each time for a gateway that is deaf just after connecting."""
    for _ in range(2):
        with suppress(NoReply):
            return await layout.snapshot(link, unit, now, None)
    return await layout.snapshot(link, unit, now, None)


def _derived_values(
    registers: dict[str, Register], quantities: Quantities, counts: Counts, meter: ModbusMeter
) -> list[str]:
    """Say what the driver makes of each value that is more than its own register."""
    values = zip(QUANTITIES, quantities.values(counts, meter.pt_ratio), strict=True)
    return [
        f"With its other registers and ratios, {name} is {units(value)}."
        for name, value in values
        if name in registers and registers[name].derived
    ]


async def _newest_record(link: Link, unit: int, profile: Profile, log: Log, seen: Snapshot) -> tuple[Request, bytes]:
    """Read without the driver's checks, which a wrong order in the profile would fail."""
    if (written := int(seen.counts["records_written"] or 0)) <= 0:
        raise BadReply("the meter has written none")
    request = plan_records(log, profile.quirks, written - 1, written)
    return request, await link.read(unit, profile, request)


def _every_order(name: str, register: Register, data: bytes, origin: int, base: int) -> ProbedValue:
    by_order: dict[Order, Decimal | str | None] = {}
    for order in get_args(Order):
        decoder = Decoder(register.model_copy(update={"order": order}), origin)
        if name == "serial":
            by_order[order] = decoder.text(data)
        else:
            count = decoder.count(data)
            by_order[order] = None if count is None else count.numerator * register.scale / count.denominator
    raw = struct.unpack(f">{register.width}H", data[decoder.span])
    return ProbedValue(name, base + register.address, raw, register.order, by_order)
