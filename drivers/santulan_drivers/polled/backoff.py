"""When to try again: waits that double up to a cap, with jitter, and never give up."""

import random
import time
from collections.abc import Callable
from datetime import datetime, timedelta


class Backoff:
    def __init__(self, longest_seconds: float, now: Callable[[], datetime]) -> None:
        self.failures = 0
        self._longest_seconds, self._now = longest_seconds, now
        self._until: tuple[float, datetime] | None = None

    def failed(self) -> None:
        wait = min(2.0 ** min(self.failures, 20), self._longest_seconds) * random.uniform(0.5, 1)
        self.failures += 1
        self._until = time.monotonic() + wait, self._now() + timedelta(seconds=wait)

    def succeeded(self) -> None:
        self.failures, self._until = 0, None

    def seconds_left(self) -> float:
        """Return the shorter wait of the two clocks, so that a clock that is set back or stopped cannot prolong it."""
        if self._until is None:
            return 0
        return max(0, min(self._until[0] - time.monotonic(), (self._until[1] - self._now()).total_seconds()))
