"""Whether the daemon keeps answering while it settles, and whether its memory stays flat over a month."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from threading import Event

from santulan.blocks import BLOCK, BLOCKS_PER_DAY, DAY, block_start
from tests.benchmarks import rig
from tests.benchmarks.fleet import MONTH, WEEK, Fleet
from tests.benchmarks.measuring import Figure, timed
from tests.benchmarks.rig import ask, heard, wait_for
from tests.support.daemon import get, scrape

_SCRAPE_EVERY_SECONDS, _BLOCK_EVERY_SECONDS = 0.25, 3
_MOST_GROWTH_PERCENT = 10


def _spread(seconds):
    return f"median {median(seconds):.3g} s and worst {max(seconds):.3g} s, of {len(seconds)}"


def _scrapes(address, stop):
    def scraped():
        assert get(address, "/metrics")[0] == 200

    seconds = [timed(scraped)]
    while not stop.wait(_SCRAPE_EVERY_SECONDS):
        seconds.append(timed(scraped))
    return seconds


def busy(bench):
    """The daemon starts on Monday with the whole week to settle, and every meter sends a block every few seconds."""
    fleet = bench.fleet
    clock, commits, stop = rig.SharedClock(WEEK.end + DAY - BLOCK), [], Event()
    with (
        tempfile.TemporaryDirectory() as folder,
        rig.broker(folder) as broker,
        rig.publisher(broker.port) as publish,
        bench.state(fleet, **rig.connections(fleet, [])) as state,
        rig.daemon(state.fill(WEEK.days), clock, f'[mqtt]\nurl = "{broker.url}"') as (daemon, address),
        ThreadPoolExecutor(1) as thread,
    ):

        def store(start, messages):
            publish(messages)
            wait_for(lambda: heard(state, start) == fleet.meters, "a block")

        ask(daemon)
        wait_for(lambda: get(address, "/readyz")[0] == 200, "the daemon")
        scrapes = thread.submit(_scrapes, address, stop)
        try:
            for start in rig.starts(WEEK.end, BLOCKS_PER_DAY - 1):
                commits.append(timed(store, start, rig.messages(fleet, start)))
                time.sleep(max(0, bench.sized(_BLOCK_EVERY_SECONDS, 0.2) - commits[-1]))
                if state.sql("select run_id from settled where account = 'deviation'"):
                    break
            else:
                raise AssertionError("the week was not settled")
        finally:
            stop.set()
        yield Figure("/metrics while the week is settled", _spread(scrapes.result()))
        yield Figure(f"A block of {fleet.meters:,} messages meanwhile, from first sent to committed", _spread(commits))
        yield Figure("The daemon's peak memory", f"{ask(daemon):,.0f} MiB")


def _jobs_run(address):
    """Validation is the last job of a pass."""
    figures = scrape(address)
    assert not any(runs for name, runs in figures.items() if name.startswith("job_runs_total failed"))
    return figures["job_runs_total ok validation"]


def month(bench):
    """Half the meters are polled and half send. The clock jumps half a day at a time, and the jobs run after each."""
    fleet, days = Fleet(bench.sized(400, 40)), MONTH.days[: bench.sized(30, 2)]
    clock, polled, step = rig.SharedClock(fleet.start), fleet.meters // 2, bench.sized(48, 96)
    resident_mib = []
    with (
        tempfile.TemporaryDirectory() as folder,
        rig.broker(folder) as broker,
        rig.publisher(broker.port) as publish,
        rig.gateways(fleet, polled, clock) as (_, ports),
        bench.state(fleet, **rig.connections(fleet, ports)) as state,
        rig.daemon(state, clock, f'[mqtt]\nurl = "{broker.url}"\n[modbus]\npoll_seconds = 0.5') as (daemon, address),
    ):

        def pass_through(starts):
            clock.move_to(starts[-1] + BLOCK * 1.1)
            publish([message for start in starts for message in rig.messages(fleet, start, polled)])
            wait_for(lambda: heard(state, starts[-1]) == fleet.meters, "the blocks")
            before = _jobs_run(address)
            ask(daemon, "wake")
            wait_for(lambda: _jobs_run(address) > before, "the jobs")
            return scrape(address)["process_resident_memory_bytes"] / 2**20

        state.load_schedules(days)
        ask(daemon)
        wait_for(lambda: get(address, "/readyz")[0] == 200, "the daemon")
        for day in days:
            firsts = range(1, BLOCKS_PER_DAY, step)
            resident_mib.append(median(pass_through(rig.starts(block_start(day, first), step)) for first in firsts))
        ((settled,),) = state.sql("select count(*) from settled join runs using (run_id) where gaps = '{}'")
    weeks = [median(resident_mib[at : at + 7]) for at in range(0, len(days), 7)]
    shown = ", ".join(f"{mib:.0f}" for mib in weeks)
    yield Figure(
        f"The daemon's memory over {len(days)} days of {fleet.meters} meters",
        f"{shown} MiB, week by week; {settled} complete runs",
        f"at most {_MOST_GROWTH_PERCENT}% over the second week's",
        max(weeks) <= max(weeks[:2]) * (1 + _MOST_GROWTH_PERCENT / 100),
    )
