"""Approving, rejecting and dismissing, and what each does to the billed energy."""

import pytest

from santulan.accounts.metering.checks_run import findings
from santulan.accounts.metering.load import metered_day
from santulan.accounts.metering.review import decide, dismiss
from santulan.errors import Refusal
from tests.accounts.metering.checks_site import ALL, DAY, PERIOD, brief, feed, flow, listed, master


def billed(desk, block):
    return metered_day(desk.site, DAY).filter(block=block).select("forward_wh", "quality").row(0)


def test_an_estimate_is_billed_only_once_approved(desk):
    master(desk, "M,P,main")
    feed(desk, "M", ALL, estimated=[5, 6, 7])
    assert brief(desk) == [("unbilled", "estimate", "M", 5, 7, 3)]
    assert billed(desk, 5) == (None, None)
    decide(desk.site, "M", DAY, [5], True, "agrees with SCADA")
    assert billed(desk, 5) == (105_000, "approved")
    assert decide(desk.site, "M", DAY, None, False, "no basis").rows["block"].to_list() == [6, 7]
    assert brief(desk) == [("unbilled", "rejected", "M", 6, 7, 2)]
    feed(desk, "M", [6, 7], reason="read from the meter")
    assert (listed(desk), billed(desk, 6)) == ([], (106_000, "corrected"))


def test_rejecting_a_stuck_main_bills_the_check_meter(desk):
    master(desk, "M,P,main", "C,P,check")
    feed(desk, "M", ALL, lambda b: 50 if b <= 20 else flow(b))
    feed(desk, "C", ALL)
    assert (brief(desk), billed(desk, 1)) == ([("billed", "stuck", "M", 1, 20, 20)], (50_000, "main"))
    decide(desk.site, "M", DAY, range(1, 21), False, "frozen")
    assert (listed(desk), billed(desk, 1)) == ([], (101_000, "check"))
    assert dict(decide(desk.site, "M", DAY, range(1, 22), False, "frozen").footer) == {
        "Blocks rejected": 1,
        "Already rejected": 20,
    }


def test_approving_the_first_value_ends_a_conflict(desk):
    master(desk, "M,P,main")
    feed(desk, "M", ALL)
    feed(desk, "M", [5], lambda b: 1)
    assert len(listed(desk)) == 1
    decide(desk.site, "M", DAY, [5], True, "the first is right")
    assert listed(desk) == []


@pytest.mark.parametrize(
    ("meter", "blocks", "reason", "says"),
    [
        ("X", [1], "why", "X is not among the meters"),
        ("M", [1], " ", "the reason is blank"),
        ("M", [9], "why", "no reading of M on 2025-07-28"),
        ("M", [2], "why", "impossibly large"),
    ],
)
def test_refusals(desk, meter, blocks, reason, says):
    master(desk, "M,P,main")
    feed(desk, "M", [1, 2], {1: 100, 2: 10**9}.get)
    with pytest.raises(Refusal, match=says):
        decide(desk.site, meter, DAY, blocks, True, reason)


def test_a_dismissal_is_recorded_and_does_not_cover_what_comes_later(desk):
    master(desk, "M,P,main")
    feed(desk, "M", ALL)
    feed(desk, "M", [5, 40], lambda b: 1)
    dismiss(desk.site, PERIOD, "a test file", subject="M", blocks=[5])
    assert brief(desk) == [("billed", "conflict", "M", 40, 40, 1)]
    dismissed = findings(desk.site, PERIOD)[1].rows
    assert dismissed.select("from_block", "dismissed_by", "dismissed_because").rows() == [(5, "tester", "a test file")]
    feed(desk, "M", [5], lambda b: 2)
    assert sorted(row["from_block"] for row in listed(desk)) == [5, 40]


def test_the_commands(desk):
    master(desk, "M,P,main", "C,P,check")
    feed(desk, "M", ALL, estimated=[5, 6])
    feed(desk, "C", range(1, 90))
    day = "--day", DAY
    assert "Blocks approved: 2" in desk.run("approve", "M", *day, "--reason", "agrees with SCADA").stdout
    assert "awaits a decision" in desk.run("reject", "M", *day, "--reason", "all", code=1).stderr
    assert "like 5-9,12" in desk.run("reject", "M", *day, "--blocks", "9-5", "--reason", "x", code=2).stderr
    desk.run("reject", "M", *day, "--blocks", "7-8,12", "--reason", "CT under test")
    assert [billed(desk, block)[1] for block in (6, 7, 8, 9, 12)] == ["approved", "check", "check", "main", "check"]
    desk.run("dismiss", "C", "--check", "gap", *day, "--reason", "away for calibration")
    assert listed(desk) == []
    with pytest.raises(Refusal, match="no open finding"):
        dismiss(desk.site, PERIOD, "again", subject="C")
    with pytest.raises(Refusal, match="not dismissed all at once"):
        dismiss(desk.site, PERIOD, "everything")
