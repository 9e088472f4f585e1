from datetime import timedelta
from decimal import ROUND_HALF_UP, Decimal

import psycopg
import pytest

from santulan.accounts.deviation.load import load_day
from santulan.accounts.metering.load import metered_day
from santulan.blocks import Period, block_start
from santulan.store import readings
from tests.support.small_site import MONDAY, READINGS, TUESDAY, load_master

MWH = 10**6


@pytest.fixture
def desk(desk):
    load_master(desk)
    return desk


def read(desk, *rows, header=READINGS, **options):
    """Rows of meter, block and values, on Monday."""
    desk.load("readings", header, *(row.replace(",", f",{MONDAY},", 1) for row in rows), **options)


def at(desk, point, *columns, count=3):
    return metered_day(desk.site, MONDAY).filter(point=point).select(columns).head(count).rows()


def blocks_of(desk, entity, *columns, count=3, day=MONDAY):
    return load_day(desk.site, Period.of("day", day))["blocks"].filter(entity=entity).select(columns).head(count).rows()


def decide(desk, meter, block, approved):
    with desk.site.journal() as journal:
        meter_id = readings.meter_ids(journal.connection).filter(meter=meter)["meter_id"].item()
        readings.decide(
            journal, meter, meter_id, [block_start(MONDAY, block)], approved, desk.site.origin("desk", "seen")
        )


def test_main_then_check_then_standby_with_its_line_loss_and_never_zero(desk):
    read(desk, "B-MAIN,1,100,0", "B-CHECK,1,101,0", "B-CHECK,2,102,0", "B-STANDBY,2,90,0", "B-STANDBY,3,98,1")
    assert at(desk, "P-B", "forward_wh", "reverse_wh", "quality", "gap", count=4) == [
        (200 * MWH, 0, "main", None),
        (204 * MWH, 0, "check", None),
        (200 * MWH, 1_960_000, "standby", None),  # 196 / 0.98 and 2 x 0.98
        (None, None, None, "no reading"),
    ]


def test_the_site_sets_the_order_and_may_leave_a_role_out(desk):
    read(desk, "B-MAIN,1,100,0", "B-CHECK,1,101,0", "B-STANDBY,2,98,0")
    assert at(desk, "P-B", "quality", count=2) == [("main",), ("standby",)]
    desk.configure('[metering]\nsubstitution = ["check", "main"]')
    assert at(desk, "P-B", "quality", count=2) == [("check",), (None,)]


def test_primary_energy_is_rounded_once_half_away_from_zero(desk):
    header = "meter,point,role,ct_ratio,pt_ratio,polarity"
    desk.load("meters", header, "S-MAIN,P-S,main,500,3636.3636364,-1", "B-MAIN,P-B,main,1,1,1", reason="as built")
    read(desk, "S-MAIN,1,0.001,22.55", "B-MAIN,1,0.5,2.499")
    exact = (Decimal("22.55") * 500 * Decimal("3636.3636364")).quantize(1, ROUND_HALF_UP)
    assert at(desk, "P-S", "forward_wh", "reverse_wh", count=1) == [(exact, 1818)]
    assert at(desk, "P-B", "forward_wh", "reverse_wh", count=1) == [(1, 2)]


def test_a_ratio_and_then_the_meter_change_in_mid_day(desk):
    desk.load(
        "meters",
        """
        meter,point,role,ct_ratio,pt_ratio,valid_from,valid_to
        S-MAIN,P-S,main,500,2000,2025-07-28 00:15,2025-07-28 00:30
        S-NEW,P-S,main,100,2000,2025-07-28 00:30,
        """,
    )
    read(desk, "S-MAIN,1,10,0", "S-MAIN,2,10,0", "S-MAIN,3,10,0", "S-NEW,2,7,0", "S-NEW,3,10,0")
    assert at(desk, "P-S", "forward_wh") == [(20 * MWH,), (10 * MWH,), (2 * MWH,)]


def test_an_estimate_is_billed_only_once_that_very_value_is_approved(desk):
    header = f"{READINGS},estimated"
    read(desk, "S-MAIN,1,10,0,yes", header=header)
    assert at(desk, "P-S", "forward_wh", "gap", count=1) == [(None, "an estimate awaiting approval")]
    decide(desk, "S-MAIN", 1, approved=True)
    assert at(desk, "P-S", "forward_wh", "quality", count=1) == [(20 * MWH, "approved")]
    read(desk, "S-MAIN,1,11,0,yes", header=header, reason="a better estimate")
    assert at(desk, "P-S", "forward_wh", count=1) == [(None,)]


def test_a_rejected_or_impossible_reading_gives_way_to_the_check_meter(desk):
    # 2,000 MW with a margin of 20% is 600 MWh a block, or 300 Wh on the meter.
    read(desk, "B-MAIN,1,300,0", "B-MAIN,2,300.001,0", "B-MAIN,3,100,0", *(f"B-CHECK,{n},99,0" for n in (1, 2, 3)))
    decide(desk, "B-MAIN", 3, approved=False)
    assert at(desk, "P-B", "quality") == [("main",), ("check",), ("check",)]


def test_energy_that_would_overflow_is_held_even_if_approved(desk):
    desk.load("meters", "meter,point,role,ct_ratio,pt_ratio", "S-MAIN,P-S,main,100000,100000", reason="absurd")
    read(desk, "S-MAIN,1,50000000000,0")
    decide(desk, "S-MAIN", 1, approved=True)
    assert at(desk, "P-S", "forward_wh", "gap", count=1) == [(None, "impossibly large: check the ratios")]


def test_an_entity_is_the_net_of_its_points_and_missing_if_one_is(desk):
    desk.load("points", "point,from,to", "TIE,SELLER,BUYER")
    desk.load("meters", "meter,point,role,ct_ratio,pt_ratio", "T,TIE,main,1000,2000")
    read(desk, "B-MAIN,1,100,1", "S-MAIN,1,50,0", "T,1,5,2", "B-MAIN,2,100,0")
    assert blocks_of(desk, "BUYER", "actual_wh", "gap", count=2) == [(204 * MWH, None), (None, "point TIE: no reading")]
    assert blocks_of(desk, "SELLER", "actual_wh", count=1) == [(106 * MWH,)]


def test_formula_points_follow_their_operands_and_name_what_fails(desk):
    desk.load(
        "points",
        "point,from,to,formula",
        "HALF,NONE,NONE,(P-B) / 2",
        "RATIO,NONE,NONE,(HALF) - 1000000 * (P-B) / (P-S)",
    )
    read(desk, "B-MAIN,1,100,0", "S-MAIN,1,0.25,0", "B-MAIN,2,100,0", "S-MAIN,2,0,0", "B-MAIN,3,100,0")
    assert at(desk, "RATIO", "forward_wh", "reverse_wh", "gap") == [
        (0, 300 * MWH, None),
        (None, None, "division by zero in its formula"),
        (None, None, "its formula lacks P-S"),
    ]
    read(desk, "S-MAIN,3,100,0")
    assert at(desk, "RATIO", "forward_wh", "quality")[2] == (99 * MWH, "formula")


def test_patching_one_meter_gives_the_same_day_as_metering_it_afresh(desk):
    read(desk, "B-MAIN,1,100,0", "S-MAIN,1,50,0")
    metered_day(desk.site, MONDAY)
    read(desk, "B-MAIN,1,101,0", "B-CHECK,2,7,0", reason="late")
    patched = metered_day(desk.site, MONDAY)
    with psycopg.connect(desk.url) as connection:
        connection.execute("delete from metered_days")
    assert patched.equals(metered_day(desk.site, MONDAY))
    assert patched["forward_wh"].sum() == (202 + 14 + 100) * MWH


def test_a_large_state_is_metered_in_parts_with_the_same_result(desk, monkeypatch):
    monkeypatch.setattr("santulan.accounts.metering.load.POINTS_AT_ONCE", 1)
    read(desk, "B-CHECK,1,100,0", "S-MAIN,2,50,0")
    known = metered_day(desk.site, MONDAY).drop_nulls("forward_wh").select("point", "block", "forward_wh")
    assert known.rows() == [("P-B", 1, 200 * MWH), ("P-S", 2, 100 * MWH)]


def test_frequency_is_the_imported_one_else_the_reference_meters(desk):
    rows = ("B-MAIN,{},1,0,49.90", "B-CHECK,{},1,0,49.95", "S-MAIN,{},1,0,50.02")
    read(desk, *(row.format(block) for row in rows for block in (1, 2)), header=f"{READINGS},frequency_hz")
    desk.load("frequency", "date,block,frequency_hz", f"{MONDAY},1,50.01")
    columns = "frequency_millihz", "frequency_source"
    assert blocks_of(desk, "BUYER", *columns) == [(50_010, "imported"), (49_900, "meters"), (None, None)]
    desk.load(
        "meters",
        "meter,point,role,ct_ratio,pt_ratio,frequency_reference",
        "B-CHECK,P-B,check,1000,2000,yes",
        reason="GPS",
    )
    assert blocks_of(desk, "BUYER", *columns)[1] == (49_950, "meters")


def test_the_highest_revision_and_the_narrowest_price_count(desk):
    header = "entity,date,block,schedule_mwh,revision"
    desk.load("schedules", header, f"BUYER,{MONDAY},1,3,12", f"BUYER,{MONDAY},1,1,0", f"BUYER,{MONDAY},2,2,0")
    prices = (",,1", "2,,2", "3,,2", ",BUYER,3", "3,BUYER,4")
    desk.load("prices", "date,block,entity,normal_rate", *(f"{MONDAY},{row}" for row in prices))
    assert blocks_of(desk, "BUYER", "schedule_wh", "normal_rate_millipaise") == [
        (3 * MWH, 3000),
        (2 * MWH, 3000),
        (None, 4000),
    ]
    assert blocks_of(desk, "SELLER", "normal_rate_millipaise") == [(1000,), (2000,), (2000,)]


def test_a_day_knows_the_last_price_and_the_outage_that_ran_past_midnight(desk):
    desk.load("prices", "date,day_ahead_price", f"{MONDAY - timedelta(days=1)},390", f"{MONDAY},400")
    outage = [(MONDAY, 90), (MONDAY, 94), (MONDAY, 95), (MONDAY, 96), (TUESDAY, 1)]
    desk.load("schedules", "entity,date,block,schedule_mwh,outage", *(f"SELLER,{d},{b},9,yes" for d, b in outage))
    columns = "earlier_day_ahead_price_millipaise", "outage_carried"
    assert blocks_of(desk, "SELLER", *columns, count=1, day=TUESDAY) == [(400_000, 3)]


@pytest.mark.parametrize(("wrong", "until"), [("", "1990-01-01"), ("2025-07-01", "2025-06-30")])
def test_a_row_with_the_wrong_start_can_be_withdrawn(desk, wrong, until):
    header = "point,from,to,valid_from,valid_to"
    desk.load("points", header, f"NEW,GRID,BUYER,{wrong},")
    desk.load("points", header, f"NEW,GRID,BUYER,{wrong},{until}", f"NEW,GRID,BUYER,{TUESDAY},", reason="wrong start")
    assert ["NEW" in metered_day(desk.site, day)["point"] for day in (MONDAY, TUESDAY)] == [False, True]


def test_withdrawing_a_later_row_restores_the_one_before(desk):
    header = "meter,point,role,ct_ratio,pt_ratio,valid_from,valid_to"
    desk.load("meters", header, "S-MAIN,P-S,main,1,1,2025-07-01,")
    desk.load("meters", header, "S-MAIN,P-S,main,1,1,2025-07-01,2025-06-30", reason="the wrong meter")
    read(desk, "S-MAIN,1,10,0")
    assert at(desk, "P-S", "forward_wh", count=1) == [(20 * MWH,)]
