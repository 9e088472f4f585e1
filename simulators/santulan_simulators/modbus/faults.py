"""What can be made to go wrong with a simulated meter or its gateway. Change a field at any time."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal


@dataclass
class WireQuirks:
    """What a whole gateway does besides answering."""

    echoes: bool = False  # Each request comes back before its reply.
    stray_bytes: bytes = b""  # Sent before each reply.
    greeting: bytes = b""  # Sent on each new connection, ahead of its first reply.
    deaf_seconds: float = 0  # Requests this soon after a connection is made are ignored.


@dataclass
class Faults:
    # On the wire. A count is used up by one request each time, after `spared_replies` valid replies.
    dead: bool = False
    delay_seconds: float = 0
    spared_replies: int = 0
    late_replies: int = 0  # Held back, then sent just ahead of the bus's next reply.
    short_replies: int = 0  # Well framed, but a register short.
    stale_replies: int = 0  # The unit's previous reply of that size, with transaction id 0.
    corrupt_replies: int = 0  # A byte damaged, which fails an RTU frame's CRC; the unit id on TCP.
    dropped_requests: int = 0  # The connection closes instead of a reply.

    # In any meter.
    serial: str | None = None  # Otherwise the meter's name.
    clock_offset: timedelta = timedelta(0)
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"

    # In a load profile.
    stamps: dict[datetime, datetime] = field(default_factory=dict)  # A block's start, and the wrong stamp it gets.
    skips_gaps: bool = False  # A block that was not recorded takes no record, rather than an empty one.
    cleared_at: datetime | None = None  # The log starts again, from record 0, with this block.

    # In cumulative registers.
    initial_milliwh: int = 1_000_000_000  # What each counter held at the start of the source.
    modulus: int = 10**18
    zero_reads: int = 0
    reset_at: datetime | None = None
    creep_milliwh: int = 0  # The forward counter rises by this after every request.
    float32: bool = False  # Each counter is a float32 of Wh in the first two of its registers.
