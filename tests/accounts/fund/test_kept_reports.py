"""Reports that do not follow the whole ledger give the same figures as if they did."""

from santulan.accounts.fund import operations as acts
from santulan.accounts.fund.book_tables import BOOK_TABLES
from santulan.accounts.fund.jobs import daily
from santulan.accounts.fund.reports import REPORTS
from santulan.blocks import Period
from santulan.store.runs import layout
from tests.accounts.fund.test_fund import LCS, desk  # noqa: F401
from tests.support.fund import bill, receive, report, set_clock


def test_the_reports_that_the_day_job_keeps_are_those_of_the_books_until_anything_changes(desk):  # noqa: F811
    def reports():
        names = *BOOK_TABLES, "fund"
        return [(layout([t]), t.rows.rows()) for name in names for t in REPORTS[name](desk.site, None, None)]

    bill(desk, "2025-07-28", "2025-08-05", {"NORTH": -100_000, "SOUTH": 60_000}, pack="cerc-2024")
    daily(desk.site)
    assert report(desk, "ageing", "entity", "to_pay_rs", "to_receive_rs") == [
        "NORTH,100200.00,0.00",  # Five days at Rs 40.
        "SOUTH,0.00,60000.00",
    ]
    changes = (
        lambda: receive(desk, "U1,NORTH,2025-08-17,50000"),
        lambda: acts.pay_out(desk.site, "SOUTH", 10_000_00, "P1", ["DDO"]),
        lambda: desk.load("lcs", LCS, "LN,NORTH,1500000,2025-01-01,2025-12-31"),
        lambda: set_clock(desk, "2025-09-01"),
    )
    for change in changes:
        before = reports()
        change()
        assert reports() != before
        daily(desk.site)
        kept = reports()
        desk.query("update fund_refreshed set fingerprint = '' returning 1")
        assert reports() == kept
        daily(desk.site)


def test_a_period_s_ledger_opens_with_the_balance_of_earlier_entries(desk):  # noqa: F811
    bill(desk, "2025-06-02", "2025-06-12", {"NORTH": -900})
    bill(desk, "2025-07-07", "2025-07-17", {"NORTH": -50})
    receive(desk, "U1,NORTH,2025-06-15,600", "U2,NORTH,2025-08-01,350")
    july = Period.parse("month", "2025-07")
    assert report(desk, "ledger", "amount_rs", "balance_rs", period=july) == ["-50.00,-350.00"]
