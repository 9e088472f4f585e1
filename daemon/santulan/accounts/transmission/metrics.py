"""The transmission figures that the daemon publishes as metrics."""

from decimal import Decimal

from santulan.blocks import Period
from santulan.site import Site
from santulan.store import runs, transmission


def latest_loss(site: Site) -> tuple[Period, Decimal] | None:
    """The latest month that was settled complete, and its loss in percent. Nothing is worked out afresh."""
    with site.database.snapshot() as connection:
        latest = transmission.latest_complete(connection, "loss")
        if latest is None:
            return None
        first_day, run_id = latest
        return Period.of("month", first_day), runs.frame(connection, run_id, runs.TABLE + "loss")["loss_percent"][0]
