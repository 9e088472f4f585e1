"""The energy account's gaps, site rules, revisions, and corrections carried into the next month."""

from datetime import date
from decimal import Decimal

import pytest

from santulan.accounts.availability.account import ENERGY
from santulan.accounts.availability.reports import table_a, table_a_of_run
from santulan.accounts.engine.account import NotApplicable
from santulan.accounts.engine.settle import settle
from santulan.blocks import Period
from santulan.demo.availability import write_inputs
from santulan.errors import InvalidFile, Refusal
from santulan.store import runs
from santulan.workflows.importing import import_files
from santulan.workflows.issue import issue
from santulan.workflows.recompute import recompute
from santulan_simulators.state import State
from tests.accounts.metering.checks_site import load_state
from tests.support.desk import blocks

MARCH, APRIL, MAY, JUNE = (Period.parse("month", f"2025-0{n}") for n in range(3, 7))
DECLARED = "entity,date,block,declared_mwh"
SHOWN = "entity,date,block,demonstrated_mwh"


def station(desk, *months, pack="wberc-2020"):
    """In force on the first day of each month: rated 125 MWh a block, declaring 100, scheduled and generating 90."""
    days = [month.first for month in months]
    slots = [slot for day in days for slot in blocks(day)]
    desk.load("entities", "entity,class,rules,valid_from,valid_to", *(f"G,seller,{pack},{d},{d}" for d in days))
    desk.load("points", "point,from,to", "P,G,GRID")
    desk.load("meters", "meter,point,role,ct_ratio,pt_ratio", "M,P,main,1000,1000")
    desk.load("stations", "entity,installed_mw,auxiliary_percent", "G,500,0")
    desk.load("readings", "meter,date,block,forward_wh,reverse_wh", *(f"M,{d},{b},90,0" for d, b in slots))
    desk.load("schedules", "entity,date,block,schedule_mwh", *(f"G,{d},{b},90" for d, b in slots))
    desk.load("frequency", "date,block,frequency_hz", *(f"{d},{b},{50.01 if b == 1 else 50}" for d, b in slots))
    desk.load("declarations", DECLARED, *(f"G,{d},,100" for d in days))


def tables(desk, month):
    with desk.site.database.connection() as connection:
        return {table.name: table.rows for table in runs.tables(connection, settle(desk.site, ENERGY, month).run_id)}


def available(desk, month):
    return tables(desk, month)["energy"]["actual_availability_mwh"].to_list()


def issued(desk, month):
    settle(desk.site, ENERGY, month)
    return issue(desk.site, ENERGY, month)


def test_a_correction_is_a_revision_and_is_shown_once_in_the_next_month(each_desk):
    desk = each_desk
    station(desk, APRIL, MAY, JUNE)
    april, may = issued(desk, APRIL).statement, issued(desk, MAY).statement
    assert available(desk, JUNE) == [9600, 28800]
    desk.load("declarations", DECLARED, "G,2025-04-01,,95", reason="the fax was misread")
    assert issued(desk, APRIL).statement.number == "energy/2025-04/R1"
    assert (issued(desk, MAY).new, available(desk, MAY)) == (False, [9600, 19200])
    assert available(desk, JUNE) == [9600, 28320]
    adjustments = tables(desk, JUNE)["adjustments"]
    assert adjustments.select("month", "was", "now", "adjustment").rows() == [("2025-04", 9600, 9120, -480)] * 2
    assert adjustments["explanation"][0].startswith("the fax was misread (tester, ")
    with desk.site.database.connection() as connection:
        stored = [runs.run(connection, each.run_id) for each in (april, may, issued(desk, JUNE).statement)]
    assert [recompute(desk.site, run) for run in stored] == [[], [], []]
    assert table_a_of_run(desk.site, stored[0], "G")[0].rows["declared_mwh"][0] == 100


def test_a_correction_to_march_shows_in_april_but_not_in_the_new_years_total(desk):
    station(desk, MARCH, APRIL, MAY)
    issued(desk, MARCH)
    desk.load("demonstrations", SHOWN, "G,2025-03-01,70,50")
    assert set(tables(desk, APRIL)["adjustments"]["adjustment"]) == {-4800}
    assert (available(desk, APRIL), "adjustments" in tables(desk, MAY)) == ([9600, 9600], False)
    issued(desk, APRIL)
    desk.load("coal-stocks", "entity,date,stock_mt", "G,2025-05-01,1")
    assert "adjustments" not in tables(desk, MAY)


def test_a_correction_after_march_is_issued_revises_the_years_plf(desk):
    february = MARCH.previous()
    station(desk, february, MARCH)
    issued(desk, february)
    march = issued(desk, MARCH).statement
    assert tables(desk, MARCH)["incentive"]["plf_percent"].to_list() == [72]
    desk.load("coal-stocks", "entity,date,stock_mt", "G,2025-02-01,1")
    assert not issued(desk, MARCH).new
    rows = (f"G,{day},{block},40,1" for day, block in blocks(february.first))
    desk.load("schedules", "entity,date,block,schedule_mwh,revision", *rows)
    revised = tables(desk, MARCH)
    assert revised["incentive"]["plf_percent"].to_list() == [52]  # (40 + 90) / (2 x 125)
    assert revised["energy"]["implemented_mwh"].to_list() == [96 * 90, 96 * 130]
    assert issued(desk, MARCH).statement.number == "energy/2025-03/R1"
    with desk.site.database.connection() as connection:
        first = runs.run(connection, march.run_id)
    assert recompute(desk.site, first) == []


def test_an_earlier_figure_that_has_gone_missing_is_not_adjusted_to_zero(desk):
    station(desk, APRIL, MAY)
    issued(desk, APRIL)
    desk.load("entities", "entity,class,rules,valid_from,valid_to", "G,seller,wberc-2020,2025-04-02,2025-04-02")
    assert set(tables(desk, MAY)["adjustments"].select("now", "adjustment").rows()) == {(None, None)}


def test_a_station_that_is_withdrawn_is_adjusted_by_all_that_it_had(desk):
    station(desk, APRIL, MAY)
    issued(desk, APRIL)
    desk.load("entities", "entity,class,rules", "TOWN,buyer,wberc-2020")
    row = "G,infirm,wberc-2020,2025-04-01,2025-04-01"
    desk.load("entities", "entity,class,rules,valid_from,valid_to", row, reason="not yet commercial")
    assert set(tables(desk, MAY)["adjustments"]["adjustment"]) == {-96 * 90, -96 * 100, -24 * 90, -96}


@pytest.mark.parametrize(("kind", "header"), [("declarations", DECLARED), ("demonstrations", SHOWN)])
def test_a_row_under_the_wrong_entity_is_refused_since_it_could_not_be_withdrawn(desk, kind, header):
    desk.load("entities", "entity,class,rules", "TOWN,buyer,wberc-2020")
    with pytest.raises(InvalidFile, match="TOWN is not among the stations"):
        desk.load(kind, header, "TOWN,2025-04-01,1,100")


def test_missing_is_never_zero_and_holds_up_later_months(desk):
    station(desk, APRIL, MAY)
    desk.load("entities", "entity,class,rules,valid_from,valid_to", "G,seller,wberc-2020,2025-04-02,2025-04-02")
    lacking = ["no actual generation", "no declaration", "no frequency", "no schedule"]
    assert settle(desk.site, ENERGY, APRIL).gaps == [f"G: {x} in 96 blocks, from 2025-04-02 block 1" for x in lacking]
    assert (available(desk, APRIL), available(desk, MAY)) == ([None, None], [9600, None])
    with pytest.raises(Refusal, match="month 2025-04 is incomplete"):
        issued(desk, MAY)


def test_megawatts_given_as_mwh_keep_the_month_a_draft_and_an_overload_does_not(desk):
    station(desk, APRIL)
    rows = ("G,2025-04-01,1,137.5,", "G,2025-04-01,2,400,", "G,2025-04-01,3,100,400")
    desk.load("declarations", f"{DECLARED},notional_mwh", *rows)
    (gap,) = settle(desk.site, ENERGY, APRIL).gaps
    assert "twice its installed capacity (check MW against MWh) in 2 blocks, from 2025-04-01 block 2" in gap


def test_a_site_pack_replaces_what_is_assumed(desk):
    values = {
        "penalty": "{ rs_per_block = 1000, rs_per_mwh_short = 2.5 }",
        "evening": "{ first_block = 73, last_block = 88 }",
        "demonstration_tolerance_percent": "2",
        "high_frequency_escapes_scaling": "true",
        "fully_scheduled": '"generated"',
        "plf": '"generated"',
    }
    rules = (f'[[rules.availability.{k}]]\nvalue = {v}\nbasis = "text"\nclause = "ours"\n' for k, v in values.items())
    desk.pack("ours", 'extends = "wberc-2020"\n' + "".join(rules))
    station(desk, MARCH, pack="ours")
    shown = "G,2025-03-01,40,98,", "G,2025-03-01,41,96,", "G,2025-03-01,42,97,7"
    desk.load("demonstrations", SHOWN + ",penalty_rs", *shown)
    desk.load("schedules", "entity,date,block,schedule_mwh,revision", "G,2025-03-01,1,100,1", "G,2025-03-01,2,100,1")
    (table,) = table_a(desk.site, MARCH)
    # Above 50 Hz it is as declared; fully scheduled, what was generated; otherwise scaled by 96 over 100.
    assert table.rows["actual_availability_mwh"][:3].to_list() == [100, 90, 96]
    assert table.rows[39:42].select("actual_result", "actual_penalty_rs").rows() == [(0, None), (1, 1010), (1, 7)]
    month = tables(desk, MARCH)
    assert (month["energy"]["evening_mwh"][0], month["incentive"]["plf_percent"][0]) == (16 * 90, 72)
    unconfirmed = {key.removeprefix("availability.") for key in month["assumed"]["key"]}
    assert unconfirmed == {"achieved_tolerance_percent", "paf", "reliability_index"}


def test_the_least_ratio_is_not_the_least_shown_and_each_block_is_rounded_once(desk):
    station(desk, APRIL)
    desk.load("declarations", DECLARED, "G,2025-04-01,10,30", "G,2025-04-01,11,120")
    desk.load("demonstrations", SHOWN, "G,2025-04-01,10,27", "G,2025-04-01,11,80")
    resultant = table_a(desk.site, APRIL)[0].rows["actual_availability_mwh"]
    assert resultant[8:11].to_list() == [Decimal("66.666667"), 20, 80]


def test_only_sites_under_these_rules_keep_it_but_item_f_is_for_anyone(desk):
    station(desk, APRIL, pack="cerc-2024")
    with pytest.raises(NotApplicable, match="no entity's pack has availability rules"):
        settle(desk.site, ENERGY, APRIL)
    desk.load("entities", "entity,class,rules", "TOWN,buyer,wberc-2020")
    assert tables(desk, APRIL)["energy"].is_empty()
    desk.load("cross-subsidy", "entity,liable_percent,valid_from", "G,50,2025-04-01 12:00")
    assert tables(desk, APRIL)["energy"].select("implemented_mwh", "cross_subsidy_mwh").row(0) == (None, 48 * 45)
    with pytest.raises(Refusal, match="there is no station"):
        table_a(desk.site, APRIL)


def test_a_declaration_without_its_unit_is_refused(desk):
    station(desk, APRIL)
    with pytest.raises(InvalidFile, match="MW or MWh"):
        desk.load("declarations", "entity,date,block,declared", "G,2025-04-02,1,400")


def test_the_demos_declarations_have_one_failed_demonstration(desk):
    state = State(date(2025, 7, 29), 3)
    july = Period.parse("month", "2025-07")
    load_state(desk, state)
    for kind, path in write_inputs(desk.home / "availability", state, july):
        import_files(desk.site, kind, [path])
    assert settle(desk.site, ENERGY, july).gaps == []
    month = tables(desk, july)
    assert month["misdeclarations"].select("entity", "day_scaled_to_percent").rows() == [("SLATE", Decimal("96.15"))]
    factors = month["energy"].filter(span="month")["paf_percent"].drop_nulls()
    assert len(factors) == 4 and all(60 < factor < 100 for factor in factors)
