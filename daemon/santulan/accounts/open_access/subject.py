"""Declares the accounts, reports and other parts of open access."""

from santulan.accounts.engine.nil_revision import nil_once_issued
from santulan.accounts.engine.statement_report import statement_report
from santulan.accounts.engine.status_items import Timetable
from santulan.accounts.engine.subject import (
    Subject,
)
from santulan.accounts.open_access.account import OPEN_ACCESS, capacity_checks, owed_months

_ACCOUNT = nil_once_issued(OPEN_ACCESS)

SUBJECT = Subject(
    accounts=[_ACCOUNT],
    reports=[statement_report(_ACCOUNT, "The monthly bills of open-access customers")],
    checks=[capacity_checks],
    timetables={_ACCOUNT.name: Timetable(owed_periods=owed_months)},
)
