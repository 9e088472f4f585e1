"""The monthly energy account at 200 stations, against the same account at a tenth of them."""

from dataclasses import dataclass
from datetime import date
from functools import partial

import polars as pl

from tests.benchmarks.accounts import from_cold
from tests.benchmarks.fleet import MONTH, Fleet
from tests.benchmarks.measuring import medians, time_ratio

_METERS_A_STATION = 20  # A seller's ten meters, and those of the buyer beside it.


@dataclass(frozen=True)
class _FromADay(Fleet):
    """A fleet whose entities start on a given day, so that a quick run has a complete month of one day."""

    first_day: date = MONTH.first

    def master(self, **connections):
        files = super().master(**connections)
        return files | {"entities": files["entities"].with_columns(valid_from=self.first_day)}


def _with_stations(state, days):
    sellers = state.fleet.master()["entities"].filter(pl.col("class") == "seller").select("entity")
    declared = sellers.join(pl.DataFrame({"date": days}), how="cross").with_columns(block=None, declared_mwh=140)
    state.load({"stations": sellers.with_columns(installed_mw=600, auxiliary_percent=6), "declarations": declared})
    return state.fill(days)


def energy_account(bench):
    """From metered days, as the daemon finds them at the month's end."""
    few, days = bench.sized(20, 1), MONTH.days[bench.sized(0, -1) :]
    fleets = [_FromADay(count * _METERS_A_STATION, days[0]) for count in (few, 10 * few)]
    with bench.state(fleets[0]) as small, bench.state(fleets[1]) as large:
        trials = [partial(from_cold, _with_stations(state, days), MONTH, ["energy"]) for state in (large, small)]
        for meter_the_days in trials:
            meter_the_days()
        samples = medians(bench.repeats, *(partial(trial, metered=False) for trial in trials))
    yield time_ratio(f"The energy account of {10 * few} stations, against a tenth", *samples, 12)
