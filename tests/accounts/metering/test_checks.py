"""Each check finds its fault once, says what is at stake, and falls silent when the data is mended."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

from santulan.accounts.metering.checks_run import findings, validate_due
from santulan.blocks import IST, Period, block_start
from santulan.ingest.intake import Intake
from santulan.ingest.screening import ReceivedBatch
from santulan.store import events
from santulan.store.database import lock
from santulan.workflows.importing import import_files
from santulan_drivers.readings import Batch, Reading, Rejected
from santulan_simulators.state import State
from tests.accounts.metering.checks_site import ALL, DAY, PERIOD, brief, feed, flow, listed, load_state, master
from tests.support.needs import real_data


def test_the_simulated_state_raises_no_finding(desk):
    load_state(desk, State(date(2025, 7, 28), 7, meter_change=datetime(2025, 7, 30, 11, 15, tzinfo=IST)))
    assert listed(desk, Period.parse("week", "2025-07-28")) == []


def test_each_simulated_fault_is_one_finding(desk):
    load_state(
        desk,
        State(DAY, 2),
        "dead:BERYL-220-M,since=2025-07-28T22:00,until=2025-07-29T03:00",
        "stuck:GRANITE-400-M,since=2025-07-28T06:00,until=2025-07-28T12:00",
        "reversed:OPAL-132-M,since=2025-07-29T12:00",
        "reversed:AMBER-NORTH-C,since=2025-07-29T18:00",
        "dead:JADE-132-M,since=2025-07-29T23:00",
    )
    desk.time = datetime(2025, 7, 30, 0, 30, tzinfo=IST)
    assert brief(desk, Period.parse("week", "2025-07-28")) == [
        ("unbilled", "gap", "JADE-132-M", 93, 96, 4),
        ("billed", "polarity", "OPAL-132-M", 49, 96, 48),
        ("billed", "stuck", "GRANITE-400-M", 25, 48, 24),
        ("upkeep", "polarity", "AMBER-NORTH-C", 73, 96, 24),
        ("upkeep", "gap", "BERYL-220-M", 89, 12, 20),
    ]
    assert [row["subject"] for row in listed(desk, Period.parse("week", "2025-07-28"), "JADE")] == ["JADE-132-M"]


def test_a_gap_goes_when_its_blocks_arrive(each_desk):
    master(each_desk, "M,P,main")
    feed(each_desk, "M", [b for b in ALL if not 5 <= b <= 9], lambda b: 100 + b % 2)
    (row,) = listed(each_desk)
    assert (row["impact"], row["from_block"], row["to_block"]) == ("unbilled", 5, 9)
    assert row["stake_mwh"] == Decimal("0.502470")  # 5 blocks at the day's average, 9145 kWh over 91.
    feed(each_desk, "M", range(5, 10))
    assert listed(each_desk) == []


def test_a_meter_that_comes_and_goes_is_one_finding(desk):
    master(desk, "M,P,main")
    feed(desk, "M", [b for b in ALL if b % 10])
    assert brief(desk) == [("unbilled", "gap", "M", 10, 90, 9)]


def test_a_gateway_or_a_whole_day_missing_is_one_finding(desk):
    master(desk, "M,P,main", points=["Q", "R", "S"])
    rows = [f"{point}1,{point},main,modbus,gw.example:502,{n}" for n, point in enumerate("QRS", 1)]
    desk.load("meters", "meter,point,role,driver,address,unit", *rows)
    feed(desk, "M", ALL)
    for meter in ("Q1", "R1"):
        feed(desk, meter, [b for b in ALL if not 20 <= b <= 30])
    feed(desk, "S1", range(1, 11))
    assert sorted(brief(desk)) == [
        ("unbilled", "gap", "S1", 11, 96, 86),
        ("unbilled", "gap", "gw.example:502", 20, 30, 11),
    ]
    assert brief(desk, Period.parse("week", "2025-08-04")) == [("unbilled", "gap", "all meters", 1, 96, 672)]


def test_many_alike_are_one_row_until_narrowed(desk):
    names = [f"Q{n}" for n in range(25)]
    master(desk, "M,P,main", *(f"{name},{name},main" for name in names), points=names)
    feed(desk, "M", ALL)
    assert brief(desk) == [("unbilled", "gap", "25 alike", 1, 96, 96)]
    assert len(listed(desk, entity="TOWN")) == 25


def test_blocks_are_not_missed_before_they_are_due(desk):
    master(desk, "F,P,check")
    desk.load("meters", "meter,point,role,driver", "M,P,main,mqtt")
    desk.time = block_start(DAY, 13)
    feed(desk, "M", range(1, 11))
    assert listed(desk) == []
    desk.time += timedelta(minutes=15)
    assert brief(desk) == [("unbilled", "gap", "M", 11, 11, 1)]


def test_beyond_capacity(desk):
    master(desk, "M,P,main")  # 1 MW and a fifth is 300 kWh a block.
    feed(desk, "M", ALL, lambda b: {40: 300, 41: "300.001"}.get(b) or flow(b))
    (row,) = listed(desk)
    assert (row["check"], row["from_block"], row["to_block"], row["stake_mwh"]) == (
        "capacity",
        41,
        41,
        Decimal("0.300001"),
    )


@pytest.mark.parametrize(
    ("main", "check", "expected"),
    [
        (lambda b: 0, None, []),
        (lambda b: flow(b) if 25 < b < 70 else -1, None, []),
        (lambda b: 100 if b <= 15 else flow(b), None, []),
        (lambda b: 100 if b <= 16 else flow(b), None, [("billed", "stuck", "M", 1, 16, 16)]),
        (lambda b: 100, lambda b: 100, []),
        (lambda b: 0 if b > 60 else flow(b), flow, [("billed", "stuck", "M", 61, 96, 36)]),
        (flow, lambda b: 0, [("upkeep", "stuck", "C", 1, 96, 96)]),
    ],
    ids=["idle line", "solar at night", "short", "frozen", "steady load", "main at zero", "check at zero"],
)
def test_stuck(desk, main, check, expected):
    master(desk, "M,P,main", *["C,P,check"] * bool(check))
    feed(desk, "M", ALL, main)
    if check:
        feed(desk, "C", ALL, check)
    assert brief(desk) == expected


def test_nothing_metered_against_a_schedule_is_stuck(desk):
    master(desk, "M,P,main")
    feed(desk, "M", ALL, lambda b: 0 if b > 60 else flow(b))
    assert listed(desk) == []
    desk.load("schedules", "entity,date,block,schedule_mwh", *(f"TOWN,{DAY},{b},0.15" for b in ALL))
    assert brief(desk) == [("billed", "stuck", "M", 61, 96, 36)]


def test_main_and_check_at_zero_together_are_stuck_unless_a_standby_agrees(desk):
    master(desk, "M,P,main", "C,P,check")
    for meter in "MC":
        feed(desk, meter, ALL, lambda b: 0 if b > 60 else flow(b))
    desk.load("schedules", "entity,date,block,schedule_mwh", *(f"TOWN,{DAY},{b},0.15" for b in ALL))
    (row,) = listed(desk)
    assert (row["check"], row["subject"], row["stake_mwh"]) == ("stuck", "M", Decimal("5.4"))  # 36 x 0.15.
    desk.load("meters", "meter,point,role,ct_ratio", "S,P,standby,1000")
    feed(desk, "S", ALL, lambda b: 0 if b > 60 else flow(b))
    assert listed(desk) == []


def test_a_fault_in_one_meter_does_not_hide_another_s(desk):
    master(desk, "M,P,main", "C,P,check", "S,P,standby")
    feed(desk, "M", ALL, lambda b: flow(b) * 2 // 3 if b > 40 else flow(b))  # A phase is lost.
    feed(desk, "C", ALL, lambda b: 0 if b < 20 else flow(b))
    feed(desk, "S", ALL, lambda b: -flow(b))
    assert sorted(brief(desk)) == [
        ("billed", "check", "C", 41, 96, 56),
        ("upkeep", "polarity", "S", 1, 96, 96),
        ("upkeep", "stuck", "C", 1, 19, 19),
    ]


def test_polarity_is_blamed_on_the_meter_that_the_schedule_is_against(desk):
    master(desk, "M,P,main", "C,P,check")
    feed(desk, "M", ALL, lambda b: -flow(b))
    feed(desk, "C", ALL)
    (row,) = listed(desk)
    assert (row["impact"], row["subject"]) == ("billed", "C") and "either of the two" in row["detail"]
    desk.load("schedules", "entity,date,block,schedule_mwh", *(f"TOWN,{DAY},{b},0.15" for b in ALL))
    assert brief(desk) == [("billed", "polarity", "M", 1, 96, 96)]
    desk.load("meters", "meter,point,role,ct_ratio,polarity", "M,P,main,1000,-1", reason="wired backwards")
    assert listed(desk) == []


@pytest.mark.parametrize(("factor", "found"), [("1.005", False), ("1.006", True), ("0.994", True)])
def test_main_and_check_over_the_month(desk, factor, found):
    master(desk, "M,P,main", "C,P,check")
    feed(desk, "M", ALL)
    feed(desk, "C", ALL, lambda b: flow(b) * Decimal(factor))
    rows = listed(desk)
    assert [(row["check"], row["from_date"], row["to_date"]) for row in rows] == [
        ("site-test", date(2025, 7, 1), date(2025, 7, 31))
    ] * found
    assert all(row["detail"].startswith("0.600% from main meter M") for row in rows)


def test_one_bad_day_is_judged_with_the_rest_of_its_month(desk):
    master(desk, "M,P,main", "C,P,check")
    for day, factor in ((DAY, Decimal("1.008")), (date(2025, 7, 2), 1)):
        feed(desk, "M", ALL, day=day)
        feed(desk, "C", ALL, lambda b, factor=factor: flow(b) * factor, day=day)
    assert listed(desk) == []


def test_one_block_apart_is_reported_and_main_is_still_billed(desk):
    master(desk, "M,P,main", "C,P,check")
    feed(desk, "M", ALL)
    feed(desk, "C", ALL, lambda b: flow(b) + 20 * (b == 7))
    (row,) = listed(desk)
    assert (row["check"], row["from_block"], row["stake_mwh"]) == ("check", 7, Decimal("0.02"))
    assert row["detail"] == "127000 Wh in block 7, against 107000 Wh on the billed meter"


def test_standby_is_compared_after_its_line_loss(desk):
    master(desk, "M,P,main")
    desk.load("meters", "meter,point,role,ct_ratio,loss_percent", "S,P,standby,1000,5")
    feed(desk, "M", ALL)
    feed(desk, "S", ALL, lambda b: flow(b) * Decimal("0.95" if b > 4 else "0.9"))
    assert brief(desk) == [("billed", "standby", "S", 1, 4, 4)]


@pytest.mark.parametrize(
    ("opening", "closing", "stake"),
    [("500", "14756", None), ("99000", "13256", None), ("500", "14856", Decimal("0.1"))],
    ids=["agrees", "rolled over", "100 Wh out"],
)
def test_blocks_against_the_register(desk, opening, closing, stake):
    master(desk, "M,P,main")
    feed(desk, "M", ALL)  # 96 x 100 + 96 x 97 / 2 = 14256.
    desk.load("registers", "meter,date,energy_wh", f"M,{DAY},{opening}")
    assert listed(desk) == []
    desk.load("registers", "meter,date,energy_wh", f"M,2025-07-29,{closing}")
    assert [(row["check"], row["stake_mwh"]) for row in listed(desk)] == [("register", stake)] * bool(stake)


def test_the_real_dump_agrees_with_its_register(desk):
    master(desk, "CG-1006-A,P,main")
    import_files(desk.site, "sem", [real_data("meters", "raw_meter_data_sample.NPD")])
    day = Period.parse("day", "2015-02-01")
    assert listed(desk, day) == []
    desk.load("readings", "meter,date,block,forward_wh,reverse_wh", "CG-1006-A,2015-02-01,1,32.55,0", reason="a slip")
    (row,) = listed(desk, day)
    assert row["detail"] == "Its blocks sum to 2366.680 Wh, but its register moved 2356.700 Wh"


def test_frequency_of_one_meter_and_of_the_imported_series(desk):
    master(desk, "M,P,main", "C,P,check", "S,P,standby")
    for meter in "MCS":
        feed(desk, meter, ALL, hz=lambda b, meter=meter: {3: "50.031", 4: "50.03"}.get(b, 50) if meter == "C" else 50)
    desk.load("frequency", "date,block,frequency_hz", *(f"{DAY},{b},{49.9 if b > 90 else 50}" for b in ALL))
    assert brief(desk) == [
        ("billed", "frequency", "imported frequency", 91, 96, 6),
        ("upkeep", "frequency", "C", 3, 3, 1),
    ]


def test_readings_outside_validity_and_a_point_left_without_a_meter(desk):
    master(desk)
    desk.load("meters", "meter,point,role,ct_ratio,valid_from", "M,P,main,1000,2025-07-28 06:00")
    feed(desk, "M", range(21, 97))
    assert brief(desk) == [("unbilled", "no-meter", "P", 1, 24, 24), ("upkeep", "validity", "M", 21, 24, 4)]


def test_a_formula_that_fails_but_not_one_that_waits(desk):
    master(desk, "M,P,main")
    desk.load("points", "point,from,to,formula", "V,GRID,TOWN,P * P / P")
    feed(desk, "M", range(1, 96), lambda b: 0 if b == 7 else flow(b))
    assert brief(desk) == [("unbilled", "gap", "M", 96, 96, 1), ("unbilled", "formula", "V", 7, 7, 1)]
    assert "division by zero" in listed(desk)[1]["detail"]


def test_conflicts_go_once_corrected(desk):
    master(desk, "M,P,main")
    feed(desk, "M", ALL, hz=lambda b: 50)
    schedule = "entity,date,block,schedule_mwh", f"TOWN,{DAY},9,0.11"
    desk.load("schedules", schedule[0], f"TOWN,{DAY},9,0.1")
    assert listed(desk) == []
    feed(desk, "M", [5, 6], lambda b: flow(b) + 2)
    desk.load("schedules", *schedule)
    assert brief(desk) == [("billed", "conflict", "M", 5, 6, 2), ("billed", "conflict", "TOWN", 9, 9, 1)]
    assert listed(desk)[0]["stake_mwh"] == Decimal("0.004")
    feed(desk, "M", [5], lambda b: flow(b) + 2, reason="the download is right")
    desk.load("schedules", *schedule, reason="the portal is right")
    assert brief(desk) == [("billed", "conflict", "M", 6, 6, 1)]


def test_a_conflict_in_master_data_is_listed_on_the_day_it_came(desk):
    desk.time = block_start(DAY, 2)
    master(desk, "M,P,main")
    again = "meter,point,role,ct_ratio", "M,P,main,2000"
    desk.load("meters", *again)
    assert brief(desk) == [("billed", "conflict", "M", 1, 96, 96)]
    desk.load("meters", *again, reason="new CT")
    assert listed(desk) == []


def test_events_are_one_finding_a_day_and_explain_a_gap(desk):
    master(desk, "M,P,main")
    feed(desk, "M", range(1, 96))
    told = [
        (3, "clock_offset", "+45 s: within the limit"),
        (10, "clock_offset", "-95 s: slow"),
        (50, "clock_offset", "-190 s: slower"),
        (60, "rollover", "routine"),
        (70, "wrong_serial", "the serial number is 7, not 8"),
        (96, "no_reply", "unit 1 is silent"),
    ]
    assert len(listed(desk)) == 1
    with desk.site.database.transaction() as connection:
        events.save_events(connection, [("M", block_start(DAY, block), *rest) for block, *rest in told])
    assert brief(desk) == [
        ("unbilled", "gap", "M", 96, 96, 1),
        ("billed", "clock", "M", 10, 50, 2),
        ("upkeep", "event", "M", 70, 70, 1),
    ]
    assert listed(desk)[0]["detail"] == "No reading; unit 1 is silent"


def test_what_the_daemon_could_not_store(desk):
    master(desk, "M,P,main")
    feed(desk, "M", [b for b in ALL if b != 5])
    stamps = [("M", block_start(DAY, 5) + timedelta(minutes=2)), ("M", block_start(DAY, 90)), ("X", block_start(DAY))]
    garbled = [Rejected(None, "other/topic", bytes([n]), "not JSON") for n in range(3)]
    batch = Batch([Reading(*stamp, 1, 0) for stamp in stamps], garbled)
    Intake(desk.site).commit([ReceivedBatch("mqtt", block_start(DAY, 10), batch)])
    assert brief(desk) == [
        ("unbilled", "gap", "M", 5, 5, 1),
        ("upkeep", "clock", "M", 5, 10, 2),
        ("upkeep", "unusable", "X", 10, 10, 1),
        ("upkeep", "unusable", "other/topic", 10, 10, 1),
    ]
    assert listed(desk)[-1]["detail"] == "3 not used, the last because: not JSON"
    feed(desk, "M", [5])
    assert listed(desk)[0]["detail"].startswith("clock future: the block stamped 2025-07-28 22:15:00 had not ended")


def test_the_job_validates_only_what_changed_and_fills_the_view(desk):
    def view():
        with desk.site.database.connection() as connection:
            return connection.execute("select date, subject, entities, blocks from open_findings order by 1").fetchall()

    master(desk, "M,P,main")
    desk.time = datetime(2025, 7, 30, 0, 30, tzinfo=IST)
    feed(desk, "M", range(1, 96))
    with desk.site.database.transaction() as connection:
        lock(connection, "job validation")
        assert not validate_due(desk.site).ran
    assert validate_due(desk.site).validated == [date(2025, 7, 30), date(2025, 7, 29), DAY]
    assert view() == [(DAY, "M", ["TOWN"], 1), (date(2025, 7, 29), "M", ["TOWN"], 96)]
    assert validate_due(desk.site).validated == []
    feed(desk, "M", [96])
    assert validate_due(desk.site).validated == [DAY]
    assert len(view()) == 1
    desk.configure("[validation]\nstuck_blocks = 8")
    assert len(validate_due(desk.site).validated) == 3


def test_an_empty_site_has_nothing_to_find(desk):
    assert validate_due(desk.site).failed == []
    assert findings(desk.site, PERIOD)[0].rows.is_empty()
