"""A polled meter: its rows in the meter list, and what a driver remembers of it between polls."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

from santulan_drivers.polled.backoff import Backoff
from santulan_drivers.polled.faults import WrongMeter
from santulan_drivers.readings import Batch, Event

BLOCK = timedelta(minutes=15)
IST = timezone(timedelta(hours=5, minutes=30))
ORIGIN = datetime(1970, 1, 1, tzinfo=UTC)  # India is a whole number of blocks ahead of UTC.
_LONGEST_BACKOFF_SECONDS = 300


@dataclass(frozen=True)
class MeterRow:
    """One dated row of the meter list. It covers the blocks that start in [valid_from, valid_to)."""

    meter: str
    address: str
    unit: int | None = None
    profile: str | None = None
    serial: str | None = None
    ratio: Decimal | int = 1  # CT x PT.
    capacity_kw: Decimal | int | None = None  # The point's, on the primary side.
    valid_from: datetime | None = None
    valid_to: datetime | None = None
    record_minutes: int | None = None
    pt_ratio: Decimal | int = 1
    driver: str | None = None

    def covers(self, start: datetime) -> bool:
        begun = self.valid_from is None or self.valid_from <= start
        return begun and (self.valid_to is None or start < self.valid_to)


def block_start(moment: datetime) -> datetime:
    return moment - (moment - ORIGIN) % BLOCK


def same_serial(found: str, expected: str) -> bool:
    return found.upper().lstrip("0") == expected.strip().upper().lstrip("0")


def clock_offset_seconds(clock: datetime, asked: datetime, answered: datetime) -> int:
    """Return how far a meter's clock is ahead. Any time between the request and the reply counts as no offset."""
    return int((clock - min(max(clock, asked), answered)).total_seconds())


def ist(moment: datetime) -> str:
    """Write a time as an operator reads it."""
    with suppress(OverflowError):  # A wild clock may show the very end of the calendar.
        moment = moment.astimezone(IST)
    return moment.isoformat(" ", "seconds")


class BusMeter(ABC):
    """What a bus needs of a meter. A protocol adds `visit`."""

    keeps_history = True  # Whether data can wait in the meter while the sink is down.
    record_length = BLOCK

    def __init__(self, rows: Sequence[MeterRow], unit: int | None, now: Callable[[], datetime]) -> None:
        self.rows, self.name, self.unit, self.now = rows, rows[0].meter, unit, now
        self.cursor: datetime | None = None  # The start of the newest record read.
        self.resumed = False
        self.backoff = Backoff(_LONGEST_BACKOFF_SECONDS, now)
        self._reported: set[str] = set()
        self._flagged_offset_seconds, self._flagged_at = 0, ORIGIN

    @abstractmethod
    async def visit(self, link: Any, batch: Batch, patience: float | None) -> bool:
        """Take one turn on the bus and add what is new to the batch. Return True if more waits in the meter.

        With `patience` the turn must be short, and a meter that may be dead is given only that many seconds.
        """

    @property
    def sample_seconds(self) -> float | None:
        """How often the meter must be read, if it keeps no records of its own."""
        return None

    @property
    def read_until(self) -> datetime | None:
        """The end of the newest record read."""
        return self.cursor and self.cursor + self.record_length

    def resume(self, cursor: datetime | None) -> None:
        self.cursor, self.resumed = cursor, True

    def covers(self, start: datetime) -> bool:
        return any(row.covers(start) for row in self.rows)

    def ended_by(self, moment: datetime) -> bool:
        return all(row.valid_to is not None and row.valid_to <= moment for row in self.rows)

    def in_service(self, now: datetime) -> bool:
        """Say whether the meter's service has begun, and some record of that service is still to be read."""
        begun = any(row.valid_from is None or row.valid_from <= now for row in self.rows)
        return begun and not (self.read_until and self.ended_by(self.read_until))

    def handed_over_by(self, cursor: datetime) -> datetime | None:
        """Return when this meter was replaced, if the cursor of its name is at a block of a later meter."""
        ends = (row.valid_to for row in self.rows if row.valid_to and row.valid_to <= cursor)
        return None if self.covers(cursor) else max(ends, default=None)

    def tell(self, batch: Batch, kind: str, detail: str) -> None:
        self.tell_at(batch, self.now(), kind, detail)

    def tell_at(self, batch: Batch, at: datetime, kind: str, detail: str) -> None:
        batch.events.append(Event(self.name, at, kind, detail))

    def tell_once(self, batch: Batch, kind: str, detail: str) -> None:
        """Report a lasting condition when it begins, and not again until it has cleared."""
        if kind not in self._reported:
            self._reported.add(kind)
            self.tell(batch, kind, detail)

    def clear(self, *kinds: str) -> None:
        self._reported.difference_update(kinds)

    def check_serial(self, found: str | None) -> None:
        expected = self.rows[0].serial
        if expected and found is not None and not same_serial(found, expected):
            raise WrongMeter(f"the serial number is {found}, not {expected}, so nothing is read")

    def watch_clock(self, batch: Batch, clock: datetime, at: datetime, offset: int, tolerance_seconds: int) -> None:
        """Report the clock's offset whenever it has moved by more than the tolerance, at most once a block."""
        if abs(offset - self._flagged_offset_seconds) > tolerance_seconds and at - self._flagged_at >= BLOCK:
            self._flagged_offset_seconds, self._flagged_at = offset, at
            self.tell(batch, "clock_offset", f"{offset:+d} s: the meter read {ist(clock)} at {ist(at)}")
