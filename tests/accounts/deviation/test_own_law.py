"""A site's weekly account under law that a pack alone describes."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.documents import open_document
from santulan.accounts.engine.settle import settle
from santulan.errors import InvalidFile, Refusal
from santulan.output.pages import file_stem
from santulan.workflows.issue import issue
from santulan.workflows.publish import publish
from santulan.workflows.recompute import recompute_statements
from santulan.workflows.reports import report
from tests.accounts.deviation.spans import load
from tests.calc.deviation.cases import rule
from tests.support.desk import week

DAY, WEEK = date(2026, 3, 16), week("2026-03-16")
ENTITIES = "entity,class,rules,valid_from,valid_to"
INVENTED_STATE = (
    'title = "An invented state"\nfrom = 2026-01-01\n[classes]\nsmelter = "buyer"\n'
    + rule("deviation.treatment.smelter", '{ rate = "normal", table = "five-slabs", limits = "smelters" }')
    + rule("deviation.limit_mw.smelters", "[4, 8, 12, 16]")
    + rule(
        "deviation.table.five-slabs",
        """[{ long = [50, 0, 0, 0, 0], short = [
            0, -100, { paise = -750 }, { percent = -200, of = "day-ahead" },
            { greater = [{ percent = -150 }, { paise = -900 }] },
        ] }]""",
    )
    + rule("payment.due", "{ days = 12 }")
)


def load_entity(desk, name, kind, pack, schedule, actual, days=(DAY,), more="", ends=None, reading=""):
    """One entity with the same MWh in every block. `more` is its capacity, and `reading` the rest of each reading."""
    load(desk, "entities", ENTITIES, f"{name},{kind},{pack},{days[0]},{days[-1]}")
    load(desk, "points", "point,from,to,nominal_kv", f"{name},{ends or 'GRID,' + name},33")
    load(desk, "meters", "meter,point,role", f"{name},{name},main")
    header = "meter,date,block,forward_wh,reverse_wh" + (",forward_varh,reverse_varh,voltage_kv" if reading else "")
    load(desk, "readings", header, *(f"{name},{day},1-96,{actual * 10**6},0{reading}" for day in days))
    load(
        desk,
        "schedules",
        "entity,date,block,schedule_mwh,capacity_mwh",
        *(f"{name},{d},1-96,{schedule},{more}" for d in days),
    )


def load_market(desk, days=(DAY,)):
    load(desk, "frequency", "date,block,frequency_hz", *(f"{day},1-96,50" for day in days))
    load(desk, "prices", "date,day_ahead_price,normal_rate,reference_rate", *(f"{day},300,400,300" for day in days))


def tables(desk, period=WEEK):
    return {table.name: table for table in report(desk.site, "weekly", period)}


def figure(desk, column, period=WEEK):
    return dict(tables(desk, period)["weekly"].rows["entity", column].rows())


def test_an_invented_state_with_a_new_class_five_slabs_and_a_fixed_rate_issues_its_statement(desk):
    desk.pack("invented", INVENTED_STATE)
    load_entity(desk, "ALLOY", "Smelter", "invented", 100, 106)
    load(desk, "prices", "date,day_ahead_price,normal_rate", f"{DAY},300,400")
    settle(desk.site, DEVIATION, WEEK)
    assert issue(desk.site, DEVIATION, WEEK, date(2026, 3, 24)).new
    # Each block over-draws 6 MWh: 1 is free, 1 at Rs 4,000, 1 at Rs 7,500, 1 at Rs 6,000 and 2 at Rs 9,000.
    due = tables(desk)["amounts-due"].rows["entity", "payable_rs", "due_on"]
    assert due.rows() == [("ALLOY", 96 * 35_500, date(2026, 4, 5))]
    assert "34,08,000.00" in publish(desk.site, open_document(desk.site, DEVIATION, WEEK, "issued")).read_text()
    assert not any(recompute_statements(desk.site).values())
    # A corrected reading is metered again as a buyer's.
    load(desk, "readings", "meter,date,block,forward_wh,reverse_wh", f"ALLOY,{DAY},1,100000000,0", reason="misread")
    assert figure(desk, "total_rs") == {"ALLOY": -95 * 35_500}
    with pytest.raises(InvalidFile, match="smelter is not a class of the pack cerc-2024"):
        load(desk, "entities", "entity,class,rules", "OTHER,smelter,cerc-2024")


def test_an_account_runs_across_a_change_of_pack_in_mid_week(desk):
    days, period = (date(2024, 9, 10), date(2024, 9, 11)), week("2024-09-09")
    load_entity(desk, "B", "buyer", "wberc-2020", 250, 251, days)
    load(desk, "entities", ENTITIES, f"B,buyer,cerc-2022,{days[1]},{days[1]}")
    load_market(desk, days)
    # 96 MWh at the day-ahead price of Rs 3,000, then 96 MWh at the normal rate of Rs 4,000.
    assert figure(desk, "total_rs", period) == {"B": -672_000}
    issue(desk.site, DEVIATION, period, date(2024, 9, 17))
    assert tables(desk, period)["amounts-due"].rows["due_on"].item() == date(2024, 9, 24)


@pytest.mark.parametrize("pack", ["wberc-2020", "cerc-2022"])
def test_the_pack_says_how_far_back_a_missing_price_is_taken_from(desk, pack):
    day, period = date(2024, 3, 18), week("2024-03-18")
    before = day - timedelta(days=10)
    desk.pack("site", f'extends = "{pack}"')
    load_entity(desk, "B", "buyer", "site", 250, 251, (day,))
    load(desk, "frequency", "date,block,frequency_hz", f"{day},1-96,50")
    load(desk, "prices", "date,day_ahead_price,real_time_price", f"{before},300,200")
    assert figure(desk, "total_rs", period) == {"B": None}
    desk.pack("site", f'extends = "{pack}"\n' + rule("deviation.last_price_days", 10))
    assert figure(desk, "total_rs", period) == {"B": -288_000}
    assert any(str(day) in note for note in tables(desk, period)["weekly"].notes)
    load(desk, "prices", "date,day_ahead_price", f"{before},350", reason="mistyped")
    assert figure(desk, "total_rs", period) == {"B": -336_000}


def test_solar_pays_clause_ix_with_a_note_until_a_pack_exempts_it(desk):
    desk.pack("site", 'extends = "wberc-2020"')
    load_entity(desk, "SUN", "solar", "site", 21, 20, more=25, ends="SUN,GRID")
    load_market(desk)
    shown = tables(desk)
    assert figure(desk, "daily_limit_rs") == {"SUN": -57_600}
    assert "deviation.daily_limit.exempt_classes" in shown["assumed"].rows["key"]
    assert any(note.startswith("Wind and solar pay") for note in shown["weekly"].notes)
    desk.pack("site", 'extends = "wberc-2020"\n' + rule("deviation.daily_limit.exempt_classes", '["solar", "wind"]'))
    assert figure(desk, "total_rs") == {"SUN": -288_000}


def test_an_embedded_consumer_is_told_why_it_has_no_reactive_charge_until_a_pack_charges_it(desk):
    desk.pack("site", 'extends = "wberc-2020"')
    low_voltage = ",1000000,0,31.35"
    load_entity(desk, "DISCOM", "buyer", "site", 98, 100, reading=low_voltage)
    load_entity(desk, "MILL", "buyer", "site", 2, 2, ends="DISCOM,MILL", reading=low_voltage)
    load_market(desk)
    shown = tables(desk)
    assert figure(desk, "reactive_rs") == {"DISCOM": -5760, "MILL": None}
    assert any(note.endswith("reactive.embedded_entities: MILL.") for note in shown["weekly"].notes)
    assert "reactive.embedded_entities" in shown["assumed"].rows["key"]
    assert "only through another entity" in report(desk.site, "table-d", WEEK, "MILL")[0].notes[0]
    # 96 blocks of 1,000 kVArh at 6 paise. DISCOM's own charge does not change.
    desk.pack("site", 'extends = "wberc-2020"\n' + rule("reactive.embedded_entities", "true"))
    assert figure(desk, "reactive_rs") == {"DISCOM": -5760, "MILL": -5760}
    assert report(desk.site, "table-d", WEEK, "MILL")[0].rows["drawal_rs"].sum() == 5760


def test_a_week_whose_only_entity_is_withdrawn_gets_a_nil_revision(desk):
    load_entity(desk, "BUY", "buyer", "cerc-2024", 250, 251)
    load_market(desk)
    settle(desk.site, DEVIATION, WEEK)
    issue(desk.site, DEVIATION, WEEK, date(2026, 3, 25))
    load(desk, "entities", ENTITIES, f"BUY,buyer,cerc-2024,{DAY},2026-03-15", reason="never in force")
    settle(desk.site, DEVIATION, WEEK)
    assert issue(desk.site, DEVIATION, WEEK, date(2026, 3, 26)).statement.revision == 1
    due = tables(desk)["amounts-due"].rows["entity", "receivable_rs", "to_pay_rs", "to_receive_rs"]
    assert due.rows() == [("BUY", Decimal(384_000), 0, 0)]
    assert desk.query("select count(*) from entity_days") == [(0,)]
    folder = publish(desk.site, open_document(desk.site, DEVIATION, WEEK, "issued")).parent
    assert "3,84,000.00" in (folder / "entities" / f"{file_stem('BUY')}.html").read_text()
    with pytest.raises(Refusal, match="no entity was in force"):
        report(desk.site, "daily", WEEK, version="issued")
