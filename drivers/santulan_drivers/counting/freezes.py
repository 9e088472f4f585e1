"""Tells a gateway that repeats old values from a meter with no flow.

Both show counters that stand still. The difference shows when the counters move again: after a freeze they jump by
all that was missed. Until then the repeated samples are withheld, so that they close no block.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from santulan_drivers.polled.meter import BLOCK, block_start

SPARSE = timedelta(minutes=2)  # Samples further apart than this say little about the time between them.
_SECOND = timedelta(seconds=1)
_LIVELY_CHANGES = 3
_LONGEST_WAIT = 2 * BLOCK  # Then a meter with no clock or frequency to judge by is taken to be idle.
_LONGEST_REFRESH = timedelta(seconds=335)  # Five minutes, and one interval between samples.


@dataclass
class Movement:
    """How a meter's active counters have been moving. A rise is of both counters together, in milli-Wh."""

    moved_at: datetime | None = None  # When the present totals were first seen.
    last_rise: int = 0
    last_rise_seconds: int = 1
    running: tuple[bool, bool] = (True, True)  # Whether each active counter took part in the last rise.
    sign_changes: int = 0  # In how many samples in a row the clock, frequency or voltage changed.
    repeated_at: datetime | None = None  # The newest sample that repeated every value of the one before.
    withheld: list[datetime] = field(default_factory=list)  # The first repeat in each block, and the newest.
    last_freeze: tuple[datetime, datetime] | None = None
    refresh_seconds: int = 0  # Learnt from freezes that come at a steady pace.

    @property
    def surely_frozen(self) -> bool:
        """Whether a clock or a frequency that used to change in every sample has stopped too."""
        return self.sign_changes >= _LIVELY_CHANGES and len(self.withheld) > 1

    def expected_rise(self, span: timedelta) -> int:
        return self.last_rise * (span // _SECOND) // self.last_rise_seconds

    def should_have_changed(self, still: timedelta, interval: timedelta, has_signs: bool, step: int) -> bool:
        """Say whether a sample that repeats every value of the last one may be frozen."""
        if has_signs and self.sign_changes >= _LIVELY_CHANGES:
            return True
        if not has_signs and interval > SPARSE:
            return False
        return still <= _LONGEST_WAIT and self.expected_rise(still) > 2 * step

    def withhold(self, at: datetime) -> None:
        if len(self.withheld) > 1 and block_start(self.withheld[-2]) == block_start(self.withheld[-1]):
            self.withheld.pop()
        self.withheld.append(at)
        self.repeated_at = at

    def is_catching_up(self, rise: int, still: timedelta, interval: timedelta, step: int) -> bool:
        """Say whether a rise holds the flow of the whole time for which the counters stood still."""
        if self.surely_frozen:
            return True
        recent, whole = self.expected_rise(interval), self.expected_rise(still)
        # A wrong yes costs only an approval while the samples are withheld. Later it holds blocks that were stored.
        least = max(recent * 5 // 4, whole // 10) if self.withheld else (recent + whole) // 2
        return self.last_rise > 0 and rise > least + 2 * step

    def learn_refresh(self, since: datetime, until: datetime, interval: timedelta) -> bool:
        """Note a freeze. Return True if it follows a like one so closely that this is how the meter refreshes."""
        earlier, self.last_freeze, span = self.last_freeze, (since, until), until - since
        if earlier is None or span > _LONGEST_REFRESH or since - earlier[1] > span:
            return False
        if abs(span - (earlier[1] - earlier[0])) > interval + 5 * _SECOND:
            return False
        self.refresh_seconds = span // _SECOND
        return True

    def note_rise(self, at: datetime, forward: int, reverse: int) -> None:
        self.last_rise, self.last_rise_seconds = forward + reverse, max(1, (at - (self.moved_at or at)) // _SECOND)
        self.moved_at, self.running = at, (forward > 0, reverse > 0)
        if self.refresh_seconds and self.repeated_at and at - self.repeated_at > BLOCK:
            self.refresh_seconds = 0
