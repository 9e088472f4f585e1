"""The transmission accounts when inputs are missing, wrong or late."""

from datetime import date
from decimal import Decimal

import pytest

from santulan.accounts.engine.account import NotApplicable
from santulan.accounts.transmission.metrics import latest_loss
from santulan.accounts.transmission.reports import loss_year
from santulan.blocks import Period
from santulan.errors import InvalidFile, Refusal
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.issue import issue
from tests.accounts.transmission.month import (
    EXAMPLES,
    OCTOBER,
    SCENARIO,
    SEPTEMBER,
    bring,
    load_flows,
    load_master,
    load_prices,
    settled,
)
from tests.support.desk import blocks


def test_each_account_says_what_to_import(desk):
    needs = {"loss": "import points", "balance": "wberc-2020", "pool": "import contracted-energy"}
    needs |= {"peaks": "import entities", "transmission": "no tariff is in force in month 2025-09"}
    for name, words in (needs | {"open-access": "import open-access"}).items():
        with pytest.raises(NotApplicable, match=words):
            settled(desk, name)
    assert latest_loss(desk.site) is None


def test_the_loss_needs_only_meters_and_feeds_the_dashboards(desk):
    load_master(desk)
    load_flows(desk)

    done = desk.run("report", "loss", "--month", "2025-09", "--format", "csv")

    assert done.stdout == "month,input_mwh,output_mwh,loss_percent\n2025-09,720000.000000,691200.000000,4.0000\n"
    assert settled(desk, "loss", OCTOBER)[0]
    assert latest_loss(desk.site) == (SEPTEMBER, 4)
    assert desk.query("select * from loss_months order by 1") == [
        (date(2025, 9, 1), 720 * 10**9, 6912 * 10**8, 4),
        (date(2025, 10, 1), None, None, None),
    ]
    assert desk.query("select count(*) from loss_days where loss_percent = 4") == [(30,)]
    gaps, peaks = settled(desk, "peaks")
    assert (gaps, peaks["base"].rows["right_mw"].count()) == ([], 0)
    assert desk.query("select ncpd_mw, cpd_mw from user_peaks where entity = 'WEST'") == [(500, 420)]


def test_a_site_with_no_buyer_that_starts_in_mid_month(desk):
    desk.load("entities", "entity,class,rules", "DAM,storage,cerc-2024")
    desk.load("points", "point,from,to,valid_from", "IN,GRID,ISTS,2025-09-30", "OUT,DAM,GRID,2025-09-30")
    desk.load("meters", "meter,point,role", "IN,IN,main", "OUT,OUT,main")
    rows = (
        f"{meter},2025-09-30,{block},0,{wh}" for meter, wh in (("IN", 1000), ("OUT", 970)) for block in range(1, 97)
    )
    desk.load("readings", "meter,date,block,forward_wh,reverse_wh", *rows)

    gaps, tables = settled(desk, "loss")

    assert gaps == ["no point on GRID is in force for all or part of 29 days, from 2025-09-01 to 2025-09-29"]
    assert tables["days"].rows["loss_percent"].to_list()[-2:] == [None, 3]


def test_a_missing_block_is_not_zero_and_stops_the_issue_until_it_arrives(desk):
    load_master(desk, "merc-2006")
    load_flows(desk, "WEST-132,7,7,5,6,,,")
    load_prices(desk)
    bring(desk, "contracted-energy", SCENARIO / "contracted-energy.csv")

    gaps, tables = settled(desk, "loss")

    assert gaps == ["point WEST-132 lacks 2 of its blocks, the first on 2025-09-07 block 5: no reading"]
    assert tables["loss"].rows.row(0) == ("2025-09", None, None, None)
    assert "Over the 29 complete days it is 4.00%" in tables["loss"].notes[0]
    with pytest.raises(Refusal, match="incomplete"):
        issue(desk.site, ACCOUNTS["loss"], SEPTEMBER)
    gaps, tables = settled(desk, "peaks")
    assert gaps == ["WEST lacks its drawal in 2 blocks"]
    assert tables["peaks"].rows.select("ncpd_mw", "cpd_mw").rows() == [(676, None), (4, None), (None, None)]
    assert settled(desk, "balance")[0]
    assert settled(desk, "pool")[1]["pool"].rows["amount_rs"].count() == 0

    load_flows(desk)

    assert [settled(desk, name)[0] for name in ("loss", "peaks", "balance", "pool")] == [[]] * 4
    # Under the order of 2006 the right is the user's own peak, ex-bus: 500 / 0.9515.
    assert settled(desk, "peaks")[1]["base"].rows.filter(entity="WEST")["right_mw"][0] == Decimal("525.486")


@pytest.mark.parametrize(
    ("fault", "point", "verdict"),
    [
        ("WEST-132,1,30,1,96,0,400,", "WEST-132", "implausible"),  # Wired backwards all month.
        ("GEN-400,16,30,1,96,350,0,", "GEN-400", "negative"),  # Half the ratio from the 16th.
        ("WEST-132,9,9,1,96,267,0,", "WEST-132", "implausible"),  # A PT fuse gone for a day.
        ("TIE,1,30,1,96,0,0,", "TIE", "negative"),  # Dead all month.
    ],
)
def test_a_loss_that_cannot_be_right_names_the_point(desk, fault, point, verdict):
    load_master(desk)
    load_flows(desk, fault)

    gaps, tables = settled(desk, "loss")

    assert gaps == []
    assert f"the loss is {verdict}" in tables["loss"].notes[0]
    assert tables["suspects"].rows["point"][0] == point


def test_the_pool_waits_for_a_plausible_loss_every_price_and_every_contract(desk):
    load_master(desk, "merc-2006")
    load_flows(desk, "GEN-400,1,30,1,96,900,0,")
    desk.load("contracted-energy", "entity,month,contracted_mwh", "EAST,Sep-25,390000", "WEST,01-09-2025,318000")
    loss, price, contract = settled(desk, "pool")[0]
    assert "outside 0.5% to 8%" in loss
    assert price.startswith("2880 blocks have no marginal_price")
    assert contract.startswith("MILL has no contracted energy")

    rule = 'value = { low = 1, high = 25 }\nbasis = "practice"\nclause = "Long lines"'
    desk.pack("ours", f'extends = "merc-2006"\n[[rules.transmission.plausible_loss_percent]]\n{rule}')
    desk.configure('[site]\ntransmission_rules = "ours"')
    desk.load("prices", "date,marginal_price", *(f"{day},300" for day in SEPTEMBER.days))
    desk.load("contracted-energy", "entity,month,contracted_mwh", "MILL,2025-09,3500")

    gaps, tables = settled(desk, "pool")
    assert gaps == []
    assert tables["pool"].rows.filter(entity="MILL")["amount_rs"][0] == -300_000  # 2,880 MWh / 0.8 is 100 over.


def test_the_regional_account_stands_in_for_the_ties(desk):
    load_master(desk)
    load_flows(desk, "TIE,9,9,1,1,,,", "TIE,30,30,1,96,,,")
    header = "date,days,import_mwh"
    desk.load("regional-energy", header, "2025-09-01,7,1", "2025-09-08,7,51100", "2025-09-29,7,49000")

    gaps, tables = settled(desk, "loss")

    # The first week is metered. The second is 700 MWh above the meters, and two days of the last are 200 below each.
    assert (gaps, tables["loss"].rows["input_mwh"][0]) == ([], 720_300)
    assert "On 9 days the regional account stands in" in tables["loss"].notes[0]
    with pytest.raises(InvalidFile, match="row 2, column date: overlaps the figure from 2025-09-08"):
        desk.load("regional-energy", header, "2025-09-14,7,1")


def test_a_site_with_no_tie_meters_waits_for_each_regional_week(desk):
    desk.load("entities", "entity,class,rules", "GEN,seller,wberc-2020", "TOWN,buyer,wberc-2020")
    desk.load("points", "point,from,to", "IN,GEN,GRID", "OUT,GRID,TOWN")
    desk.load("meters", "meter,point,role", "IN,IN,main", "OUT,OUT,main")
    rows = (
        f"{m},{day},{block},{mwh}000000,0" for m, mwh in (("IN", 90), ("OUT", 96)) for day, block in blocks(SEPTEMBER)
    )
    desk.load("readings", "\n".join(["meter,date,block,forward_wh,reverse_wh", *rows]))
    header = "date,import_mwh"  # 10 MWh a block.
    desk.load("regional-energy", header, "2025-08-04,6720")
    assert "lacks 2880 of its blocks" in settled(desk, "loss")[0][0]
    desk.load("regional-energy", header, *(f"2025-09-{day:02},6720" for day in (1, 8, 15, 22)))

    gaps, tables = settled(desk, "loss")

    assert gaps == [
        "point (regional account) lacks 192 of its blocks, the first on 2025-09-29 block 1: "
        "no figure, and no point on ISTS: import regional-energy"
    ]
    assert tables["loss"].rows["loss_percent"][0] is None
    assert tables["owners"].rows.filter(owner="ISTS")["input_mwh"][0] is None
    assert "On 28 days the regional account stands in" in tables["loss"].notes[1]
    desk.load("regional-energy", header, "2025-09-29,6720")
    gaps, tables = settled(desk, "loss")
    assert (gaps, tables["loss"].rows["loss_percent"][0]) == ([], 4)


def test_two_months_make_a_weighted_loss_a_base_right_and_a_carried_week(desk):
    load_master(desk, "merc-2016")
    desk.load("entities", "entity,class,rules,valid_from", "LATE,buyer,wberc-2020,2025-10-20")
    desk.load("points", "point,from,to,formula,valid_from", "LATE-33,WEST,LATE,0 * (MILL-33),2025-10-20")
    load_flows(desk)
    levels = {"GEN-400": 900, "GEN-AUX": 0, "TIE": 100, "EAST-220": 600, "WEST-132": 380, "EAST-WEST": 0, "MILL-33": 4}
    load_flows(desk, *(f"{point},1,31,1,96,{mw},0," for point, mw in levels.items()), month=OCTOBER)
    tariff = desk.home / "tariff.toml"
    users = "EAST = { approved_mw = 1, growth_percent = [10] }\nWEST = { approved_mw = 1 }\nMILL = { exempt = true }"
    tariff.write_text(f"from = 2025-04-01\n[revenue_requirement_crore]\nT = 1\n[users]\n{users}")
    bring(desk, "tariff", tariff)

    # 28,800 lost of 720,000 MWh and 14,880 of 744,000: not the 3% of a plain mean.
    year = loss_year(desk.site, Period.parse("year", "2025-26"))[0].rows
    assert year.row(-1) == ("2025-26 (2 of 12 months)", 1_464_000, 1_420_320, Decimal("2.9836"))
    assert year["loss_percent"].to_list()[4:8] == [None, 4, 2, None]
    base = settled(desk, "peaks", OCTOBER)[1]["base"].rows.select("entity", "months", "right_mw", "projected_mw")
    assert base.rows() == [
        ("EAST", 2, 636, Decimal("699.6")),
        ("LATE", 0, None, None),
        ("MILL", 2, 0, None),
        ("WEST", 2, 420, None),
    ]
    days = settled(desk, "balance", OCTOBER)[1]["balance"].rows["date"]
    assert (days[0], days[-1], len(days)) == (date(2025, 9, 29), date(2025, 10, 26), 28)


def test_a_tariff_is_stored_once_and_covers_only_its_dates(desk):
    path, text = desk.home / "tariff.toml", (EXAMPLES / "merc-2006.toml").read_text()
    assert bring(desk, "tariff", EXAMPLES / "merc-2006.toml").total.new == 1
    path.write_text("# A copy\n" + text.replace("36.39", "36.390"), "utf-16")
    assert bring(desk, "tariff", path).total.repeated == 1
    path.write_text(text.replace("36.39", "48.39"))
    assert bring(desk, "tariff", path).total.conflicting == 1
    month = Period.parse("month", "2006-10")

    def recovery():
        return settled(desk, "transmission", month)[1]["transmission"].rows.filter(party="REL-T")["total_rs"][0]

    assert recovery() == 30_325_000
    bring(desk, "tariff", path, reason="Review order")
    assert recovery() == 40_325_000
    for outside in ("2006-09", "2007-04"):
        with pytest.raises(Refusal, match=f"no tariff is in force in month {outside}"):
            settled(desk, "transmission", Period.parse("month", outside))


def test_bad_imports_are_refused_by_name(desk):
    with pytest.raises(InvalidFile, match=r"customers\.MILL: is not among the entities"):
        bring(desk, "open-access", EXAMPLES / "open-access-customer.toml")
    with pytest.raises(InvalidFile, match="set transmission_rules"):
        bring(desk, "tariff", SCENARIO / "tariff-april.toml")
    load_master(desk)
    with pytest.raises(InvalidFile, match="row 2, column month: '2025-09-15' is not a month"):
        desk.load("contracted-energy", "entity,month,contracted_mwh", "EAST,2025-09-15,1")
    with pytest.raises(InvalidFile, match="row 2, column contracted_mwh: is blank"):
        desk.load("contracted-energy", "entity,month,contracted_mwh", "EAST,2025-09,")
    for kind, rows in {"contracted-energy": 3, "regional-energy": 3, "short-term-use": 2}.items():
        assert bring(desk, kind, EXAMPLES / f"{kind}.csv").total.new == rows


def test_an_open_access_bill_waits_for_its_schedule(desk):
    load_master(desk)
    load_flows(desk)
    path = desk.home / "terms.toml"
    path.write_text((EXAMPLES / "open-access-customer.toml").read_text() + "from = 2025-09-29\n")
    bring(desk, "open-access", path)

    gaps, tables = settled(desk, "open-access")

    assert gaps == ["MILL lacks its schedule in some blocks from 2025-09-29 to 2025-09-30"]
    assert tables["open-access"].rows.select("energy_rs", "transmission_rs", "total_rs").row(0) == (None, -20_000, None)
