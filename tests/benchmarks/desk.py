"""The desk: an entity's pages in a large state against a small one, and many users while the daemon settles."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from statistics import median
from threading import Event
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

from santulan.accounts.deviation import live
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import settle
from santulan.blocks import DAY
from santulan.site import Site
from santulan.web.server import serving
from santulan.workflows.desk.users import add_user
from santulan.workflows.issue import issue
from tests.benchmarks import rig
from tests.benchmarks.fleet import WEEK, Fleet
from tests.benchmarks.measuring import Figure, beside, peak_mib, timed

PASSWORD = "a benchmark's password"
NEXT_WEEK = WEEK.next()
NOW = NEXT_WEEK.end + DAY / 2
ENTITY_PAGES = {
    "first page": "",
    "bills": "entity/bills",
    "blocks": f"entity/blocks?day={WEEK.first}",
    "readings": f"entity/readings?day={WEEK.first}",
    "ledger": "entity/ledger",
    "bill, with its annexures": f"entity/bills/deviation/{WEEK.label}",
}
CELL_PAGES = ("", "fund", "proposals", "log", f"statements/deviation/{WEEK.label}")


def _serve(pipe, home, clock):
    with Site.open(home, now=clock.now) as site, serving(site) as address:
        pipe.send("listening")
        pipe.send(address)
        while pipe.recv():
            pipe.send(peak_mib())


class Visitor:
    def __init__(self, state, address, number, role="entity"):
        entity = f"ENTITY-{number % state.fleet.entities:06}" if role == "entity" else None
        add_user(state.site, name := f"{role}{number}", role, PASSWORD, entity)
        self.address, self.http = address, build_opener(ProxyHandler({}), HTTPCookieProcessor())
        token = re.search(r'name="csrf_token" value="(.*?)"', self.get("login"))[1]
        self.get("login", urlencode({"name": name, "password": PASSWORD, "csrf_token": token}).encode())

    def get(self, path, form=None):
        """Follow a page of progress to its result. Any error is raised."""
        while True:
            with self.http.open(self.address + path, form, timeout=600) as response:
                page = response.read().decode()
            if response.status != 202:
                assert path == "login" or "Log out" in page
                return page
            time.sleep(1)


@contextmanager
def _desk(bench, fleet, clock):
    """A site with one week issued and today priced, and its desk in a process of its own."""
    with bench.state(fleet) as state:
        state.fill([*WEEK.days, NOW.date()])
        with Site.open(state.home, now=clock.now) as site:
            settle(site, DEVIATION, WEEK)
            issue(site, DEVIATION, WEEK, WEEK.last + DAY)
            live.refresh(site)
        state.rest()
        state.configure('[web]\nlisten = "127.0.0.1:0"')
        with beside(_serve, state.home, clock) as pipe:
            yield state, pipe, pipe.recv()


def desk(bench):
    clock = rig.SharedClock(NOW)
    with ExitStack() as stack:
        desks = [
            stack.enter_context(_desk(bench, fleet, clock)) for fleet in (bench.fleet, Fleet(bench.sized(100, 20)))
        ]
        visitors = [Visitor(state, address, 1) for state, _, address in desks]
        many, few = (state.fleet.entities for state, _, _ in desks)
        for name, path in ENTITY_PAGES.items():
            rounds = [[timed(each.get, path) for each in visitors] for _ in range(bench.sized(21, 1))]
            large, small = map(median, zip(*rounds, strict=True))
            measured = f"{large * 1000:.0f} ms with {many:,} entities and {small * 1000:.0f} ms with {few}"
            measured += f"; {large / small:.3g}x; the first visit took {rounds[0][0]:.2g} s"
            yield Figure(f"An entity's {name}", measured, "at most 2x", large <= 2 * small)
        yield _crowd(bench, *desks[0], clock)


def _crowd(bench, state, pipe, address, clock):
    """Each user opens page after page, half a second apart, until the daemon has settled the next week."""
    roles = ["entity", "entity", "entity", "clerk"] * bench.sized(5, 1)
    visitors = [Visitor(state, address, number, role) for number, role in enumerate(roles, 2)]
    seconds, errors, stop = [], [], Event()

    def browse(visitor, role):
        while True:
            for path in ENTITY_PAGES.values() if role == "entity" else CELL_PAGES:
                try:
                    seconds.append(timed(visitor.get, path))
                except (OSError, AssertionError) as error:
                    errors.append(f"/{path}: {error!r}")
                if stop.wait(0.5):
                    return

    settled = "select 1 from settled where account = 'deviation' and first_day = %s"
    with rig.daemon(state.fill(NEXT_WEEK.days), clock) as (daemon, _), ThreadPoolExecutor(len(roles)) as threads:
        browsing = threads.map(browse, visitors, roles)
        try:
            rig.ask(daemon)
            rig.wait_for(lambda: state.sql(settled, NEXT_WEEK.first), "the daemon to settle the week")
        finally:
            stop.set()
        list(browsing)
    measured = f"{len(errors)} errors in {len(seconds) + len(errors):,} pages; median {median(seconds):.3g} s"
    measured += f", worst {max(seconds):.3g} s; {rig.ask(pipe):,.0f} MiB" + "".join(f"; {each}" for each in errors[:3])
    return Figure(f"{len(roles)} users while the daemon settles a week", measured, "no error", not errors)
