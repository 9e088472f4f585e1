"""Declares the accounts, reports and other parts of metering."""

from santulan.accounts.engine.subject import Subject, period_report
from santulan.accounts.metering import checks_run, gauges, imports, reports

SUBJECT = Subject(
    reports=[
        period_report("readings", "Each meter's readings, before the CT and PT ratios", reports.readings_report),
        period_report("findings", "Faults found in the meter data, and what to do about each", checks_run.findings),
    ],
    imports=imports.STEPS,
    gauges={"meters": gauges.meter_gauges},
)
