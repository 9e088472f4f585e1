"""Writes COSEM data, and reads the few parts of a request that a meter needs."""

import struct
from collections.abc import Sequence
from datetime import datetime

from santulan_simulators.source import IST

NULL = b"\0"
NO_DEVIATION = -0x8000


def sized(content: bytes) -> bytes:
    return _count(len(content)) + content


def unsized(data: bytes, at: int) -> tuple[bytes, int]:
    """Return the content whose length is written at this place, and the place after it."""
    size, at = data[at], at + 1
    if size & 0x80:
        size, at = int.from_bytes(data[at : at + size - 0x80]), at + size - 0x80
    return data[at : at + size], at + size


def _count(count: int) -> bytes:
    width = (count.bit_length() + 7) // 8
    return bytes([count]) if count < 0x80 else bytes([0x80 + width]) + count.to_bytes(width)


def array(items: Sequence[bytes]) -> bytes:
    return b"\x01" + _count(len(items)) + b"".join(items)


def structure(*fields: bytes) -> bytes:
    return b"\x02" + _count(len(fields)) + b"".join(fields)


def octets(content: bytes) -> bytes:
    return b"\x09" + sized(content)


def text(words: str) -> bytes:
    return b"\x0a" + sized(words.encode("ascii", "replace"))


def integer(value: int | None) -> bytes:
    """Write the narrowest of three types that holds the value."""
    if value is None:
        return NULL
    if 0 <= value < 1 << 32:
        return struct.pack(">BH", 18, value) if value < 1 << 16 else struct.pack(">BI", 6, value)
    return struct.pack(">Bq", 20, value)


def float32(value: float | None) -> bytes:
    return NULL if value is None else struct.pack(">Bf", 23, value)


def obis(code: str) -> bytes:
    return bytes(int(part) for part in code.split("."))


def column(class_id: int, code: str, attribute: int = 2) -> bytes:
    return structure(integer(class_id), octets(obis(code)), bytes([15, attribute]), integer(0))


def scaler(exponent: int, unit: int) -> bytes:
    return structure(struct.pack(">Bb", 15, exponent), bytes([22, unit]))


def stamp(moment: datetime, deviation: int) -> bytes:
    local = moment.astimezone(IST)
    fields = local.year, local.month, local.day, local.isoweekday(), local.hour, local.minute, local.second
    return struct.pack(">BBHBBBBBBBhB", 9, 12, *fields, 0, deviation, 0)


def selected_range(selection: bytes) -> tuple[datetime, datetime] | None:
    """Read the two ends of a selection by range as Indian times. Return None for any other selection."""
    if selection[:3] != b"\x01\x02\x04" or selection[21:23] != b"\x09\x0c" or selection[35:37] != b"\x09\x0c":
        return None
    ends = (struct.unpack_from(">HBBxBBB", selection, at) for at in (23, 37))
    first, last = (datetime(*fields[:5], fields[5] % 255, tzinfo=IST) for fields in ends)  # type: ignore[misc]
    return first, last
