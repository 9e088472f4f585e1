"""The current week on a site with a settled year behind it, against the same week on a new site."""

from functools import partial
from itertools import product

import polars as pl
import psycopg

from santulan.accounts.deviation.daily import DEPENDS
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import fingerprint, settle
from santulan.accounts.metering.load import METERED
from santulan.blocks import BLOCK, DAY, Period
from santulan.kinds.inputs import READINGS, SCHEDULES
from santulan.site import Site
from santulan.store import changes, inputs, monitoring, readings, runs
from santulan.workflows import jobs
from santulan.workflows.accounts import accounts_of
from tests.benchmarks.accounts import after_a_correction
from tests.benchmarks.fleet import WEEK, Fleet
from tests.benchmarks.measuring import Figure, apart, medians, time_ratio, timed

_SPANS = ("day", "week", "month")
_COMMITS_A_BLOCK = 10
_MOST_SLOWING = 1.25
# The log of changes as a daemon would have left it.
_COMMITS = """
    insert into changes (id, kind, source, actor, received_at, first_day, last_day)
    select nextval('change_ids'), 'readings', 'mqtt', 'daemon', day, day, day
    from unnest(%s::date[]) as day, generate_series(1, %s)
"""


def _fill(state, days):
    state.sql(_COMMITS, days, DAY // BLOCK * _COMMITS_A_BLOCK)
    return state.fill(days)


def _run_jobs(state, spans):
    for span in spans:
        assert not jobs.run_job(state.site, span).failed
    state.rest()


def _settle(home):
    with Site.open(home) as site:
        return timed(settle, site, DEVIATION, WEEK)


def _from_cold(state):
    state.sql("delete from metered_days where date >= %s", WEEK.first)
    state.sql("delete from settled where first_day >= %s and account in ('daily', 'deviation')", WEEK.first)
    return apart(_settle, state.home)


def _due(home):
    """The second asking, as every one but a daemon's first is."""
    with Site.open(home) as site:
        return [timed(lambda: [jobs.due(site, span) for span in _SPANS]) for _ in range(2)][1]


def _queries(watermark):
    day, end = WEEK.last, WEEK.end
    return {
        "a day's readings": lambda c: readings.day_readings(c, day),
        "one point's day": lambda c: readings.day_readings(c, day, [3, 4]),
        "a day's schedules": lambda c: inputs.current(c, SCHEDULES, day, day),
        "the watermark": changes.watermark,
        "changes.between, since a recent run": lambda c: changes.between(c, METERED, day, day, watermark - 10),
        "changes.between, for the whole week": lambda c: changes.between(c, DEPENDS, WEEK.first, day, 0),
        "changes.between, for the first day": lambda c: changes.between(c, [READINGS.name], *[WEEK.first] * 2, 0),
        "completeness, for the metrics": lambda c: monitoring.completeness(c, end - DAY, end),
    }


def _pages(state):
    """The pages that each of the store's own queries touches, by `explain analyze`."""
    plans = []

    class Explaining(psycopg.Cursor):
        def execute(self, query, params=None, **options):
            text = psycopg.ClientCursor(self.connection).mogrify(query, params)
            super().execute(f"explain (analyze, buffers, format json) {text}", prepare=False)
            plans.append(self.fetchone()[0][0]["Plan"])
            return super().execute(query, params, **options)

    pages = {}
    with state.site.database.connect() as connection:
        queries = _queries(changes.watermark(connection))
        connection.cursor_factory = Explaining
        for name, ask in queries.items():
            plans.clear()
            ask(connection)
            pages[name] = sum(plan["Shared Hit Blocks"] + plan["Shared Read Blocks"] for plan in plans)
    return pages


def history(bench):
    fleet, mqtt = Fleet(bench.sized(100, 20)), pl.lit("mqtt")
    before = [WEEK.first - back * DAY for back in range(bench.sized(364, 1), 0, -1)]
    with bench.state(fleet, driver=mqtt) as old, bench.state(fleet, driver=mqtt) as new:
        for state in (_fill(_fill(old, before), WEEK.days), _fill(new, WEEK.days)):
            _run_jobs(state, bench.sized(_SPANS, _SPANS[:1]))
        works = {
            "Asking what is due": (lambda state: apart(_due, state.home), 2),
            "Settling the week": (_from_cold, _MOST_SLOWING),
            "Settling it again after a correction": (after_a_correction, _MOST_SLOWING),
        }
        for name, (work, most) in works.items():
            samples = medians(bench.sized(5, 1), partial(work, old), partial(work, new))
            yield time_ratio(f"{name}, {fleet.meters} meters, after {len(before)} days", *samples, most)
        for (name, pages), without in zip(_pages(old).items(), _pages(new).values(), strict=True):
            yield Figure(f"Pages read for {name}", f"{pages:,}; on the new site {without:,}")


def _mark_as_settled(state, days):
    """Leave the log of changes and the marks as a daemon would after these days, without their readings and runs."""
    site, periods = state.site, {span: {Period.of(span, day) for day in days} for span in _SPANS}
    with site.journal() as journal:
        for kind in (READINGS.name, SCHEDULES.name, "frequency", "prices"):
            journal.add(journal.next_id(), kind, site.origin("mqtt"), [(day, day) for day in days], None)
    with site.database.transaction() as connection:
        watermark = changes.watermark(connection)
        for span in _SPANS:
            for account, period in product(accounts_of(span), periods[span]):
                terms = fingerprint(site, account, period)
                mark = runs.Settled(account.name, period.first, None, "no run", watermark, terms, site.now())
                runs.mark_settled(connection, mark)
    state.sql("vacuum analyze")
    return state


def asking_what_is_due(bench):
    """Only the marks and the log of changes bear on this, so ten years of them can be made in seconds."""
    with bench.state(Fleet(20)) as new:
        _mark_as_settled(new, WEEK.days)
        for length in bench.sized((365, 3653), (14,)):
            with bench.state(Fleet(20)) as old:
                _mark_as_settled(old, [WEEK.last - back * DAY for back in range(length)])
                samples = medians(bench.repeats, *(partial(apart, _due, state.home) for state in (old, new)))
            yield time_ratio(f"Asking what is due after {length:,} days", *samples, 2)
