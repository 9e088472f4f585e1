"""Declares the accounts, reports and other parts of the deviation account."""

from santulan.accounts.deviation import checks, gauges, pooling_reports, reports, status
from santulan.accounts.deviation.daily import DAILY, SettledDay
from santulan.accounts.deviation.gaming import LATE_GAMING
from santulan.accounts.deviation.week_annexures import WeekAnnexures
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.documents import Version
from santulan.accounts.engine.statement_report import statement_report
from santulan.accounts.engine.subject import (
    Report,
    Subject,
    require_entity,
    require_period,
)
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.site import Site
from santulan.tables import Table


def _of_days(name: str, about: str) -> Report:
    """Declare a report that is made from the settled days of any period."""

    def make(site: Site, period: Period | None, entity: str | None, version: Version) -> list[Table]:
        period = require_period(name, period)
        require_entity(site, entity)
        days = [SettledDay.stored(site, run) for run in reports.day_runs(site, period, version)]
        if not days:
            raise Refusal(f"that statement has no day in {period}: no entity was in force")
        return reports.REPORTS[name](days if entity is None else [day.of(entity) for day in days])

    return Report(name, about, make, dated=True, versioned=True)


SUBJECT = Subject(
    accounts=[DAILY, DEVIATION, LATE_GAMING],
    reports=[
        _of_days("deviation", "Each block's schedule, actual energy, rate and charge"),
        _of_days("daily", "Each entity's charges for each day"),
        _of_days("table-b", "An entity's day of deviation charges, in the form of Table B"),
        _of_days("table-c", "The shares of the regional sign-change charge (Table C)"),
        _of_days("table-d", "An entity's day of reactive energy charges (Table D)"),
        _of_days("unpriced", "Blocks that could not be priced, and what each lacks"),
        _of_days("quality", "Blocks billed from a check meter, a standby meter or an estimate"),
        # The weekly account is `deviation` in a statement's number, but the report of that name lists its blocks.
        statement_report(DEVIATION, "The weekly deviation statement", "weekly"),
        statement_report(LATE_GAMING, "The adjustment for orders on gaming that came after the monthly statement"),
        *pooling_reports.REPORTS,
    ],
    annexures={DEVIATION.name: WeekAnnexures},
    checks=checks.CHECKS,
    gauges={"entities": gauges.entity_gauges},
    status=[status.missing_readings],
    timetables=status.TIMETABLES,
)
