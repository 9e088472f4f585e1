"""The daemon: puts the drivers, the sink, the jobs and the endpoints together, and keeps each of them running."""

import asyncio
import gc
import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress

from santulan.errors import Refusal
from santulan.ingest.collectors import Ownership, collector_class
from santulan.ingest.metrics import Metrics
from santulan.ingest.sink import Sink
from santulan.ingest.spool import Spool
from santulan.ingest.threads import busy, in_thread
from santulan.kinds.protocols import DRIVERS
from santulan.service import scheduler
from santulan.service.gauges import DatabaseGauges
from santulan.service.http import Endpoints
from santulan.service.inbox import Inbox
from santulan.service.ownership import OwnershipWatcher, WrongDatabase
from santulan.service.publishing import publish_in_child
from santulan.site import Site
from santulan_drivers.readings import Device

STALLED_SECONDS = 60
_DRAIN_SECONDS, _FINISH_SECONDS = 4, 1
_FIRST_RESTART_SECONDS, _LAST_RESTART_SECONDS = 0.5, 30

Part = Callable[[], Awaitable[None]]

log = logging.getLogger(__name__)


class Daemon:
    """Runs once. Bad settings, bad profiles and a taken port are refused when it is made; the database may be down."""

    def __init__(self, site: Site) -> None:
        self._site, self._stopping, self._pulse = site, False, time.monotonic()
        self._loop: asyncio.AbstractEventLoop | None = None
        self.metrics = metrics = Metrics()
        spool = Spool(site.home / "spool", site.settings.daemon.spool_megabytes << 20)
        self._sink = Sink(site, spool, metrics, self._database_up)
        self._collectors = {name: collector_class(name)(site, self._sink, metrics) for name in DRIVERS}
        self._sink.on_overtaken = self._resume_again
        sessions = [collector.lock for collector in self._collectors.values() if collector.lock]
        self._watcher = OwnershipWatcher(site, sessions, self._follow)
        self._gauges = DatabaseGauges(site, self._database_up)
        self._inbox = Inbox(site, metrics)
        # Three queues, so that neither files nor a long settlement can hold up the warning of a violation.
        self._accounts, self._live, self._files = (
            scheduler.JobQueue(jobs, metrics, self._database_up, after)
            for jobs, after in (
                (scheduler.account_jobs(site, metrics, lambda: self._stopping), self._after_accounts),
                (scheduler.live_jobs(site), self._gauges.wake),
                ({"publish": lambda: publish_in_child(site, lambda: self._stopping)}, lambda: None),
            )
        )
        metrics.registry.register(self._gauges)
        metrics.database_up.set_function(self._database_up)
        metrics.ready.set_function(lambda: self.ready)
        checks = {"/healthz": self._unhealthy, "/readyz": self._unready}
        self._endpoints = Endpoints(site.settings.daemon.listen, metrics.registry, checks)

    @property
    def address(self) -> str:
        """Return the HTTP address as host:port. If the settings give port 0, this has the port that was chosen."""
        return self._endpoints.address

    @property
    def ready(self) -> bool:
        return self._unready() is None

    def wake(self) -> None:
        """Run the jobs now, or again if they are running. Any thread may call this."""
        if self._loop:
            self._loop.call_soon_threadsafe(self._accounts.wake)
            self._loop.call_soon_threadsafe(self._live.wake)

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop` is set, then drain. Raises Refusal for a database of another version."""
        self._loop = asyncio.get_running_loop()
        # Ingest makes millions of short-lived objects. By default Python would look for cycles after every 700.
        gc.set_threshold(50_000)
        timetable = scheduler.timetable(self._site.settings.daemon.job_seconds, self._accounts.wake, self._live.wake)
        with self._endpoints.serving():
            log.info("serving /metrics, /healthz and /readyz at http://%s", self.address)
            drivers = self._start(**{name: collector.run for name, collector in self._collectors.items()})
            rest = self._start(
                database=self._watcher.run, sink=self._sink.run, spool=self._sink.drain, inbox=self._sweep
            )
            rest += self._start(accounts=self._accounts.run, live=self._live.run, figures=self._gauges.run)
            rest += self._start(files=self._files.run)
            rest += [asyncio.create_task(self._beat()), asyncio.create_task(stop.wait())]  # type: ignore[arg-type]
            timetable.start()
            try:
                done, _ = await asyncio.wait([*drivers, *rest], return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    task.result()
            finally:
                self._stopping, self._loop = True, None
                timetable.shutdown(wait=False)
                await _cancel_tasks(drivers, _DRAIN_SECONDS)  # First, while the sink can still take what they hold.
                await _cancel_tasks(rest, _FINISH_SECONDS)
                await _let_work_finish()
        log.info("stopped")

    def _start(self, **parts: Part) -> list[asyncio.Task[None]]:
        return [asyncio.create_task(self._supervise(name, part), name=name) for name, part in parts.items()]

    async def _supervise(self, name: str, part: Part) -> None:
        restarts, wait = self.metrics.restarts.labels(name), _FIRST_RESTART_SECONDS
        while not self._stopping:
            began = time.monotonic()
            try:
                await part()
            except WrongDatabase:
                raise
            except Exception as error:
                log.error(
                    "%s failed and will restart: %s", name, error, exc_info=not isinstance(error, Refusal | OSError)
                )
            restarts.inc()
            lasted = time.monotonic() - began > _LAST_RESTART_SECONDS
            wait = _FIRST_RESTART_SECONDS if lasted else min(2 * wait, _LAST_RESTART_SECONDS)
            await asyncio.sleep(wait)

    def _after_accounts(self) -> None:
        self._gauges.wake()
        self._files.wake()

    def _resume_again(self, devices: set[Device]) -> None:
        log.warning("%d cumulative meters were counted from a baseline that is no longer in force", len(devices))
        for collector in self._collectors.values():
            collector.resume_again(devices)

    def _follow(self, last: Ownership, current: Ownership) -> None:
        self.metrics.has_peer.set(bool(current.contested))
        if not self._stopping:
            for collector in self._collectors.values():
                collector.follow(current)
        if current.up and (not last.up or current.master_version != last.master_version):
            self.wake()
            self._gauges.wake()

    async def _sweep(self) -> None:
        while True:
            taken = await in_thread(self._inbox.sweep, lambda: self._stopping) if self._database_up() else 0
            if taken:
                self.wake()
            await asyncio.sleep(min(1, self._site.settings.daemon.inbox_seconds))

    async def _beat(self) -> None:
        while True:
            self._pulse = time.monotonic()
            await asyncio.sleep(1)

    def _database_up(self) -> bool:
        return bool(self._watcher.standing.up)

    def _unhealthy(self) -> str | None:
        return "the event loop has stalled" if time.monotonic() - self._pulse > STALLED_SECONDS else None

    def _unready(self) -> str | None:
        current = self._watcher.standing
        if self._stopping:
            return "stopping"
        if not current.up:
            return "the database is not reachable"
        return next(filter(None, (collector.why_not_ready(current) for collector in self._collectors.values())), None)


async def _cancel_tasks(tasks: Iterable[asyncio.Task[None]], seconds: float) -> None:
    for task in tasks:
        task.cancel()
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await asyncio.gather(*tasks, return_exceptions=True)


async def _let_work_finish() -> None:
    """Wait briefly for running jobs. A longer settlement rolls back, and is due again at the next start."""
    for _ in range(20):
        if busy():
            await asyncio.sleep(_FINISH_SECONDS / 20)
