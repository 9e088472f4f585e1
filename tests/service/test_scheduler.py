import asyncio
import threading
import time
from datetime import UTC, date, datetime, timedelta

import pytest

from santulan.blocks import IST
from santulan.ingest.metrics import Metrics
from santulan.service.scheduler import JobQueue, timetable
from santulan_simulators.sheets import write_readings
from santulan_simulators.state import State, write_site
from tests.support.daemon import load_files, quick_settings, running, scrape, until
from tests.support.database import query


async def test_a_late_wake_up_still_comes():
    woken = asyncio.Event()
    scheduler = timetable(3600, woken.set, lambda: None)
    scheduler.start(paused=True)
    scheduler.modify_job("midnight", next_run_time=datetime.now(UTC) - timedelta(minutes=10))
    scheduler.resume()
    await until(woken.is_set, "the wake-up", 30)
    scheduler.shutdown()


async def test_a_job_leaves_the_loop_free_and_wake_ups_meanwhile_make_one_more_pass():
    ran, release, passes, metrics = [], threading.Event(), [], Metrics()

    def slow():
        ran.append("slow")
        assert release.wait(60)

    jobs = {"slow": slow, "broken": lambda: 1 / 0, "last": lambda: ran.append("last")}
    lane = JobQueue(jobs, metrics, lambda: True, lambda: passes.append(len(ran)))
    task = asyncio.create_task(lane.run())
    lane.wake()
    await until(lambda: ran)
    for _ in range(3):
        lane.wake()
    release.set()
    await until(lambda: len(passes) == 2)
    task.cancel()
    assert ran == ["slow", "last"] * 2
    sample = metrics.registry.get_sample_value
    assert sample("santulan_job_runs_total", {"task": "slow", "outcome": "ok"}) == 2
    assert sample("santulan_job_runs_total", {"task": "broken", "outcome": "failed"}) == 2
    assert sample("santulan_job_last_success_timestamp_seconds", {"task": "broken"}) is None


async def test_periods_that_ended_during_downtime_are_settled_at_start_up(desk):
    state = State(date(2026, 5, 23), 3)  # Saturday to Monday.
    load_files(desk.site, write_site(state, desk.home, "cerc-2024"))
    load_files(desk.site, {"readings": write_readings(state, state.meter_names, desk.home / "readings.csv")})
    desk.configure(quick_settings())
    async with running(desk.site) as daemon:
        await until(lambda: "job_duration_seconds month" in scrape(daemon.address))
        assert {f"job_last_success_timestamp_seconds {job}" for job in ("day", "week", "month")} <= set(
            scrape(daemon.address)
        )
    settled = "select first_day from settled join runs using (run_id, account, first_day) where span = %s group by 1"
    assert set(query(desk.url, settled, "day")) >= {(day,) for day in state.days}
    assert sorted(query(desk.url, settled, "week")) == [(date(2026, 5, 18),), (date(2026, 5, 25),)]


@pytest.fixture
def utc_host(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()


def test_wake_ups_keep_indian_time_on_a_utc_host(utc_host):
    jobs = {job.id: job.trigger for job in timetable(60, print, print).get_jobs()}
    noon = datetime(2026, 6, 1, 12, tzinfo=UTC)
    assert jobs["midnight"].get_next_fire_time(None, noon) == datetime(2026, 6, 2, 0, 5, tzinfo=IST)
    assert jobs["block"].get_next_fire_time(None, noon) == datetime(2026, 6, 1, 17, 31, tzinfo=IST)
    assert {str(trigger.timezone) for trigger in jobs.values()} == {"Asia/Kolkata"}
