"""What `settle`, `status`, `issue`, the daemon and the metrics do with an open check, and the way past a dead meter."""

import sys
from decimal import Decimal

import pytest
import typer
from typer.testing import CliRunner

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import settle
from santulan.accounts.metering import review
from santulan.accounts.metering.estimates import estimate
from santulan.accounts.metering.load import metered_day
from santulan.cli.checks import CheckedIssue
from santulan.cli.main import app
from santulan.errors import Refusal
from santulan.workflows import jobs
from santulan.workflows.checks import draft_checks
from santulan.workflows.checks_report import check_gauges
from santulan.workflows.issue import issue
from santulan.workflows.reports import report
from santulan.workflows.status import status
from tests.support.desk import blocks
from tests.support.valid_week import WEDNESDAY, WEEK, load_rows, valid_rows


def load_blown_fuse(desk):
    """The buyer's main meter reads two thirds for eight hours, and its check meter reads true."""
    rows = valid_rows(check_meters=True)
    for row in rows["readings"]:
        if (row["meter"], row["date"]) == ("TOWN-main", WEDNESDAY) and 41 <= row["block"] <= 72:
            row["forward_wh"] *= 2 / 3
    load_rows(desk, rows)


def test_an_open_finding_is_shown_everywhere_and_holds_a_strict_issue_until_accepted(desk, monkeypatch):
    def run(*args):
        return CliRunner().invoke(app, ["--home", str(desk.home), *args, "--week", WEEK.label])

    load_blown_fuse(desk)
    assert "open `check` finding on billed energy of TOWN" in run("settle").stderr
    assert "TOWN" in status(desk.site).rows.filter(topic="checks")["entity"]
    assert (["deviation", "finding"], 2) in next(check_gauges(desk.site)).samples  # The blocks, and the month.
    listed = report(desk.site, "checks", WEEK)[0].rows.filter(check="finding")
    assert listed.height == 2 and (listed["stake_rs"] > 100_000).all()
    assert report(desk.site, "checks", WEEK, "COAL")[0].rows.is_empty()

    assert run("issue", "--strict").exit_code == 1
    desk.configure("[site]\nautomatic_issue = true\nstrict_issue = true")
    outcome = jobs.run_job(desk.site, "week")
    assert (outcome.issued, outcome.failed) == ([], [])
    for options, cause in (({}, "open checks"), ({"accept": " "}, "blank"), ({"digest": "other"}, "was approved")):
        with pytest.raises(Refusal, match=cause):
            issue(desk.site, DEVIATION, WEEK, **options)

    answers = iter([False, True])
    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    monkeypatch.setattr(typer, "confirm", lambda *_, **__: next(answers))
    monkeypatch.setattr(typer, "prompt", lambda *_, **__: "the check meter is under test")
    with pytest.raises(Refusal, match="is not issued"):
        CheckedIssue(desk.site, False, None).issue(DEVIATION, WEEK, None)
    issued = CheckedIssue(desk.site, False, None).issue(DEVIATION, WEEK, WEEK.next().first)
    assert "back-dated" in issued.warnings[0]
    assert desk.query("select accepted from statements") == [("the check meter is under test",)]
    accepted = next(t for t in report(desk.site, "weekly", WEEK, version="issued") if t.name == "accepted")
    assert accepted.rows.filter(check="finding").height == 2 and "under test" in accepted.notes[0]
    assert next(check_gauges(desk.site)).samples == [(["deviation", "finding"], 0)]


def test_a_script_is_warned_of_a_missing_regional_bill_and_goes_on(desk):
    rows = valid_rows()
    rows["regional-bills"][0]["week"] = WEEK.previous().first
    load_rows(desk, rows)
    assert [(c.name, c.open) for c in draft_checks(desk.site, DEVIATION, WEEK)] == [("regional-bill", True)]
    done = CliRunner().invoke(app, ["--home", str(desk.home), "issue", "--week", WEEK.label, "--no-files"])
    assert done.exit_code == 0 and "regional bill has not been imported" in done.stderr


def test_a_dead_meter_is_estimated_and_billed_once_approved(desk):
    """The buyer is due 10 MWh and draws 4 at its other point. One Wh on the dead meter, which is reversed, is 2 MWh."""
    before, day = WEEK.previous().days[2], WEDNESDAY
    desk.load("entities", "entity,class,rules", "B,buyer,cerc-2024")
    desk.load("points", "point,from,to", "P1,GRID,B", "P2,GRID,B")
    desk.load(
        "meters", "meter,point,role,ct_ratio,pt_ratio,polarity", "M1,P1,main,1000,2000,-1", "M2,P2,main,1000,2000,1"
    )
    desk.load("schedules", "entity,date,block,schedule_mwh", *(f"B,{d},{b},10" for d, b in blocks(day)))
    desk.load(
        "readings",
        "meter,date,block,forward_wh,reverse_wh",
        *(f"M2,{d},{b},2,0" for d, b in blocks(day)),
        *(f"M1,{d},{b},0,3.5" for d, b in [*blocks(before), *blocks(day)[:90]]),
    )

    def billed_mwh():
        return [wh and wh / 10**6 for wh in metered_day(desk.site, day).filter(point="P1")["forward_wh"][89:]]

    assert estimate(desk.site, "M1", day, "schedule").rows["forward_mwh"].to_list() == [Decimal(6)] * 6
    assert billed_mwh() == [7, *[None] * 6]
    estimate(desk.site, "M1", day, "last-week", {96})
    review.decide(desk.site, "M1", day, None, True, "agrees with SCADA")
    assert billed_mwh() == [7, 6, 6, 6, 6, 6, 7]
    assert "estimated from the schedule" in " ".join(report(desk.site, "quality", WEEK)[0].rows["treatment"])
    assert settle(desk.site, DEVIATION, WEEK).gaps  # The other days have no data.
    for arguments, cause in (
        (("M1", day, "schedule"), "nothing to estimate"),
        (("M1", day, "schedule", {5}), "measured value"),
        (("M2", before, "last-week"), "no billable energy"),
        (("M2", before, "schedule"), "cannot be estimated from a schedule"),
        (("M9", day, "schedule"), "not among the meters"),
    ):
        with pytest.raises(Refusal, match=cause):
            estimate(desk.site, *arguments)
