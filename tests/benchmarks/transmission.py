"""Times a large state's monthly loss and peaks against one SQL sum: python -m tests.benchmarks.transmission [DAYS]

With DAYS, only that many days have readings: the other days are metered as copies, and the sum's time is scaled up.
"""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from santulan.blocks import Period, block_start
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.metered import metered_day
from santulan.workflows.settle import settle
from tests.support.database import embedded_server, empty_database
from tests.support.desk import open_desk

MONTH = Period.parse("month", "2025-09")
POINTS, ENTITIES = 5000, 1000
READINGS = """
    insert into readings (start, change_id, forward_milliwh, reverse_milliwh, meter_id, estimated)
    select %s + block * interval '15 minutes', 1, 5e9 + random() * 1e9, 0, meter_id, false
    from meter_ids, generate_series(0, 95) block
"""


def fill(desk, days):
    """Half the entities buy, and each point has a main and a check meter."""
    classes = (f"E{n},{'buyer' if n % 2 else 'seller'},cerc-2024" for n in range(ENTITIES))
    desk.load("entities", "entity,class,rules", *classes)
    ends = (f"GRID,E{n % ENTITIES}" if n % 2 else f"E{n % ENTITIES},GRID" for n in range(POINTS))
    desk.load("points", "point,from,to,nominal_kv", *(f"POINT-{n},{end},220" for n, end in enumerate(ends)))
    meters = (f"{role}-{n},POINT-{n},{role}" for n in range(POINTS) for role in ("main", "check"))
    desk.load("meters", "meter,point,role", *meters)
    with desk.site.database.connection() as connection:
        for day in MONTH.days[:days]:
            connection.execute(READINGS, [block_start(day)])
            metered_day(desk.site, day)
        for day in MONTH.days[days:]:
            copy = "insert into metered_days select %s, watermark, fingerprint, parquet from metered_days limit 1"
            connection.execute(copy, [day])
        connection.execute("vacuum analyze")


def processor_seconds(server):
    """Of this process and the whole database server."""
    total = time.process_time() + sum(server.cpu_times()[:4])
    for child in server.children():
        with suppress(psutil.NoSuchProcess):
            total += sum(child.cpu_times()[:2])
    return total


def timed(server, work, before=lambda: None):
    """The least elapsed time and the least processor time in three runs."""
    runs = []
    for _ in range(3):
        before()
        elapsed, busy = time.perf_counter(), processor_seconds(server)
        work()
        runs.append((time.perf_counter() - elapsed, processor_seconds(server) - busy))
    return [min(column) for column in zip(*runs, strict=True)]


def measure(desk, days):
    with desk.site.database.connection() as connection:
        server = psutil.Process(connection.info.backend_pid).parent()
        query = "select sum(forward_milliwh - reverse_milliwh) from readings"
        baseline = [each * len(MONTH.days) / days for each in timed(server, lambda: connection.execute(query))]
        accounts = timed(
            server,
            lambda: [settle(desk.site, ACCOUNTS[name], MONTH) for name in ("loss", "peaks")],
            lambda: connection.execute("delete from settled; truncate flow_days"),
        )
    for label, ours, theirs in zip(("elapsed", "processor"), accounts, baseline, strict=True):
        print(f"{label}: loss and peaks {ours:.2f} s, SQL sum {theirs:.2f} s, ratio {ours / theirs:.2f}")


def main(days):
    with (
        tempfile.TemporaryDirectory() as home,
        embedded_server() as server,
        empty_database(server) as url,
        open_desk(Path(home), url) as desk,
    ):
        fill(desk, days)
        measure(desk, days)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else len(MONTH.days))
