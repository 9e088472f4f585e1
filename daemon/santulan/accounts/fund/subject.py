"""Declares the accounts, reports and other parts of the fund."""

from santulan.accounts.engine.subject import Subject, plain_report
from santulan.accounts.fund import imports, jobs, lc_notice, metrics, reports, status

SUBJECT = Subject(
    reports=[
        plain_report("ledger", "Each party's bills and payments, with its balance", reports.ledger_report),
        plain_report("journal", "Every entry of the books, as debits and credits", reports.journal_report),
        plain_report("ageing", "Unpaid bills, by how late they are", reports.ageing_report),
        plain_report("interest", "Interest on late payment, with its calculation", reports.interest_report),
        plain_report("lc", "The letter of credit that each entity needs and holds", reports.lc_report),
        plain_report("disputes", "Disputed bills, open and closed", reports.disputes_report),
        plain_report("pass-on", "Collections that are owed to other agencies", reports.pass_on_report),
        plain_report("payouts", "What each party may be paid, with its share of a short fund", reports.payouts_report),
        plain_report(
            "lc-notice", "The notice to the Commission of missing letters of credit", lc_notice.lc_notice_report
        ),
        plain_report("fund", "The fund's accounts of a year, for the auditor", reports.fund_report),
    ],
    imports=imports.STEPS,
    gauges={"fund": metrics.fund_gauges},
    status=[status.status_lines],
    daily_jobs=[jobs.daily],
)
REPORTS = SUBJECT.plain_reports
