"""An entity's own meters, uploads, objections and today."""

from datetime import datetime

from santulan.accounts.deviation import live
from santulan.blocks import IST
from tests.accounts.deviation import test_pooling as pooling
from tests.support.fund import report
from tests.support.small_site import MONDAY, READINGS, TUESDAY, WEEK, load_master, load_week
from tests.web.rig import STATEMENT, text_of


def test_an_entity_sees_todays_deviation_so_far(week):
    week.desk.time = datetime(2025, 7, 28, 2, 5, tzinfo=IST)
    live.refresh(week.desk.site)
    assert "Deviation today, so far Rs 40,000.00 Payable, to 02:00" in week.buyer.read("/")
    assert "5 · 01:00 -40,000.00 10.000000 250.000000 260.000000 50.000" in week.buyer.read("/entity/blocks")
    assert "Rs 0.00 Nil" in week.seller.read("/")


def test_an_entitys_upload_counts_once_the_cell_accepts_it(web):
    load_master(web.desk)
    page = web.buyer.upload("readings", READINGS, f"B-MAIN,{MONDAY},5,130,0")
    assert "Awaits the cell" in web.buyer.read(page) and web.desk.query("select 1 from readings") == []
    web.buyer.step(page, "approve", 403)
    web.clerk.step(page, "approve")
    assert "B-MAIN 2025-07-28 5 130.000" in web.buyer.read(f"/entity/readings?day={MONDAY}")
    assert web.desk.query("select actor from changes where kind = 'readings'") == [("buyer, accepted by clerk",)]


def test_an_entity_cannot_upload_for_others_or_learn_which_meters_exist(week):
    def refusal(meter):
        page = week.buyer.upload("readings", READINGS, f"B-CHECK,{MONDAY},1,1,0", f"{meter},{MONDAY},5,999,0")
        assert week.buyer.state(page) == "refused"
        return week.buyer.read(page).replace(meter, "")

    assert refusal("S-MAIN") == refusal("S-MAIM") and "did not serve your points" in refusal("S-MAIN")
    for form in ({"kind": "schedules"}, {"kind": "readings", "reason": "Mine is right"}):
        week.buyer.post("/uploads", 403, files=(__file__, "a.csv"), **form)
    page = week.buyer.upload("registers", "meter,date,energy_wh", f"S-MAIN,{MONDAY},5")
    assert "did not serve your points" in week.buyer.read(page)
    assert week.desk.query("select 1 from proposal_files union all select 1 from conflicts") == []


def test_a_meter_that_moves_to_another_entity_takes_its_later_readings_with_it(web):
    load_master(web.desk)
    web.desk.load("meters", "meter,point,role,valid_from", f"B-CHECK,P-S,check,{TUESDAY} 12:00")
    web.desk.load("readings", READINGS, f"B-CHECK,{TUESDAY},48,11,0", f"B-CHECK,{TUESDAY},49,22,0")
    for client, wh in ((web.buyer, 11), (web.seller, 22)):
        assert [row["forward_wh"] for row in client.get(f"/api/v1/reports/readings?week={WEEK.label}").json] == [wh]
    assert web.buyer.state(web.buyer.upload("readings", READINGS, f"B-CHECK,{TUESDAY},50,1,0")) == "refused"


def test_a_formula_shows_an_entity_only_the_meters_that_no_other_entity_uses(week):
    week.desk.load("points", "point,from,to,formula", "TAP,NONE,NONE,", "NET,GRID,BUYER,(TAP) - (P-S)")
    week.desk.load("meters", "meter,point,role", "T-MAIN,TAP,main")
    week.desk.load("readings", READINGS, f"T-MAIN,{MONDAY},5,777,0")
    block = f"/entity/blocks/5?day={MONDAY}&entity=BUYER"
    assert "S-MAIN" in week.clerk.read(block)
    shown = week.buyer.read(block)
    assert "T-MAIN main 777.000" in shown and "S-MAIN" not in shown and "meters of other parties" in shown


def test_an_objection_before_the_committee_is_a_dispute_in_the_ledger_until_it_is_answered(week):
    bill = {"account": "deviation", "period": WEEK.label, "revision": 0}
    week.buyer.post("/objections", 404, grounds="Too early", **bill)
    week.issue()
    week.buyer.post("/objections", 400, grounds=" ", **bill)
    page = week.buyer.post("/objections", grounds="<i>Too</i>\r\nhigh", **bill).location
    assert week.buyer.post("/objections", grounds="<i>Too</i>\r\nhigh", **bill).location == page
    assert "&lt;i&gt;Too&lt;/i&gt;\nhigh" in week.clerk.get(page).text

    week.buyer.post(page, 403, outcome="answered", text="We agree with ourselves")
    assert "No revision has been issued" in text_of(week.clerk.post(page, 400, outcome="revised", text="Done"))
    week.clerk.post(page, outcome="referred", text="For the next meeting")
    assert report(week.desk, "disputes", "entity", "amount_rs", "closed_on") == ["BUYER,40000.00,"]
    week.buyer.post(page, text="We will bring our log")
    assert "Before the committee" in week.buyer.read("/objections")
    week.officer.post(page, outcome="answered", text="The meter passed its test")
    assert report(week.desk, "disputes", "closed_on") == ["2025-08-06"]
    assert "The meter passed its test" in week.buyer.read(page)
    week.buyer.post(page, 400, text="And another thing")


def test_a_name_with_markup_and_slashes_stays_text_in_pages_links_and_file_names(web):
    name = '../<img src=x> & "Co"'
    load_week(web.desk, buyer='"' + name.replace('"', '""') + '"', buyer_wh={(MONDAY, 5): 130})
    web.issue()
    client, bill = web.user("odd", "entity", name), f"/entity/bills/deviation/{WEEK.label}"
    for page in (client.get("/"), client.get(bill), web.clerk.get(STATEMENT), web.clerk.get("/fund")):
        assert "<img" not in page.text and name in text_of(page)
    sent = client.get(f"{bill}/pdf").headers["Content-Disposition"]
    assert sent == "attachment; filename=img_srcx__Co-deviation-2025-07-28-R0.pdf"


def test_a_revision_does_not_give_an_entity_the_reason_typed_for_anothers_meter(week):
    week.desk.load("points", "point,from,to,formula", "SHARE,GRID,BUYER,(P-S) * 0.01")
    week.issue()
    week.desk.load("readings", READINGS, f"S-MAIN,{MONDAY},9,140,0", reason="It gave 280 MWh")
    week.issue()
    for page in (f"/entity/bills/deviation/{WEEK.label}", f"/api/v1/reports/weekly?week={WEEK.label}"):
        assert "It gave 280 MWh" in week.seller.read(page)
        assert "It gave 280 MWh" not in (shown := week.buyer.read(page)) and "ctual changed" in shown


def test_a_pooled_generator_sees_its_share_but_not_the_stations_charge(web):
    """The station is charged Rs 2,812.50, of which A bears 60% and B 40%."""
    pooling.load_station(web.desk)
    web.approved(web.clerk.ask(f"/statements/deviation/{pooling.WEEK.label}", reason="Made up"))
    generator, week = web.user("b", "entity", "B"), pooling.WEEK.label
    assert "report=generator-shares" in generator.get("/entity/bills").text
    for name in ("generator-shares", "generator-blocks", "weekly"):
        shown = generator.read(f"/reports/view?report={name}&week={week}&issued=true")
        assert "-1,125.00" in shown and "1,687.50" not in shown and "2,812.50" not in shown
    assert "Rs 2,812.50 payable" in web.user("qca", "entity", "QCA").read("/entity/bills")
