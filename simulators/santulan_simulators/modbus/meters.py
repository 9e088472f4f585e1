"""The registers of a simulated meter, laid out as docs/modbus.md describes."""

import struct
from abc import ABC, abstractmethod
from datetime import datetime, timedelta

from santulan_simulators.clock import Clock
from santulan_simulators.modbus.faults import Faults
from santulan_simulators.source import BLOCK, Block, Source, record

LOG_ADDRESS, LOG_DEPTH, RECORD_REGISTERS = 1000, 2688, 23
ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2
_TICK = timedelta(microseconds=1)
_NO_16, _NO_32, _NO_64 = 0xFFFF, 0xFFFF_FFFF, -1


class _Format:
    """Packs values as the meter's word and byte order has them."""

    def __init__(self, codes: str) -> None:
        self._codes, self._whole = codes, struct.Struct(">" + codes)

    def pack(self, order: str, *values: float) -> bytes:
        if order == "ABCD":
            return self._whole.pack(*values)
        packed = b""
        for code, value in zip(self._codes, values, strict=True):
            raw = struct.pack(">" + code, value)
            words = [raw[at : at + 2] for at in range(0, len(raw), 2)]
            if order in ("CDAB", "DCBA"):
                words.reverse()
            packed += b"".join(word[::-1] if order in ("BADC", "DCBA") else word for word in words)
        return packed


_HEADER, _RECORD = _Format("II"), _Format("IIqqqqHI")
_TOTALS, _FLOAT_TOTALS = _Format("IqqqqHI"), _Format("IfIfIfIfIHI")


def _or(value: int | None, missing: int) -> int:
    return missing if value is None else value


def _mains(block: Block | None) -> tuple[int, int]:
    return (_or(block.frequency_millihz, _NO_16), _or(block.voltage_v, _NO_32)) if block else (_NO_16, _NO_32)


def _cut(image: bytes, address: int, count: int) -> bytes | None:
    return image[2 * address : 2 * (address + count)] if 2 * (address + count) <= len(image) else None


class Meter(ABC):
    function: int  # The one Modbus function that it answers.

    def __init__(self, name: str, source: Source, clock: Clock) -> None:
        self.name, self.faults = name, Faults()
        self._source, self._clock = source, clock

    @abstractmethod
    def read(self, address: int, count: int) -> bytes | None:
        """Return the registers' bytes, or None if any of them does not exist."""

    def answer(self, function: int, address: int, count: int) -> bytes | int:
        """Return the registers' bytes, or the code of an exception."""
        if function != self.function:
            return ILLEGAL_FUNCTION
        data = self.read(address, count)
        return _ILLEGAL_ADDRESS if data is None else data

    def _serial(self) -> bytes:
        return (self.faults.serial or self.name).encode("ascii", "replace")[:32].ljust(32, b"\0")


class LoadProfileMeter(Meter):
    """Closes a record when its own clock passes the end of a block. Records are made when asked for, not kept."""

    function = 3

    def __init__(self, name: str, source: Source, clock: Clock, record_minutes: int = 15) -> None:
        super().__init__(name, source, clock)
        self.record_minutes = record_minutes

    def read(self, address: int, count: int) -> bytes | None:
        now = self._clock.now() + self.faults.clock_offset
        first = self.faults.cleared_at or self._source.start
        length = timedelta(minutes=self.record_minutes)
        blocks: range | list[int] = range(max(0, (min(now, self._source.end) - first) // length))
        if self.faults.skips_gaps:
            blocks = [index for index in blocks if self._measured(first + index * length)]
        if address < LOG_ADDRESS:
            header = self._serial() + _HEADER.pack(self.faults.order, int(now.timestamp()), len(blocks))
            return _cut(header, address, count)
        slot, within = divmod(address - LOG_ADDRESS, RECORD_REGISTERS)
        end = (address + count - LOG_ADDRESS - 1) // RECORD_REGISTERS + 1
        if end > LOG_DEPTH:
            return None
        newest = len(blocks) - 1
        numbers = (newest - (newest - each) % LOG_DEPTH for each in range(slot, end))
        records = (self._record(n, first + blocks[n] * length) if n >= 0 else self._empty(_NO_32) for n in numbers)
        return _cut(b"".join(records), within, count)

    def _measured(self, start: datetime) -> Block | None:
        return record(self._source, self.name, start, self.record_minutes)

    def _record(self, number: int, start: datetime) -> bytes:
        if (block := self._measured(start)) is None:
            return self._empty(number)
        stamp = int(self.faults.stamps.get(start, start).timestamp())
        reactive = _or(block.forward_millivarh, _NO_64), _or(block.reverse_millivarh, _NO_64)
        active = block.forward_milliwh, block.reverse_milliwh
        return _RECORD.pack(self.faults.order, number, stamp, *active, *reactive, *_mains(block))

    def _empty(self, number: int) -> bytes:
        return _RECORD.pack(self.faults.order, number, _NO_32, *[_NO_64] * 4, *_mains(None))


class CumulativeMeter(Meter):
    """Counters that rise evenly through each block, in true time whatever its clock says."""

    function = 4

    def __init__(self, name: str, source: Source, clock: Clock) -> None:
        super().__init__(name, source, clock)
        self._summed_to, self._sums = source.start, [0, 0, 0, 0]
        self._crept_milliwh = 0

    def read(self, address: int, count: int) -> bytes | None:
        faults, now = self.faults, self._clock.now()
        origin = [-faults.initial_milliwh] * 4
        if faults.reset_at and faults.reset_at <= now:
            origin = self._energy_to(faults.reset_at)[0]
        energy, block = self._energy_to(now)
        energy[0] += self._crept_milliwh
        self._crept_milliwh += faults.creep_milliwh
        totals = [(total - zero) % faults.modulus for total, zero in zip(energy, origin, strict=True)]
        if faults.zero_reads:
            faults.zero_reads -= 1
            totals = [0] * 4
        if block and block.forward_millivarh is None:
            totals[2:] = _NO_64, _NO_64
        stamp = int((now + faults.clock_offset).timestamp())
        if faults.float32:
            padded = [value for total in totals for value in (total / 1000, 0)]
            image = _FLOAT_TOTALS.pack(faults.order, stamp, *padded, *_mains(block))
        else:
            image = _TOTALS.pack(faults.order, stamp, *totals, *_mains(block))
        return _cut(self._serial() + image, address, count)

    def _energy_to(self, moment: datetime) -> tuple[list[int], Block | None]:
        """Return the four energies from the start of the source, and the block in progress (or the last one)."""
        moment = max(self._source.start, min(moment, self._source.end))
        if moment < self._summed_to:
            self._summed_to, self._sums = self._source.start, [0, 0, 0, 0]
        while True:
            block = self._source.block(self.name, self._summed_to)
            run = min(moment - self._summed_to, BLOCK)
            rises = [(value or 0) * (run // _TICK) // (BLOCK // _TICK) for value in block[1:5]] if block else [0] * 4
            sums = [total + rise for total, rise in zip(self._sums, rises, strict=True)]
            if run < BLOCK or self._summed_to + BLOCK >= self._source.end:
                return sums, block
            self._summed_to, self._sums = self._summed_to + BLOCK, sums
