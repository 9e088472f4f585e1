"""Runs the benchmarks: python -m tests.benchmarks [NAME...] [--quick]. docs/performance.md gives the method."""

import argparse
import os
import time
from contextlib import ExitStack

import pytest

from tests.benchmarks import (
    accounts,
    checks,
    collecting,
    desk,
    dlms,
    endurance,
    fund,
    history,
    measuring,
    pricing,
    stations,
)
from tests.benchmarks.measuring import load_average
from tests.benchmarks.rig import allow_many_sockets
from tests.benchmarks.sites import Bench
from tests.support.database import TIMESCALE_URL, embedded_server, query

CASES = {
    "modbus": collecting.modbus,
    "dead": collecting.dead_meters,
    "dlms": dlms.dlms,
    "mqtt": collecting.mqtt,
    "import": accounts.importing,
    "pricing": pricing.pricing,
    "price": pricing.price_command,
    "help": pricing.help_command,
    "settle": accounts.settling,
    "checks": checks.checking,
    "tenfold": accounts.tenfold,
    "publish": accounts.publishing,
    "sixty": accounts.publishing_sixty,
    "monthly": accounts.monthly,
    "busy": endurance.busy,
    "memory": endurance.month,
    "history": history.history,
    "desk": desk.desk,
    "due": history.asking_what_is_due,
    "fund": fund.fund_reports,
    "stations": stations.energy_account,
}


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description="Time Santulan against its baselines.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(CASES)}; by default, all")
    parser.add_argument("--quick", action="store_true", help="a tiny fleet, once: the figures then mean nothing")
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in CASES]:
        parser.error(f"no case is called {unknown[0]}: they are {', '.join(CASES)}")
    for name in list(os.environ):  # A developer's own settings must never point a benchmark at a real site.
        if name.startswith("SANTULAN_"):
            del os.environ[name]
    measuring.fresh_processes = not given.quick
    allow_many_sockets()
    with ExitStack() as stack:
        server = TIMESCALE_URL or stack.enter_context(embedded_server())
        print(_machine(server), flush=True)
        bench = Bench(server, given.quick, stack)
        for name in given.names or CASES:
            _run(name, bench)


def _machine(server):
    ((version, buffers),) = query(server, "select current_setting('server_version'), current_setting('shared_buffers')")
    which = "SANTULAN_TEST_DATABASE_URL" if TIMESCALE_URL else "embedded, as SANTULAN_TEST_DATABASE_URL is not set"
    return f"{os.cpu_count()} cores. PostgreSQL {version.split()[0]} with {buffers} of buffers ({which})."


def _run(name, bench):
    began, before = time.monotonic(), load_average()
    print(f"\n{name}", flush=True)
    try:
        for figure in CASES[name](bench):
            print(f"  {figure}", flush=True)
    except pytest.skip.Exception as lack:
        print(f"  Skipped: {lack}")
    print(f"  ({time.monotonic() - began:.0f} s; load average {before} before and {load_average()} after)", flush=True)


if __name__ == "__main__":
    main()
