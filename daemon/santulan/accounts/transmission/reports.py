"""The loss of a financial year."""

from contextlib import suppress

from santulan.accounts.engine.account import NotApplicable
from santulan.accounts.engine.settle import settle
from santulan.accounts.transmission.load import months_with_readings
from santulan.accounts.transmission.loss_account import LOSS
from santulan.blocks import Period, add_months
from santulan.calc.transmission.interchange import totals
from santulan.calc.transmission.loss import year_table
from santulan.calc.transmission.tariff import MONTHS
from santulan.site import Site
from santulan.store import runs
from santulan.tables import Table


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
