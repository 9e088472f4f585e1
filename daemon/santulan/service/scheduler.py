"""Wakes the jobs. What is due is for the database to say, so a missed wake-up loses nothing."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from typing import Any, Literal

from apscheduler.events import EVENT_SCHEDULER_SHUTDOWN, EVENT_SCHEDULER_STARTED
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.cron import CronTrigger
from apscheduler.triggers.interval import IntervalTrigger

from santulan.accounts.deviation.live import refresh
from santulan.accounts.metering import checks_run as validation
from santulan.blocks import BLOCK_MINUTES, ZONE_NAME
from santulan.errors import Refusal
from santulan.ingest.metrics import Metrics
from santulan.ingest.replay import replay
from santulan.ingest.threads import in_thread
from santulan.site import Site
from santulan.workflows import jobs

Result = Literal["ok", "failed", "elsewhere"]
Job = Callable[[], Result | None]

_PULSE_SECONDS = 20

log = logging.getLogger(__name__)


class JobQueue:
    """Jobs that run in order, one at a time, off the event loop. Wake-ups during a pass make one more pass."""

    def __init__(
        self, jobs: Mapping[str, Job], metrics: Metrics, may_run: Callable[[], bool], after: Callable[[], None]
    ) -> None:
        self._jobs, self._metrics, self._may_run, self._after = jobs, metrics, may_run, after
        self._woken = asyncio.Event()
        for name in jobs:
            for result in ("ok", "failed", "elsewhere"):
                metrics.job_runs.labels(name, result)

    def wake(self) -> None:
        self._woken.set()

    async def run(self) -> None:
        while True:
            await self._woken.wait()
            self._woken.clear()
            for name, job in self._jobs.items():
                if self._may_run():
                    await self._run(name, job)
            self._after()

    async def _run(self, name: str, job: Job) -> None:
        began = time.monotonic()
        try:
            result = await in_thread(job) or "ok"
        except Exception as error:
            log.error("the %s job failed: %s", name, error, exc_info=not isinstance(error, Refusal))
            result = "failed"
        if result != "elsewhere":
            self._metrics.job_seconds.labels(name).set(time.monotonic() - began)
        if result == "ok":
            self._metrics.job_success.labels(name).set_to_current_time()
        self._metrics.job_runs.labels(name, result).inc()


def account_jobs(site: Site, metrics: Metrics, stopping: Callable[[], bool]) -> dict[str, Job]:
    def newly_known() -> None:
        done = replay(site, ["unknown_meter"])
        metrics.count(done.tally)
        if done.payloads:
            log.info("stored %d kept payloads of meters that are now known", done.payloads)

    return {
        "replay": newly_known,
        "day": lambda: _result(jobs.run_job(site, "day", stopping)),
        "week": lambda: _result(jobs.run_job(site, "week", stopping)),
        "month": lambda: _result(jobs.run_job(site, "month", stopping)),
        "validation": lambda: _result(validation.validate_due(site, stopping)),
    }


def _result(outcome: jobs.Outcome | validation.Outcome) -> Result:
    return "failed" if outcome.failed else "ok" if outcome.ran else "elsewhere"


def live_jobs(site: Site) -> dict[str, Job]:
    return {"live": lambda: refresh(site)}


def timetable(job_seconds: float, accounts: Callable[[], None], live: Callable[[], None]) -> Any:
    """Make a scheduler, not yet started. Every trigger names its zone, since a cron trigger would take the host's."""
    # A grace time counts only here, in job_defaults. With none set, a wake-up one second late would be dropped.
    scheduler = AsyncIOScheduler(timezone=ZONE_NAME, job_defaults={"misfire_grace_time": None, "coalesce": True})
    pulse_seconds = min(job_seconds, _PULSE_SECONDS)

    async def call(wake: Callable[[], None]) -> None:
        wake()

    def plan() -> None:
        # A minute after each block, when the prompt meters are in, and again for the slow ones.
        after_blocks = CronTrigger(minute=f"1-59/{BLOCK_MINUTES},4-59/{BLOCK_MINUTES}", timezone=ZONE_NAME)
        for name, trigger, wake in (
            ("block", after_blocks, live),
            ("midnight", CronTrigger(hour=0, minute=5, timezone=ZONE_NAME), accounts),
            ("interval", IntervalTrigger(seconds=job_seconds, timezone=ZONE_NAME), accounts),
            ("pulse", IntervalTrigger(seconds=pulse_seconds, timezone=ZONE_NAME), watchdog.reset),
        ):
            scheduler.add_job(call, trigger, [wake], id=name, replace_existing=True)

    def plan_again() -> None:
        log.warning("the timed jobs are late, perhaps because the clock was set back: planning them again")
        plan()
        accounts()
        live()

    # APScheduler keeps wall-clock times, so a clock that is set back would stop every job for as long.
    watchdog = _Watchdog(2 * pulse_seconds + 1, plan_again)
    scheduler.add_listener(lambda _: watchdog.reset(), EVENT_SCHEDULER_STARTED)
    scheduler.add_listener(lambda _: watchdog.stop(), EVENT_SCHEDULER_SHUTDOWN)
    plan()
    return scheduler


class _Watchdog:
    """Calls `on_late` whenever `seconds` pass on the monotonic clock without a reset."""

    def __init__(self, seconds: float, on_late: Callable[[], None]) -> None:
        self._seconds, self._on_late = seconds, on_late
        self._timer: asyncio.TimerHandle | None = None

    def reset(self) -> None:
        self.stop()
        self._timer = asyncio.get_running_loop().call_later(self._seconds, self._expire)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _expire(self) -> None:
        self.reset()
        self._on_late()
