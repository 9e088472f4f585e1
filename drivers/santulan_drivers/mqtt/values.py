"""Reads a payload's numbers and stamps exactly."""

import re
import struct
from datetime import UTC, datetime, timedelta
from decimal import MAX_EMAX, MIN_EMIN, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal, Inexact
from functools import lru_cache

from santulan_drivers.mqtt.fields import Unusable, member, shown
from santulan_drivers.mqtt.profiles import Column, Time

_BLOCK, _SHORTEST_RECORD = timedelta(minutes=15), timedelta(minutes=5)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST, _LATEST = datetime(1990, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
_MICROSECONDS = {"epoch-seconds": 10**6, "epoch-milliseconds": 10**3}
_NUMBER = re.compile(r"[-+]?\d{1,30}(\.\d{1,30})?([eE][-+]?\d{1,3})?", re.ASCII)
_ISO_MIDNIGHT = re.compile(r"(?<=\d[T ])24(?=:?00)")
_NOISY_DIGITS, _DOUBLE_DIGITS = 10, 17  # A binary float's noise starts after the first, and ends by the second.
_NOISE_MILLI = Decimal("0.01")
_LARGEST_LEVEL = Decimal(2**31)
_multiply = Context(prec=100, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[Inexact]).multiply


def thousandths(block: object, column: Column, meter: str, strict: bool) -> int | None:
    """Read a quantity. Unless `strict`, an impossible frequency or voltage is left for the sink to blank."""
    name, field, to_milli, low, high, limits, rounds, absent = column
    value = block.get(field) if type(block) is dict else None
    if type(value) is not Decimal:
        value = number(block, field, meter) if field else None
    if value is None or value in absent:
        if limits.required:
            raise Unusable(f"{field} is missing")
        return None
    try:
        exact = _multiply(value, to_milli)
    except Inexact:
        raise Unusable(f"{field} has too many digits") from None
    if not low <= exact <= high:
        if not strict and name in ("frequency_hz", "voltage_kv"):
            return int(max(-_LARGEST_LEVEL, min(exact, _LARGEST_LEVEL))) or None
        if -_NOISE_MILLI < exact < 0 == low and _is_noise(value, exact, 0):
            return 0
        raise Unusable(f"{field} is {shown(value)}: {name} must be from {limits.low} to {limits.high}")
    whole = int(exact)
    if whole == exact:
        return whole
    nearest = int(exact.to_integral_value(ROUND_HALF_UP))
    if limits.floor and not rounds:
        noise = len(value.as_tuple().digits) <= _DOUBLE_DIGITS and _is_noise(value, exact, nearest, column)
        return nearest if noise else int(exact.to_integral_value(ROUND_FLOOR))
    if rounds or _is_noise(value, exact, nearest):
        return nearest
    raise Unusable(f"{field} is {shown(value)}: {name} has at most 3 decimals, unless the profile says to round")


def _is_noise(value: Decimal, exact: Decimal, nearest: int, floored: Column | None = None) -> bool:
    """Say whether the digits past the thousandths come from a binary float, as in 20.131999999999998."""
    if len(value.as_tuple().digits) < _NOISY_DIGITS:
        return False
    if abs(exact - nearest) <= _NOISE_MILLI:
        return True
    # A 32-bit float that was printed as a 64-bit one. A frequency is rounded up only to the value that it stood for.
    return _as_float32(value if floored is None else nearest / floored.to_milli) == float(value)


def _as_float32(value: Decimal) -> float:
    return float(struct.unpack("f", struct.pack("f", float(value)))[0])


def number(block: object, field: str, meter: str) -> Decimal | None:
    """Read a number that may be nested, quoted or not there."""
    value = member(block, field, meter)
    if value is None or isinstance(value, Decimal):
        return value
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return Decimal(value)
    raise Unusable(f"{field} is {shown(value)}, not a number")


@lru_cache(maxsize=4096)  # A whole fleet sends the same few stamps.
def record_start(stamp: str, time: Time) -> datetime:
    """Return the start of a 15-minute record with this stamp. The sink allows for shorter ones."""
    return moment(stamp, time) - _BLOCK if time.marks == "end" else moment(stamp, time)


def moment(stamp: str, time: Time) -> datetime:
    try:
        found = _parsed(stamp, time)
    except (ValueError, ArithmeticError):
        form = "2025-07-28T00:15:00+05:30" if time.form == "iso" else time.form
        raise Unusable(f"{time.field} is {shown(stamp)}, not a time in the form {form}") from None
    if found.tzinfo is None:
        raise Unusable(f"{time.field} is {shown(stamp)}, with no zone: add one, or set utc_offset in a profile")
    if not _EARLIEST <= found < _LATEST:
        raise Unusable(f"{time.field} is {shown(stamp)}, not from {_EARLIEST.year} to {_LATEST.year - 1}")
    tolerance = timedelta(seconds=time.tolerance_seconds)
    past = (found + tolerance - _EPOCH) % _SHORTEST_RECORD
    return found + tolerance - past if past <= 2 * tolerance else found


def _parsed(stamp: str, time: Time) -> datetime:
    if time.form in _MICROSECONDS:
        if not _NUMBER.fullmatch(stamp):
            raise ValueError(stamp)
        return _EPOCH + timedelta(microseconds=int(_multiply(Decimal(stamp), _MICROSECONDS[time.form])))
    if time.form == "iso" and len(stamp) <= len("2025-07-28"):
        raise ValueError(stamp)
    try:
        found = _from_text(stamp, time.form)
    except ValueError:  # 24:00 is the midnight that ends its day.
        iso = time.form == "iso"
        found = _from_text(_ISO_MIDNIGHT.sub("00", stamp, 1) if iso else stamp, time.form.replace("%H", "24"))
        if found.minute or found.second or found.microsecond:
            raise
        found += timedelta(days=1)
    return found if found.tzinfo else found.replace(tzinfo=time.zone)


def _from_text(stamp: str, form: str) -> datetime:
    return datetime.fromisoformat(stamp) if form == "iso" else datetime.strptime(stamp, form)  # noqa: DTZ007
