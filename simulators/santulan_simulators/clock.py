"""A bench clock that can run fast, stand still or be moved."""

import time
from datetime import datetime, timedelta


class Clock:
    """Starts at `start` and runs at `speed` times real time. A speed of 0 stands still until it is moved."""

    def __init__(self, start: datetime, speed: float = 1, stop: datetime | None = None) -> None:
        self._origin, self._since = start, time.monotonic()
        self.speed, self.stop = speed, stop

    def now(self) -> datetime:
        moment = self._origin + timedelta(seconds=(time.monotonic() - self._since) * self.speed)
        return min(moment, self.stop) if self.stop else moment

    def move_to(self, moment: datetime) -> None:
        self._origin, self._since = moment, time.monotonic()
