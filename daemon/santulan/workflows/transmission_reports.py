"""The loss of a financial year."""

from contextlib import suppress

from santulan.blocks import Period, add_months
from santulan.store import runs
from santulan.tables import Table
from santulan.transmission.interchange import totals
from santulan.transmission.loss import year_table
from santulan.transmission.tariff import MONTHS
from santulan.workflows.account import NotApplicable
from santulan.workflows.settle import settle
from santulan.workflows.site import Site
from santulan.workflows.transmission_flows import months_with_readings
from santulan.workflows.transmission_loss import LOSS


def loss_year(site: Site, period: Period) -> list[Table]:
    """Each month that has readings is brought up to date first."""
    read, rows = months_with_readings(site), []
    for month in (Period.of("month", add_months(period.first, n)) for n in range(MONTHS)):
        figures: tuple[int | None, int | None] = None, None
        if month in read:
            with suppress(NotApplicable):
                run = settle(site, LOSS, month)
                with site.database.connection() as connection:
                    figures = totals(runs.frame(connection, run.run_id, f"{runs.INPUT}days"))
        rows.append((month.label, *figures))
    return [year_table(period, rows)]
