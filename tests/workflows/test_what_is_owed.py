"""Which periods the jobs settle and issue, and which changes start the deadline of a revision."""

import random
from datetime import date, timedelta

from santulan.accounts.deviation.daily import DAILY
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import fingerprint, is_stale, settle
from santulan.blocks import Period
from santulan.store import changes, runs
from santulan.workflows import jobs
from santulan.workflows.accounts import accounts_of
from santulan.workflows.importing import import_files
from santulan.workflows.issue import issue
from santulan.workflows.status import status
from tests.support import fund
from tests.support.desk import week

WEEK = week("2026-03-16")


def metered_week(desk):
    fund.set_clock(desk, "2026-03-25")
    desk.load("entities", "entity,class,rules,valid_from", "BUY,buyer,wberc-2020,2026-03-16")
    fund.connect(desk, ["BUY"])
    fund.schedule(desk, ["BUY"], WEEK)
    fund.read(desk, fund.on_schedule(["BUY"], WEEK))


def lines(desk, topic, *columns):
    return status(desk.site).rows.filter(topic=topic).select(columns).rows()


def test_each_month_of_a_tariff_is_billed_with_or_without_readings(desk):
    desk.configure('[site]\ntransmission_rules = "merc-2016"\nautomatic_issue = true')
    metered_week(desk)
    tariff = (
        "from = 2026-02-01\nenergy_mu = 10000\nrevenue_requirement_crore.TRANSCO = 144\nusers.BUY.approved_mw = 5000"
    )
    (desk.home / "tariff.toml").write_text(tariff)
    import_files(desk.site, "tariff", [desk.home / "tariff.toml"])
    fund.set_clock(desk, "2026-06-21")
    assert ("transmission 2026-05",) in lines(desk, "statement", "subject")
    jobs.run_job(desk.site, "month")
    billed = [
        row for row in fund.report(desk, "ledger", "reference", "amount_rs", entity="BUY") if "transmission" in row
    ]
    assert billed == [f"transmission/2026-0{month}/R0,-120000000.00" for month in (3, 4, 5)]
    # February ended before the site began, so it waits for an officer.
    assert ("transmission 2026-02", "A complete draft is ready to issue") in lines(
        desk, "statement", "subject", "detail"
    )


def test_only_a_change_of_figures_starts_the_deadline_of_a_revision(desk):
    metered_week(desk)
    settle(desk.site, DEVIATION, WEEK)
    issue(desk.site, DEVIATION, WEEK)
    stored_runs = desk.query("select count(*) from runs")
    desk.load("prices", "date,marginal_price", "2026-03-17,301")
    assert lines(desk, "revision", "state") == []
    assert desk.query("select count(*) from runs") == stored_runs
    settle(desk.site, DEVIATION, WEEK)
    fund.set_clock(desk, "2026-05-04")
    fund.read(desk, {("BUY", date(2026, 3, 17), 1): 260}, reason="misread")
    assert lines(desk, "revision", "state", "due_on") == [("due", date(2026, 6, 4))]
    settle(desk.site, DEVIATION, WEEK)
    assert lines(desk, "revision", "state", "due_on") == [("due", date(2026, 6, 4))]


def due_from_nothing(site, span):
    with site.database.snapshot() as connection:
        changed = changes.changed_ranges(connection)
        marks = {(mark.account, mark.first_day): mark for mark in runs.all_settled(connection)}
    with_data = {each.first_day for each in changed if each.kind in ("readings", "schedules")}
    found = set()
    for account in accounts_of(span):
        for period in {
            Period.of(span, day) for day in with_data | {day for name, day in marks if name == account.name}
        }:
            mark = marks.get((account.name, period.first))
            if mark is None or is_stale(account, period, mark, changed, fingerprint(site, account, period)):
                found.add((account.name, period))
    return {(name, period) for name, period in found if period.last < site.today()}


def test_the_remembered_answer_to_what_is_due_equals_one_worked_from_nothing(desk):
    metered_week(desk)
    dice = random.Random(1)
    for step in range(40):
        day = WEEK.first + timedelta(dice.randrange(9))
        match dice.choice(["read", "price", "settle", "settle", "settle", "wait", "forget", "configure"]):
            case "read":
                fund.read(desk, {("BUY", day, 1): step}, reason="corrected")
            case "price":
                desk.load("prices", "date,day_ahead_price", f"{day},{300 + step}", reason="corrected")
            case "settle":
                settle(desk.site, DAILY, Period.of("day", day))
            case "wait":
                desk.time += timedelta(3)
            case "forget":
                desk.query("delete from settled where first_day = %s returning 1", day)
            case "configure":
                desk.configure(f"[validation]\ncapacity_margin_percent = {10 + step}")
        for span in ("day", "week"):
            assert {(a.name, period) for a, period in jobs.due(desk.site, span)} == due_from_nothing(desk.site, span)
