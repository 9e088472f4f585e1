"""Reads a meter's name plate and clock."""

from collections.abc import Callable
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from santulan_drivers.dlms.columns import CLOCK_OBIS
from santulan_drivers.dlms.data import Stamp, as_text, decode_stamp
from santulan_drivers.dlms.session import CLOCK, DATA, Session
from santulan_drivers.polled.meter import MeterRow, clock_offset_seconds

SERIAL = "0.0.96.1.0.255"
CT_RATIO, PT_RATIO, METER_TYPE = "1.0.0.4.2.255", "1.0.0.4.3.255", "0.0.94.91.9.255"
NAME_PLATE = {
    "serial": SERIAL,
    "maker": "0.0.96.1.1.255",
    "device_name": "0.0.42.0.0.255",
    "firmware": "1.0.0.2.0.255",
    "year": "0.0.96.1.4.255",
    "category": "0.0.94.91.11.255",
    "meter_type": METER_TYPE,
    "internal_ct_ratio": CT_RATIO,
    "internal_pt_ratio": PT_RATIO,
}
_WIRES = {"0": 3, "1": 4}


class MeterTime(NamedTuple):
    stamp: Stamp
    read_at: datetime  # By the driver's clock.
    offset_seconds: int  # Positive when the meter is ahead.


async def read_text(session: Session, obis: str) -> str | None:
    return as_text(await session.get_optional(DATA, obis))


async def read_clock(session: Session, now: Callable[[], datetime]) -> MeterTime | None:
    asked = now()
    stamp, at = decode_stamp(await session.get_optional(CLOCK, CLOCK_OBIS)), now()
    return stamp and MeterTime(stamp, at, clock_offset_seconds(stamp.moment, asked, at))


async def read_wires(session: Session) -> int | None:
    return _WIRES.get(await read_text(session, METER_TYPE) or "")


async def ratios_counted_twice(session: Session, row: MeterRow) -> str | None:
    """Warn of a ratio that both the meter and the meter list apply."""
    listed = {"CT": (CT_RATIO, Fraction(row.ratio) / Fraction(row.pt_ratio)), "PT": (PT_RATIO, Fraction(row.pt_ratio))}
    twice = []
    for name, (obis, ratio) in listed.items():
        internal = await session.get_optional(DATA, obis)
        if ratio != 1 and isinstance(internal, int | Fraction) and internal > 1:
            twice.append(f"an internal {name} ratio of {float(internal):g}")
    if not twice:
        return None
    return f"the meter has {' and '.join(twice)}. If its values are already primary, its row's ratios count twice"
