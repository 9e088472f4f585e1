"""What a simulated meter measures, whichever protocol serves it."""

from datetime import datetime, timedelta, timezone
from typing import NamedTuple, Protocol

IST = timezone(timedelta(hours=5, minutes=30))
BLOCK = timedelta(minutes=15)
_SHARES_PERCENT = (0, 32), (32, 65), (65, 100)  # The part of a block's energy in each of its 5-minute records.


class Block(NamedTuple):
    """One block in the meter's own terms, before CT and PT. None means that the meter does not measure it."""

    start: datetime
    forward_milliwh: int
    reverse_milliwh: int
    forward_millivarh: int | None = None
    reverse_millivarh: int | None = None
    frequency_millihz: int | None = None
    voltage_v: int | None = None


class Source(Protocol):
    """The simulators' own record: the same question always gets the same answer."""

    @property
    def start(self) -> datetime:
        """The start of the first block."""

    @property
    def end(self) -> datetime:
        """The end of the last block."""

    def block(self, meter: str, start: datetime) -> Block | None:
        """Return the block that starts then, or None where the meter recorded nothing."""


def record(source: Source, meter: str, start: datetime, minutes: int = 15) -> Block | None:
    """Return the record that starts then, in a meter that closes one every 5, 15 or 30 minutes.

    A block's three 5-minute records are unequal, and add up exactly to the block.
    """
    offset = (start - source.start) % BLOCK
    block = source.block(meter, start - offset)
    if block is None or minutes == 15:
        return block
    if minutes == 5:
        since, upto = _SHARES_PERCENT[offset // timedelta(minutes=5)]
        energy = [None if value is None else value * upto // 100 - value * since // 100 for value in block[1:5]]
    elif second := source.block(meter, start + BLOCK):
        energy = [None if a is None or b is None else a + b for a, b in zip(block[1:5], second[1:5], strict=True)]
    else:
        return None
    return Block(start, energy[0] or 0, energy[1] or 0, energy[2], energy[3], *block[5:])
