"""What a simulated meter measures, whichever protocol serves it."""

from datetime import datetime, timedelta, timezone
from typing import NamedTuple, Protocol

IST = timezone(timedelta(hours=5, minutes=30))
BLOCK = timedelta(minutes=15)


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
        """The block that starts then, or None where the meter recorded nothing."""
