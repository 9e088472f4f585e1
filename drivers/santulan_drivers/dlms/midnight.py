"""Reads the running totals that a meter keeps at each midnight."""

from contextlib import suppress
from datetime import datetime, time, timedelta

from santulan_drivers.dlms.columns import VARH, WH, Term, read_log_shape, read_scalers, rounded, total
from santulan_drivers.dlms.data import INDIAN_DEVIATIONS
from santulan_drivers.dlms.profile import Profile
from santulan_drivers.dlms.ranges import RangeReader, Row
from santulan_drivers.dlms.session import PROFILE, Session
from santulan_drivers.polled.meter import IST
from santulan_drivers.readings import MidnightRegisters

DAY = timedelta(days=1)
_UNIT_OF = {"forward_wh": WH, "reverse_wh": WH, "net_wh": WH, "reactive_high_varh": VARH, "reactive_low_varh": VARH}


def midnight_before(moment: datetime) -> datetime:
    return datetime.combine(moment.astimezone(IST).date(), time(), IST)


async def read_midnights(
    session: Session,
    ranges: RangeReader,
    profile: Profile,
    meter: str,
    span: tuple[datetime, datetime],
    trusted_deviation: int | None,
) -> list[MidnightRegisters] | None:
    """Read the registers of the midnights in a span, both ends included. Return None if there is no daily log."""
    daily, (first, last) = profile.midnight, span
    log = await read_log_shape(session, daily.log) if daily.read else None
    # Some models keep a second interval log under this code.
    if log is None or await session.get_optional(PROFILE, log.obis, 4) not in (None, 0, DAY // timedelta(seconds=1)):
        return None
    codes = {name: log.choose(getattr(daily, name)) for name in _UNIT_OF}
    wanted = [code for own in codes.values() for code in own]
    scalers = await read_scalers(session, log, wanted, daily.scaler_logs, profile.scalers)
    terms: dict[str, list[Term]] = {name: [] for name in codes}
    for name, own in codes.items():
        with suppress(ValueError):  # A register that cannot be scaled stays blank.
            terms[name] = log.terms(own, scalers, _UNIT_OF[name])
    rows: dict[datetime, Row] = {}
    since = first
    while since < last:  # A reply may be cut short.
        found = (await ranges.read(session, log, DAY, since, last)).rows
        rows = {row.stamp: row for row in reversed(found) if first <= row.stamp <= last} | rows
        if (newest := max(rows, default=since)) == since:
            break
        since = newest
    registers = (
        _registers(meter, row, terms)
        for stamp, row in sorted(rows.items())
        if stamp == midnight_before(stamp) and row.deviation in (*INDIAN_DEVIATIONS, trusted_deviation)
    )
    return [each for each in registers if any(value is not None for value in each[2:])]


def _registers(meter: str, row: Row, terms: dict[str, list[Term]]) -> MidnightRegisters:
    forward, reverse, net, high, low = (total(own, row.cells) for own in terms.values())
    energy = net if forward is None or reverse is None else forward - reverse
    values = (None if value is None else rounded(value) for value in (energy, high, low))
    return MidnightRegisters(meter, row.stamp.date(), *values)
