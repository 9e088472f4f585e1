"""What is sent out apart from the front page says as much about itself as the front page does."""

import openpyxl

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.documents import open_document
from santulan.accounts.engine.settle import settle
from santulan.blocks import Period
from santulan.output.pages import file_stem
from santulan.workflows.issue import issue
from santulan.workflows.publish import publish
from santulan.workflows.reports import report
from tests.support.small_site import MONDAY, READINGS, WEEK, load_master, load_week


def test_an_entitys_workbook_has_its_own_blocks_the_caution_and_a_revisions_reasons(desk):
    load_week(desk)
    settle(desk.site, DEVIATION, WEEK)
    issue(desk.site, DEVIATION, WEEK)
    desk.load("readings", READINGS, f"B-MAIN,{MONDAY},5,130,0", reason="CT fuse")
    folder = publish(desk.site, open_document(desk.site, DEVIATION, WEEK)).parent / "entities"
    buyer, seller = (openpyxl.load_workbook(folder / f"{file_stem(name)}.xlsx") for name in ("BUYER", "SELLER"))
    assert "assumed values" in buyer["weekly"]["A4"].value
    assert "CT fuse" in buyer["reasons"]["B7"].value
    assert "reasons" not in seller.sheetnames
    # Block 5: 10 MWh over-drawn at Rs 4,000, and a seller on its schedule.
    fifth = [[book[f"B {MONDAY}"][f"{column}11"].value for column in "ADK"] for book in (buyer, seller)]
    assert fifth == [[5, 260, -40_000], [5, 260, 0]]


def test_a_report_of_days_says_what_is_assumed_and_what_is_left_out(desk):
    load_week(desk, buyer_wh={(MONDAY, 5): None})
    day = Period.of("day", MONDAY)
    for name in ("deviation", "daily", "table-b", "table-c"):
        assert "assumed values" in report(desk.site, name, day)[0].notes[-1]
    buyer, seller = (table.footer[-1] for table in report(desk.site, "table-b", day))
    assert (buyer, seller) == (("Unpriced blocks, whose charges are in no total", 1), ("Total for the day, Rs", 0))


def test_a_week_with_nothing_priced_has_no_pool_and_no_assumption_is_claimed_without_one(desk):
    load_master(desk, "cerc-2024")
    (pool,) = (table for table in report(desk.site, "weekly", WEEK) if table.name == "pool")
    assert pool.rows["amount_rs"].to_list() == [None] * 5
    assert not report(desk.site, "daily", WEEK)[0].notes
