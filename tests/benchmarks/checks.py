"""The checks before issue, against settling the week that they check."""

from functools import partial

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import settle
from santulan.accounts.metering.checks_run import refresh
from santulan.site import Site
from santulan.workflows.checks import run_checks
from tests.benchmarks.accounts import from_cold
from tests.benchmarks.fleet import WEEK
from tests.benchmarks.measuring import Figure, apart, medians, time_ratio, timed


def _validate(home):
    with Site.open(home) as site:
        return timed(refresh, site, WEEK)


def _check(home):
    with Site.open(home) as site:
        return timed(run_checks, site, DEVIATION, settle(site, DEVIATION, WEEK))


def checking(bench):
    """The daemon validates meter data as it arrives, so that work is timed apart."""
    state = bench.usual.fill(WEEK.days)
    state.sql("truncate validated")
    validation = apart(_validate, state.home)
    settling, checks = medians(bench.repeats, partial(from_cold, state), partial(apart, _check, state.home))
    yield time_ratio("Checking the week before issue, against settling it", checks, settling, 0.25)
    yield Figure("Validating its meter data, where no daemon has done so", str(validation))
