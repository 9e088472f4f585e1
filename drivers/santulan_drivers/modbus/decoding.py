"""Exact values from the bytes of registers."""

import math
import struct
from fractions import Fraction

from santulan_drivers.modbus.profile import Order, Register

Count = int | Fraction  # What a register holds, before its scale. A float is taken at its exact value.

_FLOATS = {"float32": (">f", 24), "float64": (">d", 53)}  # The format, and the bits of the significand.


class Decoder:
    """Reads one value from a reply or record whose first register is `origin`."""

    def __init__(self, register: Register, origin: int = 0) -> None:
        first = 2 * (register.address - origin)
        self.span = slice(first, first + 2 * register.width)
        self._order, self._missing = register.order, register.missing
        self._signed, self._float = register.type.startswith("int"), _FLOATS.get(register.type)
        self._ascii = register.type == "ascii"
        self._ten_thousands = register.type.startswith("mod10k")  # Each word holds four decimal digits.
        self._times, self._over = (register.scale * 1000).as_integer_ratio()

    def count(self, data: bytes) -> Count | None:
        """Return the register's count, or None if the meter says that it has no value."""
        raw = data[self.span] if self._order == "ABCD" else _most_significant_first(data[self.span], self._order)
        if self._float is None:
            whole = int.from_bytes(raw, signed=self._signed)
            if self._ten_thousands and whole != self._missing:
                words = struct.unpack(f">{len(raw) // 2}H", raw)
                return sum(word * 10_000**place for place, word in enumerate(reversed(words)))
            return None if whole == self._missing else whole
        (number,) = struct.unpack(self._float[0], raw)
        return Fraction(number) if math.isfinite(number) and number != self._missing else None

    def milli(self, count: Count) -> int:
        """A count in thousandths of its unit (mWh, mHz, V), rounded half away from zero."""
        over = count.denominator * self._over
        size = (2 * abs(count.numerator) * self._times + over) // (2 * over)
        return -size if count < 0 else size

    def value(self, data: bytes) -> int | None:
        """Return the value in thousandths of its unit."""
        count = self.count(data)
        if type(count) is int and self._over == 1:
            return count * self._times
        return None if count is None else self.milli(count)

    def text(self, data: bytes) -> str:
        """A serial number, whether the meter keeps it as characters or as a number."""
        if not self._ascii:
            return str(self.count(data))
        raw = _most_significant_first(data[self.span], self._order).strip(b"\0 ")
        return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in raw)

    def step(self, count: Count) -> Count:
        """Return the least by which the register can rise from this count."""
        if self._float is None:
            return 1
        return Fraction(2) ** (math.frexp(count)[1] - self._float[1]) if count else 0


def _most_significant_first(raw: bytes, order: Order) -> bytes:
    if order in ("CDAB", "DCBA"):
        raw = raw[::-1]
    if order in ("CDAB", "BADC"):
        raw = bytes(raw[index ^ 1] for index in range(len(raw)))
    return raw
