"""Declares the accounts, reports and other parts of the monthly energy account."""

from santulan.accounts.availability import account, certificate, checks, reports
from santulan.accounts.availability.annexures import EnergyAnnexures
from santulan.accounts.engine.statement_report import statement_report
from santulan.accounts.engine.status_items import Timetable
from santulan.accounts.engine.subject import (
    Report,
    Subject,
    period_report,
)

SUBJECT = Subject(
    accounts=account.ACCOUNTS,
    reports=[
        statement_report(account.ENERGY, "The monthly energy account of the generating stations"),
        period_report("table-a", "A station's declared and resultant availability (Table A)", reports.table_a),
        Report(
            "certificate",
            "Each entity's energy certificate, from the issued energy account",
            certificate.certificates,
            dated=True,
            versioned=True,
        ),
    ],
    checks=[checks.day_ahead_schedules],
    timetables={
        account.ENERGY.name: Timetable(lambda query, month: query.deadlines.after("monthly_account", month.last))
    },
    annexures={account.ENERGY.name: EnergyAnnexures},
)
