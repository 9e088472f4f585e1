"""Keeps long work off the threads that answer requests: proposals, mail, and reports that take time."""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from santulan.errors import Refusal
from santulan.site import Site
from santulan.workflows.desk.mail import Mailer
from santulan.workflows.desk.proposals import DONE
from santulan.workflows.desk.worker import work_off
from santulan.workflows.publish import publish_missing

log = logging.getLogger(__name__)
Result = TypeVar("Result")

# A report may hold four connections at once. With more readers, they could all wait for each other's.
READERS = 2
_ABANDONED_SECONDS = 20
_PROPOSAL_SECONDS, _MAIL_SECONDS = 5, 30


class StillWorking(Exception):
    """The result is not ready. The same request will find it later."""

    def __init__(self, seconds: int, queued: bool) -> None:
        self.seconds, self.queued = seconds, queued


@dataclass
class _Reading:
    future: "Future[Any]"
    began: float
    asked: float


class Background:
    def __init__(self, site: Site, patience_seconds: float | None = 3) -> None:
        self._site, self._patience = site, patience_seconds
        self._readers = ThreadPoolExecutor(READERS, "reader")
        self._readings: dict[Hashable, _Reading] = {}
        self._lock, self._mailer = threading.Lock(), Mailer(site)
        self._stop, self._proposed, self._done, self._issued = (threading.Event() for _ in range(4))

    def result(self, work: Callable[[], Result]) -> Result:
        """Wait for a reader to do the work, however long it takes."""
        return self._readers.submit(work).result()

    def result_soon(self, key: Hashable, work: Callable[[], Result]) -> Result:
        """Wait a little, and then raise StillWorking. Work that nobody asks for again is dropped."""
        now = time.monotonic()
        with self._lock:
            for old in [old for old, each in self._readings.items() if now - each.asked > _ABANDONED_SECONDS]:
                self._readings.pop(old).future.cancel()
            if key not in self._readings:
                self._readings[key] = _Reading(self._readers.submit(work), now, now)
            reading = self._readings[key]
            reading.asked = now
        if not wait([reading.future], self._patience).done:
            raise StillWorking(round(time.monotonic() - reading.began), not reading.future.running())
        with self._lock:
            if self._readings.get(key) is reading:
                del self._readings[key]
        found: Result = reading.future.result()
        return found

    def wake(self) -> None:
        self._proposed.set()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Work that is cut short at the end is rolled back, and the next desk to start does it again."""
        loops = (self._advance, self._proposed, _PROPOSAL_SECONDS), (self._send, self._done, _MAIL_SECONDS)
        threads = [threading.Thread(target=self._repeat, args=loop, daemon=True) for loop in loops]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            for event in (self._stop, self._proposed, self._done):
                event.set()
            self._readers.shutdown(wait=False, cancel_futures=True)
            for thread in threads:
                thread.join(10)

    def _repeat(self, step: Callable[[], None], woken: threading.Event, seconds: float) -> None:
        while not self._stop.is_set():
            woken.clear()
            try:
                step()
            except Exception as error:
                log.error("%s", error, exc_info=not isinstance(error, Refusal))
            if not self._stop.is_set():
                woken.wait(seconds)

    def _advance(self) -> None:
        if any(each.action == "issue" and each.state == DONE for each in work_off(self._site)):
            self._issued.set()
            self._done.set()

    def _send(self) -> None:
        self._mailer.send_due(self._stop.is_set)
        if self._issued.is_set():  # The daemon writes these files too, if it runs.
            self._issued.clear()
            publish_missing(self._site)
