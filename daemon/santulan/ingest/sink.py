"""Saves drivers' batches in the database, or else in the spool. If both fail, the driver is told."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import TypeVar

from santulan.errors import Refusal
from santulan.ingest.intake import Intake
from santulan.ingest.metrics import Metrics
from santulan.ingest.screening import ReceivedBatch
from santulan.ingest.spool import Spool, SpoolFull
from santulan.ingest.threads import in_thread, wait_for
from santulan.site import Site
from santulan.store import ingest
from santulan.store.database import Connection
from santulan_drivers.readings import Batch, Device, SinkUnavailable

_DRAINED_AT_ONCE = 50_000
_RETRY_SECONDS = 1
# Drivers retry sooner than this, so the alarm lapses only when they have nothing left to offer.
_ALARM_SECONDS = 60

T = TypeVar("T")

log = logging.getLogger(__name__)


class Sink:
    """`run` and `drain` must both be running. `database_up` spares a batch the wait for a server known to be down.

    `on_overtaken` is called with the devices whose baselines were refused, which may be long after `save` returned.
    """

    def __init__(self, site: Site, spool: Spool, metrics: Metrics, database_up: Callable[[], bool]) -> None:
        self._site, self._spool, self._metrics, self._database_up = site, spool, metrics, database_up
        self.on_overtaken: Callable[[set[Device]], None] = lambda _: None
        self._intake = Intake(site)
        self._awaited: str | None = None  # The spool's newest file when baselines were first asked for.
        self._waiting: list[tuple[ReceivedBatch, asyncio.Future[None]]] = []
        self._offered, self._spooled = asyncio.Event(), asyncio.Event()
        self._problem: str | None = None
        self._blocked_until = 0.0
        metrics.ingest_blocked.set_function(self._blocked)
        metrics.spool_bytes.set_function(lambda: spool.size_bytes)
        metrics.spool_damaged.set_function(lambda: spool.damaged_files)
        metrics.spool_limit.set(spool.limit_bytes)

    async def save(self, driver: str, batch: Batch) -> None:
        durable = asyncio.get_running_loop().create_future()
        self._waiting.append((ReceivedBatch(driver, self._site.now(), batch), durable))
        self._offered.set()
        await durable

    async def cursors(self, meters: Sequence[str]) -> dict[str, datetime]:
        return await self._read(lambda connection: ingest.cursors(connection, meters))

    async def cursors_before(self, ends: Sequence[tuple[str, datetime]]) -> list[datetime | None]:
        return await self._read(lambda connection: ingest.cursors_before(connection, ends))

    async def baselines(self, meters: Sequence[str]) -> dict[Device, str]:
        """Load the stored baselines, once the files that were in the spool at the first call have been stored.

        The spool may hold newer baselines. Files that are spooled later are not waited for.
        """
        self._awaited = self._awaited or await in_thread(self._spool.newest)
        if self._awaited and self._spool.holds(self._awaited):
            raise SinkUnavailable("the spool has not been stored yet")
        self._awaited = None
        stored = await self._read(lambda connection: ingest.baselines(connection, meters))
        return {Device(*key): baseline.state for key, baseline in stored.items()}

    async def remember_session(self, session: str) -> bool:
        return await self._read(lambda connection: ingest.remember_session(connection, session))

    async def run(self) -> None:
        """Write batches in groups: all that arrive during one write go together in the next."""
        while True:
            await self._offered.wait()
            self._offered.clear()
            group, self._waiting = self._waiting, []
            failure: str | None = "the write was interrupted"
            try:
                failure = await self._write([received for received, _ in group])
            finally:
                for _, durable in group:
                    if not durable.done():
                        durable.set_exception(SinkUnavailable(failure)) if failure else durable.set_result(None)

    async def drain(self) -> None:
        """Move the spool into the database, oldest first."""
        while True:
            self._spooled.clear()
            if not self._spool.size_bytes:
                await in_thread(self._spool.scan)
            if not self._spool.size_bytes or not self._database_up():
                await wait_for(self._spooled, _RETRY_SECONDS)
                continue
            names, batches = await in_thread(self._spool.oldest, _DRAINED_AT_ONCE)
            if await self._commit(batches):
                await in_thread(self._spool.remove, names)
            else:
                await asyncio.sleep(_RETRY_SECONDS)

    async def _read(self, query: Callable[[Connection], T]) -> T:
        def read() -> T:
            with self._site.database.connection() as connection:
                return query(connection)

        if not self._database_up():
            raise SinkUnavailable("the database is not available")
        try:
            return await in_thread(read)
        except Refusal as error:
            raise SinkUnavailable(str(error)) from None

    def _blocked(self) -> bool:
        return time.monotonic() < self._blocked_until

    async def _write(self, batches: list[ReceivedBatch]) -> str | None:
        """Commit or spool the batches. Return the reason if neither was possible."""
        # No batch may overtake the spool, because the first value stored for a block remains in force.
        if not self._spool.size_bytes and self._database_up() and await self._commit(batches):
            self._blocked_until = 0
            return None
        try:
            await in_thread(self._spool.append, batches)
        except SpoolFull as error:
            if not self._blocked():
                log.error("%s, so data now waits in the broker and the meters", error)
            self._blocked_until = time.monotonic() + _ALARM_SECONDS
            return str(error)
        self._blocked_until = 0
        self._spooled.set()
        return None

    async def _commit(self, batches: list[ReceivedBatch]) -> bool:
        try:
            with self._metrics.commit_seconds.time():
                tally = await in_thread(self._intake.commit, batches)
        except Exception as error:
            self._metrics.commit_errors.inc()
            if str(error) != self._problem:
                log.warning("readings wait in the spool: %s", error, exc_info=not isinstance(error, Refusal))
            self._problem = str(error)
            return False
        if self._problem:
            log.info("readings are reaching the database again")
        self._problem = None
        self._metrics.count(tally)
        if tally.overtaken:
            self.on_overtaken(tally.overtaken)
        return True
