"""Decodes COSEM data (A-XDR), OBIS codes and time stamps. Any bytes give a value or a BadReply, quickly."""

import math
import struct
from datetime import datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from santulan_drivers.polled.faults import BadReply
from santulan_drivers.polled.meter import IST

# An array and a structure both become a list, and every kind of string becomes bytes.
Value: TypeAlias = "int | Fraction | bytes | list[Value] | None"

UNSPECIFIED = -0x8000  # As a stamp's deviation from UTC.
# The standard makes Indian time -330, but Indian meters send +330.
INDIAN_DEVIATIONS = (330, -330, UNSPECIFIED)

_NULL, _ARRAY, _STRUCTURE, _BIT_STRING, _DONT_CARE = 0, 1, 2, 4, 255
_STRINGS = (9, 10, 12)
_INTEGERS = {
    tag: struct.Struct(">" + code)
    for tag, code in {3: "B", 5: "i", 6: "I", 15: "b", 16: "h", 17: "B", 18: "H", 20: "q", 21: "Q", 22: "B"}.items()
}
_FLOATS = {23: struct.Struct(">f"), 24: struct.Struct(">d")}
_FIXED_STRINGS = {13: 1, 25: 12, 26: 5, 27: 4}  # BCD, date and time, date, time.
_DEEPEST = 8
_MOST_FIELDS = 1000  # Only the rows of a log, which `decode_rows` takes, may be more.
_MOST_ROWS = 200_000
_STAMP = struct.Struct(">HBBBBBBBhB")


class CutShort(BadReply):
    def __init__(self) -> None:
        super().__init__("the reply ends in the middle of a value")


class Stamp(NamedTuple):
    moment: datetime  # The date and time fields, read as Indian time whatever the deviation says.
    deviation: int
    doubtful: bool  # The meter itself marks the time as invalid or doubtful.


def read_length(data: bytes, at: int) -> tuple[int, int]:
    """Return the length that starts at this place, and the place after it."""
    if at >= len(data):
        raise CutShort
    if data[at] < 0x80:
        return data[at], at + 1
    if not 1 <= (size := data[at] & 0x7F) <= 4:
        raise BadReply("the reply holds an impossible length")
    if at + size >= len(data):
        raise CutShort
    return int.from_bytes(data[at + 1 : at + 1 + size]), at + 1 + size


def read_string(data: bytes, at: int) -> tuple[bytes, int]:
    """Return the bytes that follow a length, and the place after them."""
    return _take(data, *read_length(data, at))


def with_length(content: bytes) -> bytes:
    size = len(content)
    return (bytes([size]) if size < 0x80 else bytes([0x81, size])) + content


def decode(data: bytes) -> Value:
    return _value(data, 0, 0)[0]


def decode_rows(data: bytes) -> list[tuple[Value, bytes]]:
    """Give each row of a log with its own bytes. A reply that was cut short gives the rows that are whole."""
    if data[:1] in (b"", bytes([_NULL])):
        return []
    if data[0] != _ARRAY:
        raise BadReply("the log is not an array of rows")
    count, at = read_length(data, 1)
    if count > _MOST_ROWS:
        raise BadReply(f"the log claims {count} rows")
    rows: list[tuple[Value, bytes]] = []
    for _ in range(count):
        try:
            row, end = _value(data, at, 1)
        except CutShort:
            if rows:
                break
            raise
        rows.append((row, data[at:end]))
        at = end
    return rows


def _take(data: bytes, size: int, at: int) -> tuple[bytes, int]:
    if at + size > len(data):
        raise CutShort
    return data[at : at + size], at + size


def _value(data: bytes, at: int, depth: int) -> tuple[Value, int]:
    try:
        tag, at = data[at], at + 1
        if form := _INTEGERS.get(tag):
            return form.unpack_from(data, at)[0], at + form.size
        if form := _FLOATS.get(tag):  # A Fraction holds a binary float exactly.
            (number,) = form.unpack_from(data, at)
            return Fraction(number) if math.isfinite(number) else None, at + form.size
    except (IndexError, struct.error):
        raise CutShort from None
    if tag in (_ARRAY, _STRUCTURE):
        count, at = read_length(data, at)
        if depth >= _DEEPEST or count > _MOST_FIELDS:
            raise BadReply("the reply holds a list that is too long or too deeply nested")
        items = []
        for _ in range(count):
            item, at = _value(data, at, depth + 1)
            items.append(item)
        return items, at
    if tag in _STRINGS:
        return read_string(data, at)
    if tag in (_NULL, _DONT_CARE):
        return None, at
    if tag == _BIT_STRING:
        bits, at = read_length(data, at)
        return _take(data, (bits + 7) // 8, at)
    if tag in _FIXED_STRINGS:
        return _take(data, _FIXED_STRINGS[tag], at)
    raise BadReply(f"the reply holds data of type {tag}, which the driver does not read")


@lru_cache(maxsize=1024)
def obis_bytes(code: str) -> bytes:
    return bytes(map(int, code.split(".")))


def obis_text(code: bytes) -> str:
    return ".".join(map(str, code))


def as_text(value: Value) -> str | None:
    """Show a name-plate value, which meters give as text or as a number."""
    if isinstance(value, bytes):
        text = value.strip(b"\0 ").decode("latin-1")
        return (text if text.isascii() and text.isprintable() else value.hex().upper()) or None
    return None if value is None or isinstance(value, list) else str(value)


def decode_stamp(value: Value) -> Stamp | None:
    """Return None unless the value is a whole date and time."""
    if not isinstance(value, bytes) or len(value) != _STAMP.size:
        return None
    year, month, day, _, hour, minute, second, _, deviation, status = _STAMP.unpack(value)
    second = 0 if second == 0xFF else second
    if not (1900 <= year <= 2999 and ((hour < 24 and minute < 60 and second < 60) or value[5:7] == b"\x18\0")):
        return None
    try:
        moment = datetime(year, month, day, tzinfo=IST) + timedelta(0, hour * 3600 + minute * 60 + second)
    except ValueError:
        return None
    return Stamp(moment, deviation, status != 0xFF and bool(status & 0b11))


def encode_stamp(moment: datetime, deviation: int) -> bytes:
    local = moment.astimezone(IST)
    fields = local.year, local.month, local.day, 0xFF, local.hour, local.minute, local.second
    return b"\x09\x0c" + _STAMP.pack(*fields, 0, deviation, 0)
