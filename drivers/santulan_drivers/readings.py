"""What a driver hands over, and to whom."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache
from typing import NamedTuple, Protocol, runtime_checkable

FROZEN_BLOCK = "frozen_block"  # The kind of event that holds a stored block, because it was made from frozen values.


class Reading(NamedTuple):
    """One record as the meter reports it, before CT and PT. None means that the meter did not say.

    A driver hands over each record as it is. The sink sums 5-minute records into blocks.
    """

    meter: str
    start: datetime  # By the meter's clock, with a zone.
    forward_milliwh: int
    reverse_milliwh: int
    forward_millivarh: int | None = None
    reverse_millivarh: int | None = None
    frequency_millihz: int | None = None
    voltage_v: int | None = None
    estimated: bool = False

    @property
    def minutes(self) -> int | None:
        """The record's length, if the driver has stated it. Otherwise the meter list gives the length."""
        return None

    @property
    def stamped_at_end(self) -> bool:
        """Whether `start` was calculated from the record's end. With no stated length, 15 minutes were taken off."""
        return False

    def lasting(self, minutes: int) -> "Reading":
        """Return this record with its length stated."""
        return reading_type(minutes, self.stamped_at_end)._make(self)


@cache
def reading_type(minutes: int | None, stamped_at_end: bool) -> type[Reading]:
    """These two facts are kept in a reading's type, because programs unpack a Reading as nine values."""
    if minutes is None and not stamped_at_end:
        return Reading
    return type("Reading", (Reading,), {"__slots__": (), "minutes": minutes, "stamped_at_end": stamped_at_end})


class Totals(NamedTuple):
    """Running totals that a meter has sent, before CT and PT. The sink counts them into blocks.

    The first three tuples are of forward and reverse milli-Wh, then forward and reverse milli-varh.
    """

    meter: str
    at: datetime  # By the meter's clock, with a zone.
    identity: str  # Totals with different identities are never compared.
    totals: tuple[int | None, ...]
    steps: tuple[int, ...]  # The least by which each can rise.
    moduli: tuple[int | None, ...]  # The total at which each wraps.
    levels: tuple[int | None, ...]  # Frequency in mHz and voltage in V.
    origin: str  # These two are kept among the rejected if the totals cannot be counted.
    payload: bytes


class MidnightRegisters(NamedTuple):
    """A meter's net running totals, before CT and PT, at the Indian midnight that starts `date`."""

    meter: str
    date: date
    energy_milliwh: int | None = None  # Forward less reverse.
    reactive_high_millivarh: int | None = None
    reactive_low_millivarh: int | None = None


class Rejected(NamedTuple):
    """Data that could not become readings, kept with the reason."""

    meter: str | None
    origin: str  # The topic or the gateway's address.
    payload: bytes
    reason: str


class Event(NamedTuple):
    """Something about a meter that an operator should know: a reset, a clock offset, a wrong serial number."""

    meter: str
    at: datetime
    kind: str
    detail: str


class Device(NamedTuple):
    """One physical meter, as it is read. Counters of two devices are never compared."""

    meter: str
    identity: str


class Baseline(NamedTuple):
    """The sample from which a cumulative meter's next blocks are counted, with the blocks that led up to it.

    The sink stores both together, and only if it holds the baseline that this one follows, or none. So whichever
    daemons read the meter, and however late their batches come, the stored blocks add up to its counters.
    """

    device: Device
    follows: str | None  # The state of the baseline from which `closed` were counted.
    state: str  # Means nothing to the sink.
    first_start: datetime  # Of the first block that will be counted from this one.
    closed: list[Reading]


@dataclass
class Batch:
    readings: list[Reading] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    retained: bool = False  # A broker's replay of old messages: store it, but it is no sign of life.
    baselines: list[Baseline] = field(default_factory=list)  # Oldest first. Their blocks are not among `readings`.
    registers: list[MidnightRegisters] = field(default_factory=list)
    totals: list[Totals] = field(default_factory=list)

    @property
    def size(self) -> int:
        """How many items it holds. A baseline that closes no block counts as one."""
        counted = sum(len(baseline.closed) or 1 for baseline in self.baselines)
        return (
            len(self.readings)
            + len(self.rejected)
            + len(self.events)
            + counted
            + len(self.registers)
            + len(self.totals)
        )

    def extend(self, other: "Batch") -> None:
        """Add everything that another batch holds."""
        self.readings += other.readings
        self.rejected += other.rejected
        self.events += other.events
        self.baselines += other.baselines
        self.registers += other.registers
        self.totals += other.totals


class SinkUnavailable(Exception):
    """The batch is not durable. The driver must not acknowledge it or move a cursor, and tries again later."""


@runtime_checkable
class SessionMemory(Protocol):
    """A sink that also remembers MQTT sessions, so that one lost while the daemon was stopped is noticed."""

    async def remember_session(self, session: str) -> bool:
        """Record that the session exists, and return whether it was recorded before. May raise SinkUnavailable."""


class Sink(Protocol):
    async def save(self, driver: str, batch: Batch) -> None:
        """Return only once the whole batch is durable; else raise SinkUnavailable."""

    async def cursors(self, meters: Sequence[str]) -> dict[str, datetime]:
        """Return the start of the last record that the driver stored for each meter that has one."""

    async def cursors_before(self, ends: Sequence[tuple[str, datetime]]) -> list[datetime | None]:
        """Return, for each meter and time, the start of the last earlier block that polling stored."""

    async def baselines(self, meters: Sequence[str]) -> dict[Device, str]:
        """Return the state of each stored baseline of these meters."""
