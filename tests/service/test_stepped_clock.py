"""A host whose clock ran 5.5 hours ahead, as when Indian time is taken for UTC, and is then set right."""

import asyncio
from datetime import datetime, timedelta

from apscheduler.schedulers import base
from apscheduler.triggers import interval

from santulan.blocks import IST
from santulan.service.scheduler import timetable
from tests.support.daemon import until


async def test_the_jobs_go_on_after_the_clock_is_set_back(monkeypatch):
    class SteppedClock(datetime):
        step = timedelta(0)

        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + cls.step

    for module in (base, interval):
        monkeypatch.setattr(module, "datetime", SteppedClock)
    woken, live = [], asyncio.Event()
    scheduler = timetable(0.05, lambda: woken.append(1), live.set)
    scheduler.start()
    try:
        await until(lambda: woken)
        SteppedClock.step, before = -timedelta(hours=5.5), len(woken)
        await until(lambda: len(woken) > before + 5 and live.is_set(), "the jobs to be woken again", 30)
        assert scheduler.get_job("block").next_run_time - SteppedClock.now(IST) <= timedelta(minutes=12)
    finally:
        scheduler.shutdown()
