"""Wind and solar by pooling station: the agency's bill and the generators' shares, worked by hand.

The station has 50 MW available and a schedule of 30 MW. In block 1 it gives 10 MW, which costs Rs 2,812.50. In every
other block it is on schedule. Its generators give 60% and 40% of its energy, and have 20 and 30 MW installed.
"""

from datetime import date
from decimal import Decimal

import pytest

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.documents import open_document
from santulan.accounts.engine.settle import settle
from santulan.errors import Refusal
from santulan.output.pages import file_stem
from santulan.workflows.issue import issue
from santulan.workflows.publish import publish
from santulan.workflows.recompute import recompute_statements
from santulan.workflows.reports import report
from tests.accounts.deviation.spans import load
from tests.calc.deviation.cases import rule
from tests.support.desk import week

DAY, WEEK = date(2023, 6, 5), week("2023-06-05")
READINGS = "meter,date,block,forward_wh,reverse_wh"
GENERATORS = "generator,station,capacity_mw,point"


def load_station(desk, pack="merc-re-2018", day=DAY, capacity="12.5", b_reads=True):
    classes = {"HILL": "wind", "QCA": "agency", "A": "pooled-generator", "B": "pooled-generator"}
    load(
        desk,
        "entities",
        "entity,class,rules,valid_from,valid_to",
        *(f"{e},{c},{pack},{day},{day}" for e, c in classes.items()),
    )
    load(desk, "points", "point,from,to", "P-HILL,HILL,GRID", "P-A,NONE,NONE", "P-B,NONE,NONE")
    load(desk, "meters", "meter,point,role", "HILL,P-HILL,main", "A,P-A,main", "B,P-B,main")
    load(desk, "pooling-stations", "station,agency", "HILL,QCA")
    load(desk, "pooled-generators", GENERATORS, "A,HILL,20,P-A", "B,HILL,30,P-B")
    rows = []
    for meter, percent in {"HILL": 100, "A": 60, "B": 40 * b_reads}.items():
        rows += [f"{meter},{day},1,{25_000 * percent},0", f"{meter},{day},2-96,{75_000 * percent},0"] * bool(percent)
    load(desk, "readings", READINGS, *rows)
    load(desk, "schedules", "entity,date,block,schedule_mwh,capacity_mwh", f"HILL,{day},1-96,7.5,{capacity}")


def shares(desk, entity=None, period=WEEK):
    return dict(report(desk.site, "generator-shares", period, entity)[0].rows["entity", "share_rs"].rows())


def test_the_agency_is_billed_and_each_generator_sees_its_share(desk):
    load_station(desk)
    assert settle(desk.site, DEVIATION, WEEK).gaps == []
    issue(desk.site, DEVIATION, WEEK, date(2023, 6, 13))
    tables = {table.name: table for table in report(desk.site, "weekly", WEEK)}
    assert tables["weekly"].rows["entity", "total_rs"].rows() == [("HILL", Decimal("-2812.50"))]
    assert tables["amounts-due"].rows["entity", "payable_rs"].rows() == [("QCA", Decimal("2812.50"))]
    assert tables["agencies"].rows["entity", "pooling_station", "total_rs"].rows() == [
        ("QCA", "HILL", Decimal("-2812.50"))
    ]
    assert all("secondary sources" in tables[name].notes[-1] for name in ("weekly", "agencies", "generator-shares"))
    assert shares(desk) == shares(desk, "QCA") == {"A": Decimal("-1687.50"), "B": Decimal("-1125.00")}
    assert shares(desk, "B") == {"B": Decimal("-1125.00")}
    (blocks,) = report(desk.site, "generator-blocks", WEEK, "A", "issued")
    assert blocks.rows["block", "weight_mwh", "share_rs"].rows() == [(1, Decimal("1.5"), Decimal("-1687.50"))]
    pages = publish(desk.site, open_document(desk.site, DEVIATION, WEEK, "issued")).parent / "entities"
    own, agency = ((pages / f"{file_stem(name)}.html").read_text() for name in ("B", "QCA"))
    assert "1,125.00" in own and "1,687.50" not in own
    assert "1,125.00" in agency and "1,687.50" in agency
    assert not any("away from" in note for note in tables["generator-shares"].notes)
    assert not any(recompute_statements(desk.site).values())

    # A generator's corrected reading moves the shares, and leaves the agency's bill as it is.
    load(desk, "readings", READINGS, f"A,{DAY},1,1000000,0", reason="misread")
    assert shares(desk) == {"A": Decimal("-1406.25"), "B": Decimal("-1406.25")}
    assert issue(desk.site, DEVIATION, WEEK, date(2023, 6, 14)).statement.revision == 1
    load(desk, "meters", "meter,point,role,polarity", "B,P-B,main,-1", reason="a slip")
    assert any("10% away from" in note for note in report(desk.site, "generator-shares", WEEK)[0].notes)


def test_a_share_by_capacity_needs_no_readings_but_a_share_by_energy_does(desk):
    desk.pack("site", 'extends = "merc-re-2018"')
    load_station(desk, "site", b_reads=False)
    (gap,) = settle(desk.site, DEVIATION, WEEK).gaps
    assert gap.startswith("B 2023-06-05: point P-B has no reading")
    assert shares(desk) == {"A": None, "B": None}
    desk.pack("site", 'extends = "merc-re-2018"\n' + rule("pooling.share_by", '"capacity"', 'entity = "HILL"'))
    assert settle(desk.site, DEVIATION, WEEK).gaps == []
    assert shares(desk) == {"A": Decimal("-1125.00"), "B": Decimal("-1687.50")}
    # Only 10 of B's 30 MW are available in that block.
    load(desk, "schedules", "entity,date,block,schedule_mwh,capacity_mwh", f"B,{DAY},1,0,2.5")
    assert shares(desk) == {"A": Decimal("-1875.00"), "B": Decimal("-937.50")}


def test_slips_in_master_data_stop_the_statement(desk):
    load_station(desk)
    load(desk, "entities", "entity,class,rules", "C,pooled-generator,merc-re-2018")
    load(desk, "points", "point,from,to", "P-C,C,HILL")
    gaps = " ".join(settle(desk.site, DEVIATION, WEEK).gaps)
    assert "C is at one end of point P-C" in gaps and "C is a pooled generator with no station" in gaps
    with pytest.raises(Refusal, match="is incomplete"):
        issue(desk.site, DEVIATION, WEEK)


def test_a_station_under_cerc_takes_its_capacity_and_rate_from_its_generators(desk):
    day = date(2025, 7, 28)
    load_station(desk, "cerc-2024", day, capacity="")
    load(desk, "schedules", "entity,date,block,schedule_mwh,capacity_mwh", f"A,{day},1-96,6,5", f"B,{day},1-96,1.5,7.5")
    load(desk, "prices", "date,entity,reference_rate", f"{day},,999", f"{day},A,250")
    assert "no reference rate" in settle(desk.site, DEVIATION, week(str(day))).gaps[1]
    load(desk, "prices", "date,entity,reference_rate", f"{day},B,300")
    tables = {table.name: table.rows for table in report(desk.site, "weekly", week(str(day)))}
    # 280 paise by capacity. 5 MWh short of 12.5: 1.875 at 100%, 0.625 at 110% and 2.5 at 200%.
    assert tables["weekly"]["total_rs"].item() == -21_175
    assert "pooling.reference_rate_by" in tables["assumed"]["key"]
