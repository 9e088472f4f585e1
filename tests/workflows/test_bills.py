"""The bill that a party receives. Each Wh on the buyer's meter is 2 MWh, at Rs 4,000 a MWh."""

import io
import logging
from dataclasses import replace
from datetime import datetime

import openpyxl
import pytest
from pypdf import PdfReader

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.documents import open_document
from santulan.accounts.engine.settle import settle
from santulan.blocks import IST
from santulan.errors import Refusal
from santulan.output.pages import file_stem
from santulan.output.pdf import bill_pdf
from santulan.output.words import rupees_in_words
from santulan.workflows import party_files
from santulan.workflows.bill_report import bills_for
from santulan.workflows.issue import issue
from santulan.workflows.parties import Parties
from santulan.workflows.publish import publish, publish_missing
from santulan.workflows.reports import report
from tests.support.small_site import MONDAY, READINGS, WEEK, load_week

NAME = "Riverside Electricity #strong[Supply] *Limited* <b>"
BANK = (
    '[bill.accounts.deviation]\nholder = "Pool"\nbank = "Example Bank"\nnumber = "000123456789"\nifsc = "EXAM0000123"'
)


def issue_on(desk, day):
    desk.time = datetime(2025, 8, day, 10, tzinfo=IST)
    settle(desk.site, DEVIATION, WEEK)
    issue(desk.site, DEVIATION, WEEK)


@pytest.fixture
def billed(desk):
    """On 6 August the buyer is billed Rs 40,000 and the seller Rs 6,060.80, due in 7 days (regulation 5(v))."""
    desk.configure(BANK)
    load_week(desk, buyer_wh={(MONDAY, 5): 130})
    desk.load("readings", READINGS, f"S-MAIN,{MONDAY},9,129,0", reason="set up")
    header = "entity,class,rules,name,valid_from,valid_to"
    desk.load("entities", header, f"BUYER,buyer,wberc-2020,{NAME},2025-07-28,2025-08-03", reason="its full name")
    issue_on(desk, 6)
    return desk


def pdf_text(bills):
    pages = PdfReader(io.BytesIO(bill_pdf(*bills))).pages
    assert len(pages) <= 2
    return " ".join(" ".join(page.extract_text() for page in pages).split())


def test_a_bill_opens_with_who_pays_whom_how_much_by_when_and_where(billed):
    text = pdf_text(bills_for(billed.site, WEEK, "BUYER"))
    in_order = [
        f"{NAME} is to pay the deviation fund of State Load Despatch Centre",
        "Rs 40,000.00 Rupees forty thousand only",
        "Pay by 13 August 2025",
        "number 000123456789, IFSC EXAM0000123",
        "deviation/2025-07-28/R0",
        "Deviation 40,000.00",
        "Schedule MWh 1,68,000.000 Actual MWh 1,68,010.000",
        "Last day to object 21 August 2025 (15 days are assumed",
        "This bill uses assumed values",
        "tester",
    ]
    places = [text.find(part) for part in in_order]
    assert -1 not in places and places == sorted(places), text


def test_a_revision_says_what_changed_and_what_is_now_due_and_the_old_pages_say_that_they_were_replaced(billed):
    publish_missing(billed.site)
    billed.load("receipts", "reference,entity,date,amount_rs", "UTR-1,BUYER,2025-08-06,10000")
    billed.load("readings", READINGS, f"B-MAIN,{MONDAY},5,131,0", reason="CT fuse")
    issue_on(billed, 8)
    (buyer,), (seller,) = (bills_for(billed.site, WEEK, name) for name in ("BUYER", "SELLER"))
    # Rs 48,000 in all, less the Rs 10,000 that was paid.
    assert buyer.amount_rs == 38_000
    assert dict(buyer.terms)["Pay by"] == "Rs 30,000.00 by 13 August 2025; Rs 8,000.00 by 15 August 2025."
    assert "Deviation 40,000.00 48,000.00 8,000.00" in pdf_text([buyer]) and "CT fuse" in pdf_text([buyer])
    assert (str(seller.amount_rs), dict(seller.terms)["Pay by"]) == ("6060.80", "13 August 2025")
    assert "unchanged from deviation/2025-07-28/R0" in dict(seller.terms)["Revision"]
    assert "CT fuse" not in pdf_text([seller])

    (old,) = bills_for(billed.site, WEEK, "BUYER", 0)
    assert old.amount_rs == 40_000 and "replaced by deviation/2025-07-28/R1" in old.notice
    (front,) = publish_missing(billed.site)
    for page in (front.parents[1] / "R0").rglob("*.html"):
        link = page.read_text().split('has been replaced by <a href="')[1].split('"')[0]
        assert (page.parent / link).resolve() == front
    assert not any("has been replaced" in page.read_text() for page in front.parent.rglob("*.html"))
    stem = file_stem("BUYER")
    assert (front.parent / "bills" / f"{stem}.pdf").read_bytes().startswith(b"%PDF")
    sheet = openpyxl.load_workbook(front.parent / "entities" / f"{stem}.xlsx").worksheets[0]
    assert (sheet["A2"].value, sheet["B5"].value) == (f"{NAME} (BUYER)", 38_000)


def test_the_annexures_give_the_partys_own_meters_and_only_the_assumed_values_that_touched_it(billed):
    parties = Parties(billed.site, open_document(billed.site, DEVIATION, WEEK))
    assert parties.meters("SELLER").rows.select("meter", "ct_ratio", "pt_ratio").rows() == [("S-MAIN", 1000, 2000)]
    buyer, seller = (" ".join(parties.assumed(name).rows["assumption"]) for name in ("BUYER", "SELLER"))
    assert "buyers' volume limits" in buyer and "sellers' volume limits" not in buyer
    assert "sellers' volume limits" in seller and "buyers' volume limits" not in seller


def test_a_draft_demands_nothing_and_an_unknown_party_has_no_bill(billed):
    billed.load("readings", READINGS, f"B-MAIN,{MONDAY},5,131,0", reason="CT fuse")
    (draft,) = bills_for(billed.site, WEEK, "BUYER")
    assert "Do not pay" in draft.notice and draft.terms == [] and draft.amount_rs == 48_000
    assert report(billed.site, "bill", WEEK, "BUYER", "issued")[0].rows.row(-1) == ("To pay in all", 40_000, None)
    with pytest.raises(Refusal, match="NOBODY has no bill"):
        bills_for(billed.site, WEEK, "NOBODY")


def test_long_texts_keep_a_bill_to_two_pages_and_a_letter_with_no_font_is_warned_of(billed, caplog):
    for block in range(1, 9):
        billed.load("readings", READINGS, f"B-MAIN,{MONDAY},{block},126,0", reason=f"{block} " + "W" * 400)
    issue_on(billed, 8)
    (bill,) = bills_for(billed.site, WEEK, "BUYER")
    with caplog.at_level(logging.WARNING):
        assert "To pay in all" in pdf_text([bill]) and not caplog.text
        assert "Rs" in pdf_text([replace(bill, party="\U0010fff0")])
    assert "no font on this machine" in caplog.text


@pytest.mark.parametrize(
    ("paise", "words"),
    [
        (1, "zero and one paisa"),
        (-5_101_309, "fifty-one thousand thirteen and nine paise"),
        (10_000_000, "one lakh"),
        (
            319_700_881_121,
            "three hundred nineteen crore seventy lakh eight thousand eight hundred eleven and twenty-one paise",
        ),
        (10**14, "one lakh crore"),
    ],
)
def test_rupees_in_words(paise, words):
    assert rupees_in_words(paise) == f"Rupees {words} only"


def test_other_processes_write_the_same_pages_and_their_failure_is_reported(billed, monkeypatch, tmp_path):
    def pages(name):
        folder = publish(billed.site, open_document(billed.site, DEVIATION, WEEK), tmp_path / name).parent
        return {path.name: path.read_text() for path in folder.glob("entities/*.html")}

    alone = pages("alone")
    monkeypatch.setattr(party_files, "FEWEST_TO_SHARE", 1)
    monkeypatch.setattr(party_files, "WORKERS", 2)
    assert pages("shared") == alone and len(alone) == 2
    (tmp_path / "blocked").mkdir()
    (tmp_path / "blocked" / "entities").write_text("A file is in the folder's place.")
    with pytest.raises(Refusal, match="could not be written: FileExistsError"):
        pages("blocked")


def test_a_payment_may_quote_a_revision_that_changed_nothing_for_the_payer(billed):
    receipts = "reference,entity,date,amount_rs,statement"
    billed.load("receipts", receipts, "U1,BUYER,2025-08-06,15000,deviation/2025-07-28/R0")
    billed.load("readings", READINGS, f"S-MAIN,{MONDAY},9,128,0", reason="a new download")
    issue_on(billed, 8)
    text = pdf_text(bills_for(billed.site, WEEK, "BUYER"))
    assert "Rs 25,000.00" in text and "deviation/2025-07-28/R1. Quote it" in text
    assert "counts Rs 15,000.00 received from you" in text
    with pytest.raises(Refusal, match="R2 did not bill BUYER"):
        billed.load("receipts", receipts, "U2,BUYER,2025-08-08,25000,deviation/2025-07-28/R2")
    billed.load("receipts", receipts, "U2,BUYER,2025-08-08,25000,deviation/2025-07-28/R1")
    assert report(billed.site, "ageing", None, "BUYER")[0].rows.is_empty()
