"""Reads records from a meter's ring, and finds a way past those that are damaged or refused."""

from datetime import datetime, timedelta
from typing import NamedTuple

from santulan_drivers.modbus.link import BadReply, Link, NoReply, Refused
from santulan_drivers.modbus.meter import BLOCK, Layout, meter_time
from santulan_drivers.modbus.planning import plan_records
from santulan_drivers.modbus.profile import Log

_TRIES_OF_A_REFUSED_RECORD = 5  # So that a meter or a line that fails now and then costs no record.


class Record(NamedTuple):
    data: bytes
    damage: str | None = None


async def read_records(
    link: Link, unit: int, layout: Layout, log: Log, first: int, written: int
) -> tuple[list[bytes], list[int]]:
    """Read one request's worth of records from number `first`, and list the numbers of those that are damaged.

    A record with another number is damaged only if a good one follows it. Otherwise the reply may be stale, or the
    record not yet written, and it is asked for again.
    """
    data = await link.read(unit, layout.profile, plan_records(log, layout.profile.quirks, first, written))
    records = [data[at : at + 2 * log.length] for at in range(0, len(data), 2 * log.length)]
    damaged = [number for number, record in enumerate(records, first) if not _has_number(layout, log, record, number)]
    if len(damaged) == len(records):
        raise link.distrust(f"asked for record {first} and got record {layout.record['sequence'].count(records[0])}")
    while damaged and damaged[-1] == first + len(records) - 1:
        del damaged[-1], records[-1]
    return records, damaged


def _has_number(layout: Layout, log: Log, record: bytes, number: int) -> bool:
    found = layout.record["sequence"].count(record)
    return found is not None and not (found - number) % (1 << 16 * log.record["sequence"].width)


def record_start(layout: Layout, record: bytes, length: timedelta = BLOCK) -> datetime | None:
    """Return the start of a record of this length by the meter's clock, or None for an empty record."""
    stamp = layout.record["stamp"].count(record)
    if stamp is not None and layout.profile.clock.stamps == "end":
        stamp -= length.seconds
    return meter_time(layout.profile, stamp)


class Ring:
    """One meter's ring of records."""

    def __init__(self, unit: int, layout: Layout, log: Log) -> None:
        self._unit, self._layout, self._log = unit, layout, log
        self._unanswered: set[int] = set()  # Records whose request has met silence, though the meter was answering.

    async def read(self, link: Link, first: int, written: int) -> list[Record]:
        """Read one or more records from number `first`.

        A record is given up only if it fails before and after a later one is read well. So a wrong profile, or a
        meter that refuses everything for a while, costs no record.
        """
        if first in self._unanswered:
            return [await self._read_singly(link, first, written, NoReply(f"no reply for record {first}"))]
        try:
            records, damaged = await read_records(link, self._unit, self._layout, self._log, first, written)
        except NoReply:
            asked = plan_records(self._log, self._layout.profile.quirks, first, written).size // self._log.length
            self._unanswered = set(range(first, first + asked))
            raise
        except BadReply as fault:
            return [await self._read_singly(link, first, written, fault)]
        return [Record(data, _unnumbered(n) if n in damaged else None) for n, data in enumerate(records, first)]

    async def peek(self, link: Link, number: int) -> bytes | None:
        """Read one record, or return None if it is damaged or refused."""
        try:
            record = await self._read_one(link, number)
        except NoReply:
            self._unanswered.add(number)
            raise
        return None if record.damage else record.data

    async def _read_singly(self, link: Link, number: int, written: int, fault: Exception) -> Record:
        record = await self._read_one(link, number)
        for _ in range(1 if record.data else _TRIES_OF_A_REFUSED_RECORD):
            if not record.damage:
                break
            if (good := await self._later_good_record(link, number, written)) is None:
                raise fault
            if (record := await self._read_one(link, number)).data == good:
                raise link.distrust(f"asked for record {number} and got the reply before it again")
        self._unanswered.discard(number)
        return record

    async def _later_good_record(self, link: Link, number: int, written: int) -> bytes | None:
        for later in dict.fromkeys((written - 1, written - 2, (number + written) // 2, number + 1)):
            if number < later < written and (good := await self.peek(link, later)):
                return good
        return None

    async def _read_one(self, link: Link, number: int) -> Record:
        request = plan_records(self._log, self._layout.profile.quirks, number, number + 1)
        try:
            data = await link.read(self._unit, self._layout.profile, request)
        except Refused as refusal:
            return Record(b"", f"record {number} cannot be read: {refusal}")
        except NoReply:
            if number not in self._unanswered:
                raise
            return Record(b"", f"record {number} cannot be read: the meter does not answer for it")
        return Record(data, None if _has_number(self._layout, self._log, data, number) else _unnumbered(number))


def _unnumbered(number: int) -> str:
    return f"record {number} does not bear its number"
