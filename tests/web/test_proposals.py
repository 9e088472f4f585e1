"""Two people, the lapse of an approval, the log, and a desk that is killed."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import psycopg
import pytest

from santulan.accounts.fund.operations import adjust
from santulan.store.database import lock
from santulan.workflows.desk.worker import work_off
from tests.support.commands import command
from tests.support.fund import bill, report
from tests.support.needs import environment, wait_until
from tests.support.small_site import MONDAY, READINGS, TUESDAY, WEEK, load_master, load_week
from tests.web.rig import STATEMENT, text_of


def reading(web, block=5):
    rows = web.clerk.get(f"/api/v1/reports/readings?day={MONDAY}").json
    return next((row["forward_wh"] for row in rows if (row["meter"], row["block"]) == ("B-MAIN", block)), None)


def correction(client, wh):
    return client.upload("readings", READINGS, f"B-MAIN,{MONDAY},5,{wh},0", reason="Read on site")


def test_an_upload_changes_nothing_until_its_author_confirms_it(web):
    load_master(web.desk)
    page = web.clerk.upload("readings", READINGS, f"B-MAIN,{MONDAY},5,130,0", name="..\\../<b>a.csv")
    assert "Import readings from <b>a.csv" in web.clerk.read(page) and "<b>" not in web.clerk.get(page).text
    assert reading(web) is None
    web.officer.post(f"{page}/confirm", 403, digest=web.clerk.digest(page))
    assert "Rows: 1 new" in web.clerk.read(web.clerk.step(page, "confirm"))
    assert reading(web) == 130

    faulty = web.clerk.upload("readings", READINGS, f"B-MAIN,{MONDAY},6,130,0", f"B-MAIN,{MONDAY},7,lots,0")
    assert web.clerk.state(faulty) == "refused" and "week.csv, row 3, column forward_wh" in web.clerk.read(faulty)
    assert reading(web, 6) is None


def test_a_correction_needs_a_different_officer_who_approves_what_was_shown(week):
    page = correction(week.officer, 127)
    assert "forward_wh 130 127" in week.officer.read(page)
    digest = week.officer.digest(page)
    week.officer2.post(f"{page}/approve", 400, digest=digest)  # It has not been sent on yet.
    week.officer.step(page, "confirm")
    for client in (week.officer, week.clerk, week.viewer):
        client.post(f"{page}/approve", 403, digest=digest)
    week.officer2.step(page, "approve", 400, digest="0" * 64)
    assert reading(week) == 130
    week.officer2.step(page, "approve")
    assert reading(week) == 127
    assert week.desk.query("select actor from changes where reason is not null") == [("officer, approved by officer2",)]
    with pytest.raises(psycopg.errors.CheckViolation):
        week.desk.query("update proposals set decided_by = proposed_by")


def test_an_approval_lapses_if_the_data_has_changed_and_can_be_asked_for_again(week):
    mended = week.clerk.step(correction(week.clerk, 127), "confirm")
    issue = week.clerk.step(week.clerk.ask(STATEMENT, reason="Made up"), "confirm")
    assert "-40,000.00" in week.officer.read(issue)
    week.desk.load("readings", READINGS, f"B-MAIN,{MONDAY},5,128,0", reason="By command")
    for page in (mended, issue):
        assert week.officer.state(week.officer.step(page, "approve")) == "lapsed"
    assert (
        reading(week) == 128
        and week.desk.query("select 1 from statements union all select 1 from ledger_entries") == []
    )

    assert "-24,000.00" in week.clerk.read(week.clerk.step(issue, "check"))  # 6 MWh at Rs 4,000.
    week.approved(issue)
    assert week.desk.query("select preparer, actor from statements") == [("clerk", "officer")]
    assert "These figures have already been issued" in week.clerk.read(week.clerk.ask(STATEMENT))


def test_a_change_to_other_days_does_not_lapse_an_approval(week):
    page = week.clerk.step(week.clerk.ask(STATEMENT, reason="Made up"), "confirm")
    week.desk.load("frequency", "date,block,frequency_hz", "2025-08-05,1,49.99")
    assert week.officer.state(week.officer.step(page, "approve")) == "done"


def test_two_officers_approving_at_once_issue_once(week):
    """Each approves both of two proposals for the same draft, and two desks then work at once."""
    pages = [week.clerk.step(week.clerk.ask(STATEMENT, reason="Made up"), "confirm") for _ in range(2)]
    digest, together = week.officer.digest(pages[0]), Barrier(2)

    def approve(officer):
        together.wait()
        codes = [officer.post(f"{page}/approve", None, digest=digest).status_code for page in pages]
        together.wait()
        work_off(week.desk.site)
        return codes

    with ThreadPoolExecutor(2) as threads:
        codes = list(threads.map(approve, (week.officer, week.officer2)))
    assert [sorted(pair) for pair in zip(*codes, strict=True)] == [[303, 400]] * 2
    assert sorted(map(week.clerk.state, pages)) == ["done", "lapsed"]
    assert week.desk.query("select revision from statements") == [(0,)]
    assert week.desk.query("select party, amount_paise from ledger_entries") == [("BUYER", -4_000_000)]


def test_estimates_are_billed_only_after_an_officer_approves_them(web):
    load_week(web.desk, buyer_wh={(TUESDAY, 7): None, (TUESDAY, 8): None})
    assert "Holds up the bill" in web.clerk.read(f"/findings?week={WEEK.label}")
    blocks = {"meter": "B-MAIN", "day": TUESDAY}
    web.clerk.step(web.clerk.ask("/findings/estimate", source="schedule", **blocks), "confirm")
    assert "an estimate awaiting approval" in web.clerk.read(f"/findings/point?point=P-B&day={TUESDAY}")
    page = web.clerk.step(web.clerk.ask("/findings/decide", decision="approve", reason="PT fuse", **blocks), "confirm")
    assert "The draft is incomplete" in web.clerk.read(web.clerk.ask(STATEMENT, reason="Made up"))
    web.officer.step(page, "approve")
    assert "Draft, not issued" in web.clerk.read(STATEMENT)
    proposed = web.clerk.read(web.clerk.ask(STATEMENT, reason="Made up"))
    assert "Entity Total Rs Class" in proposed
    assert "Estimated (clerk)" in proposed and "approved (clerk, approved by officer): PT fuse" in proposed


def test_the_chart_of_a_day_before_a_point_began_leads_to_its_other_days(week):
    week.desk.load("points", "point,from,to,valid_from", f"P-NEW,GRID,BUYER,{TUESDAY}")
    assert "Later" in week.clerk.read(f"/findings/point?point=P-NEW&day={MONDAY}")
    assert "Did you mean P-NEW?" in week.clerk.read(f"/findings/point?point=p-new&day={MONDAY}", None)


def test_the_chart_sets_a_points_meters_against_the_schedule_that_its_other_points_leave(week):
    week.desk.load("points", "point,from,to", "P-B2,BUYER,GRID")
    week.desk.load("meters", "meter,point,role,ct_ratio,pt_ratio", "B2,P-B2,main,1000,2000")
    week.desk.load("readings", READINGS, f"B2,{MONDAY},5,4,0", f"B-CHECK,{MONDAY},5,129,0")
    # The buyer gives back 8 MWh at its second point, so 258 MWh here would meet its schedule of 250.
    assert " 5 260.000000 258.000000 258.000000 6 " in week.viewer.read(f"/findings/point?point=P-B&day={MONDAY}")
    assert " 5 260.000000 260.000000 6 " in week.viewer.read(f"/findings/point?point=P-S&day={MONDAY}")


def test_a_clerk_dismisses_a_finding(week):
    (finding, *_) = week.clerk.get(f"/api/v1/reports/findings?week={WEEK.label}").json
    form = {"week": WEEK.label, "check": finding["check"], "subject": finding["subject"], "reason": "Not wired yet"}
    week.clerk.step(week.clerk.ask("/findings/dismiss", **form), "confirm")
    assert "clerk Not wired yet" in week.clerk.read(f"/findings?week={WEEK.label}")


def test_a_payout_is_signed_by_its_two_people_and_lapses_if_what_is_owed_changes(web):
    load_master(web.desk)
    bill(web.desk, WEEK.label, "2025-08-04", {"BUYER": "-900000", "SELLER": "700000"})
    form = {"book": "deviation", "day": "2025-08-06"}
    web.clerk.step(
        web.clerk.ask("/fund/receipts", entity="BUYER", amount_rs="9,00,000", reference="U1", **form), "confirm"
    )
    too_much = web.clerk.ask("/fund/payouts", entity="SELLER", amount_rs="7,00,000.01", reference="U2", **form)
    assert web.clerk.state(too_much) == "refused"
    page = web.clerk.step(web.clerk.ask("/fund/payouts", entity="SELLER", reference="U2", **form), "confirm")
    assert "Pay SELLER Rs 7,00,000.00" in web.officer.read(page)
    adjust(web.desk.site, "SELLER", 100, "Rounding", ["A"], book="deviation")
    assert web.officer.state(web.officer.step(page, "approve")) == "lapsed"
    web.approved(web.clerk.step(page, "check"))
    assert report(web.desk, "ledger", "kind", "amount_rs", "signed_by")[-1] == "payout,-700001.00,clerk and officer"
    assert (
        "not an amount" in web.clerk.post("/fund/payouts", 400, entity="X", amount_rs="1,5", reference="U", **form).text
    )


def test_the_log_is_append_only_and_shows_commands_as_unapproved_under_any_name(week):
    declined = week.clerk.step(correction(week.clerk, 127), "confirm")
    week.officer.step(declined, "decline", 400, reason=" ")
    week.officer.step(declined, "decline", reason="No site report")
    week.approved(correction(week.clerk, 126))
    path = week.desk.file("readings", READINGS, f"B-MAIN,{MONDAY},5,129,0")
    command(week.desk.home, "--as officer import readings --reason 'By shell'", path)
    command(week.desk.home, f"settle --week {WEEK.label}")
    command(week.desk.home, f"--as officer issue --week {WEEK.label} --account deviation --no-files")
    command(week.desk.home, "fund adjust --amount 50 --reason Opening --signed-by A")

    unapproved = week.viewer.read("/log?event=unapproved")
    for line in ("By shell", "Issue of deviation/2025-07-28/R0", "bank of Rs 50.00", "officer (login "):
        assert line in unapproved
    assert "Read on site" not in unapproved and "No site report" in week.viewer.read("/log")
    assert "forward_wh 130 127" in week.viewer.read(
        f"/log/{week.desk.query('select digest from proposals order by proposal_id')[0][0]}"
    )
    for statement in ("delete from desk_log", "update desk_log set actor = 'x'", "update previews set shown = '{}'"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            week.desk.query(statement)


def test_a_killed_desk_loses_no_accepted_upload_or_approval(week):
    """The first desk is killed in the middle of the issue, while it waits for the ledger."""
    issue = week.clerk.step(week.clerk.ask(STATEMENT, reason="Made up"), "confirm")
    rows = week.clerk.upload("frequency", "date,block,frequency_hz", "2025-08-05,1,49.99")
    week.officer.post(f"{issue}/approve", digest=week.officer.digest(issue))
    week.clerk.post(f"{rows}/confirm", digest=week.clerk.digest(rows))
    unchecked = week.clerk.post(
        "/uploads", kind="holidays", files=(io.BytesIO(b"date\n2025-08-15\n"), "h.csv")
    ).location

    def serve():
        words = [sys.executable, "-m", "santulan", "--home", week.desk.home, "serve"]
        return subprocess.Popen(words, env=environment(SANTULAN_WEB_LISTEN="127.0.0.1:0"), stdout=subprocess.PIPE)

    waiting = "select 1 from pg_stat_activity where datname = current_database() and wait_event = 'advisory'"
    with week.desk.site.database.transaction() as connection:
        lock(connection, "ledger")
        with serve() as first:
            try:
                wait_until(lambda: week.desk.query(f"select exists ({waiting})")[0][0], 120)
            finally:
                first.kill()
    assert [week.clerk.state(page) for page in (issue, rows, unchecked)] == ["accepted", "accepted", "checking"]
    with serve() as second:
        try:
            assert b"The desk is at http://127.0.0.1:" in second.stdout.readline()
            busy = "select count(*) from proposals where state in ('accepted', 'checking')"
            wait_until(lambda: week.desk.query(busy) == [(0,)], 120)
        finally:
            second.terminate()
    assert second.returncode == 0
    assert [week.clerk.state(page) for page in (issue, rows, unchecked)] == ["done", "done", "draft"]
    assert (
        week.desk.query("select count(*) from statements")
        == week.desk.query("select count(*) from ledger_entries")
        == [(1,)]
    )


def test_a_slow_page_shows_its_progress_and_then_its_result(week):
    week.app.extensions["desk"].background._patience = 0
    with week.desk.site.database.transaction() as connection:
        lock(connection, f"settle deviation {WEEK.label}")
        response = week.clerk.get(STATEMENT, 202)
        assert "seconds so far" in text_of(response) and response.headers["Refresh"] == "1"
        week.clerk.get("/proposals")
    wait_until(lambda: "-40,000.00" in week.clerk.read(STATEMENT, None))
