"""Reads a meter's event logs, and names the events of IS 15959."""

from datetime import datetime
from typing import NamedTuple

from santulan_drivers.dlms.columns import read_log_shape
from santulan_drivers.dlms.ranges import read_whole, stamp_rows
from santulan_drivers.dlms.session import TEMPORARY_REFUSALS, Refused, Session
from santulan_drivers.polled.meter import ist

# The odd code begins a condition, and the next code ends it.
_CONDITIONS = {
    1: "r_voltage_missing",
    3: "y_voltage_missing",
    5: "b_voltage_missing",
    7: "voltage_high",
    9: "voltage_low",
    11: "voltage_unbalanced",
    51: "r_current_reversed",
    53: "y_current_reversed",
    55: "b_current_reversed",
    57: "r_ct_open",
    59: "y_ct_open",
    61: "b_ct_open",
    63: "current_unbalanced",
    65: "ct_bypassed",
    67: "current_high",
    101: "power_failure",
    201: "magnet",
    203: "neutral_disturbed",
    205: "low_power_factor",
    301: "load_disconnected",
}
_MOMENTS = {
    151: "clock_set",
    152: "demand_period_changed",
    153: "record_length_changed",
    154: "billing_date_changed",
    155: "calendar_changed",
    156: "bus_address_changed",
    251: "cover_opened",
}


class LoggedEvent(NamedTuple):
    at: datetime
    kind: str
    detail: str


def name_event(code: int, at: datetime) -> LoggedEvent:
    if code in _CONDITIONS:
        kind, happened = _CONDITIONS[code], "began"
    elif code - 1 in _CONDITIONS:
        kind, happened = _CONDITIONS[code - 1], "ended"
    else:
        kind, happened = _MOMENTS.get(code, f"meter_event_{code}"), "happened"
    return LoggedEvent(at, kind, f"the meter logged that it {happened} at {ist(at)} (event {code})")


async def read_event_log(session: Session, number: int) -> list[LoggedEvent]:
    """Read one log whole, because many meters cannot select events by time. A log that is absent is empty."""
    log = await read_log_shape(session, f"0.0.99.98.{number}.255")
    place = log and next((at for code, at in log.places.items() if code.startswith("0.0.96.11.")), None)
    if log is None or place is None:
        return []
    try:
        rows = stamp_rows(await read_whole(session, log), log, None).rows
    except Refused as refusal:
        if refusal.code in TEMPORARY_REFUSALS:
            raise
        return []
    return [name_event(code, row.stamp) for row in rows if isinstance(code := row.cells[place], int) and code]
