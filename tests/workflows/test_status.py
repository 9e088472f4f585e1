from dataclasses import replace
from datetime import date

import pytest

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import settle
from santulan.accounts.fund import operations
from santulan.store.status import note_refusal
from santulan.workflows.issue import issue
from santulan.workflows.status import status
from tests.support import fund
from tests.support.desk import week

WEEK = week("2025-07-28")


@pytest.fixture
def desk(desk):
    fund.set_clock(desk, "2025-08-05")
    desk.load("entities", "entity,class,rules", "NORTH,buyer,wberc-2020")
    return desk


def lines(desk, topic, *columns, about="", on=None):
    table = status(desk.site, on and date.fromisoformat(on))
    rows = table.rows.filter(table.rows["subject"].str.starts_with(about), topic=topic)
    return fund.cells(replace(table, rows=rows), *columns)


def test_a_week_from_missing_readings_to_its_revision(desk):
    def stage(topic="statement"):
        return lines(desk, topic, "state", "due_on", "detail", about="deviation")

    fund.connect(desk, ["NORTH"])
    fund.schedule(desk, ["NORTH"], WEEK)
    drawal = fund.on_schedule(["NORTH"], WEEK)
    last = dict([drawal.popitem()])
    fund.read(desk, drawal)
    assert lines(desk, "readings", "state", "entity", "detail") == ["due,NORTH,By 12:00. Blocks missing: NORTH (1)"]
    assert stage() == ["waiting,,Not settled yet. The regional statement has not come"]
    assert desk.query("select count(*) from settled") == [(0,)]

    with desk.site.database.transaction() as connection:
        note_refusal(connection, "deviation", WEEK, "a cause", desk.time)
    assert lines(desk, "account", "state", "subject", "detail") == ["refused,deviation 2025-07-28,a cause"]
    settle(desk.site, DEVIATION, WEEK)
    assert lines(desk, "account", "state") == []
    assert stage()[0].startswith("missing,,The draft has gaps: 1 unpriced block")

    desk.load("regional-bills", "week,received_on,amount_rs", "2025-07-28,2025-08-05,0")
    fund.read(desk, last)
    assert lines(desk, "readings", "state") == []
    assert stage()[0].startswith("due,2025-08-08,Data or rules have changed")
    settle(desk.site, DEVIATION, WEEK)
    assert stage() == ["due,2025-08-08,A complete draft is ready to issue"]
    assert lines(desk, "statement", "state", about="deviation", on="2025-08-09") == ["late"]
    issue(desk.site, DEVIATION, WEEK)
    assert stage() == stage("revision") == []

    fund.set_clock(desk, "2025-08-07")
    fund.read(desk, dict.fromkeys(last, 260), reason="misread")
    fund.set_clock(desk, "2025-09-08")
    settle(desk.site, DEVIATION, WEEK)
    assert stage("revision") == ["late,2025-09-07,A complete draft is ready to issue"]


def test_an_entity_is_told_of_a_week_in_which_no_meter_was_read(desk):
    fund.connect(desk, ["NORTH"])
    fund.schedule(desk, ["NORTH"], WEEK)
    assert lines(desk, "readings", "entity", "detail") == [",By 12:00. No meter has a reading"]
    assert "readings,By 12:00. Blocks missing: NORTH (672)" in fund.cells(
        status(desk.site, entity="NORTH"), "topic", "detail"
    )


def test_a_meter_is_asked_only_for_the_blocks_that_it_served(desk):
    desk.load("points", "point,from,to", "P,GRID,NORTH")
    desk.load("meters", "meter,point,role,valid_from,valid_to", "OLD,P,main,,2025-07-29", "NEW,P,main,2025-07-30,")
    fund.read(desk, fund.on_schedule(["OLD"], WEEK) | {("NEW", date(2025, 7, 30), 1): 250})
    assert lines(desk, "readings", "detail") == ["By 12:00. Blocks missing: NEW (479)"]


def test_the_monthly_account_is_due_in_ten_working_days(desk):
    desk.load("schedules", "entity,date,block,schedule_mwh", "NORTH,2025-07-31,1,250")
    desk.load("holidays", "date", "2025-08-08", "2025-08-15")
    for on, state in (("2025-08-18", "due"), ("2025-08-19", "late")):
        assert lines(desk, "statement", "state", "due_on", about="energy", on=on) == [f"{state},2025-08-18"]


def test_payments_payouts_and_letters_of_credit(desk):
    desk.load("lcs", "lc,entity,amount_rs,valid_from,valid_to", "L1,NORTH,600000,2025-01-01,2025-09-10")
    fund.bill(desk, "2025-07-28", "2025-08-05", {"NORTH": -800_000, "SOUTH": 100})
    assert fund.cells(status(desk.site), "state", "topic", "entity", "due_on", "amount_rs") == [
        "short,lc,NORTH,,400000.00",
        "due,payment,NORTH,2025-08-12,800000.00",
        "waiting,payout,SOUTH,,100.00",
    ]
    fund.set_clock(desk, "2025-08-13")
    operations.draw_lc(desk.site, "NORTH", None, "D1")
    assert fund.cells(status(desk.site, entity="NORTH"), "state", "topic", "due_on", "amount_rs") == [
        "late,payment,2025-08-12,200000.00",
        "short,lc,,1000000.00",
        "due,lc-expiry,2025-09-10,",
        "waiting,lc-restore,,600000.00",
    ]


def test_a_cancelled_receipt_leaves_the_bank_short(desk):
    fund.bill(desk, "2025-07-28", "2025-08-05", {"NORTH": -800, "SOUTH": 100})
    fund.receive(desk, "U1,NORTH,2025-08-05,800")
    operations.pay_out(desk.site, "SOUTH", None, "P1", ["DDO"])
    fund.receive(desk, "U1,NORTH,2025-08-05,0", reason="bounced")
    assert lines(desk, "bank", "state", "amount_rs") == ["short,100.00"]


def test_the_audit_dates(desk):
    fund.bill(desk, "2025-03-10", "2025-03-20", {"NORTH": 1})
    assert lines(desk, "audit", "state", on="2025-03-31") == []
    assert lines(desk, "audit", "state", "subject", "due_on", on="2025-06-30") == ["due,year 2024-25,2025-06-30"]
    desk.load("audits", "year_ended,audited_on", "2025-03-31,2025-07-02")
    assert (lines(desk, "audit", "state", on="2025-07-01"), lines(desk, "audit", "state")) == (["late"], [])
    assert lines(desk, "audit-submission", "state", "due_on") == ["late,2025-07-31"]
    desk.load("audits", "year_ended,audited_on,submitted_on", "2025-03-31,2025-07-02,2025-08-04")
    assert lines(desk, "audit-submission", "state") == []


def test_a_broken_or_ended_pack_is_named_and_stops_nothing_else(desk):
    desk.pack("site", 'extends = "wberc-2020"')
    desk.load("entities", "entity,class,rules", "EAST,buyer,site", "WEST,buyer,cerc-2019")
    desk.pack("site", "extends = ")
    assert lines(desk, "rules", "state", "subject") == ["refused,cerc-2019", "refused,site"]
    assert lines(desk, "lc", "entity") == ["NORTH"]
