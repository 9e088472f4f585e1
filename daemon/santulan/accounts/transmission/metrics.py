"""The transmission figures that the daemon publishes as metrics."""

from collections.abc import Iterator
from decimal import Decimal

from santulan.accounts.engine.subject import Gauge
from santulan.blocks import Period
from santulan.site import Site
from santulan.store import runs, transmission


def latest_loss(site: Site) -> tuple[Period, Decimal] | None:
    """The latest month that was settled complete, and its loss in percent. Nothing is calculated afresh."""
    with site.database.snapshot() as connection:
        latest = transmission.latest_complete(connection, "loss")
        if latest is None:
            return None
        first_day, run_id = latest
        return Period.of("month", first_day), runs.frame(connection, run_id, runs.TABLE + "loss")["loss_percent"][0]


def loss_gauges(site: Site) -> Iterator[Gauge]:
    if latest := latest_loss(site):
        month, percent = latest
        about = "Transmission loss in the latest complete month."
        yield Gauge("transmission_loss_ratio", about, ["month"], [([month.label], percent and percent / 100)])
