"""Declares the accounts, reports and other parts of transmission."""

from dataclasses import replace

from santulan.accounts.engine.documents import Version
from santulan.accounts.engine.statement_report import statement_report
from santulan.accounts.engine.status_items import Timetable
from santulan.accounts.engine.subject import (
    Subject,
)
from santulan.accounts.transmission import accounts, bill_account, imports, metrics, reports
from santulan.blocks import Period
from santulan.site import Site
from santulan.tables import Table

_ACCOUNTS = {account.name: account for account in accounts.ACCOUNTS}
_MONTHLY_LOSS = statement_report(_ACCOUNTS["loss"], "The transmission loss of a month or a year")


def _loss(site: Site, period: Period | None, entity: str | None, version: Version) -> list[Table]:
    if period and period.span == "year" and version is None:
        return reports.loss_year(site, period)
    return _MONTHLY_LOSS.make(site, period, entity, version)


SUBJECT = Subject(
    accounts=accounts.ACCOUNTS,
    reports=[
        replace(_MONTHLY_LOSS, make=_loss),
        statement_report(_ACCOUNTS["balance"], "The state's energy balance for the weeks of a month"),
        statement_report(_ACCOUNTS["pool"], "The monthly pool of energy drawn beyond contracts"),
        statement_report(_ACCOUNTS["peaks"], "Each user's peak demand, and its base transmission right"),
        statement_report(_ACCOUNTS["transmission"], "The monthly bill of transmission charges"),
    ],
    imports=imports.STEPS,
    gauges={"loss": metrics.loss_gauges},
    timetables={bill_account.TRANSMISSION.name: Timetable(owed_periods=bill_account.owed_months)},
)
