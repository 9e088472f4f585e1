"""Repricing WRPC's accounts: the real weeks, and small accounts made here."""

import json
import zipfile

import pytest

from santulan.accounts.deviation.verify import agreement, verify
from santulan.errors import Refusal
from santulan.files.formats.wrpc import read_account
from santulan.rules.book import RuleBook
from tests.support.needs import real_data, santulan

HEADER = (
    'Date,Block,Freq(Hz),Constituents,"Actual (MWH)","Schedule (MWH)","DSM Payable (Rs.)","DSM Receivable (Rs.)",'
    '"Ref. Rate (p/Kwh)",\n'
)
# 1 MWh short at 49.80 Hz and 100 paise is Rs 1,500.
SOUND = "2025-07-28,1,49.80,A&B,99,100,1500.00,0.00,100,\n"


def account(folder, text, classes="A&B,seller\n"):
    with zipfile.ZipFile(folder / "week.zip", "w") as archive:
        archive.writestr("A&B_DSM-2024_Data.csv", text)
        archive.writestr("A&B_schedule.csv", "")
    (folder / "classes.csv").write_text("entity,class\n" + classes)
    return folder / "week.zip", folder / "classes.csv"


def test_three_real_weeks_agree_with_the_bills():
    folder = real_data("wrpc-accounts")
    found = verify(sorted(folder.glob("*.zip")), folder / "classes.csv", RuleBook.shipped())
    entities, links = agreement(found.blocks).select("blocks", "within_rupee", "within_paisa").rows()
    assert entities[0] == 216_096
    assert entities[1] * 1000 >= 993 * entities[0]
    assert entities[2] * 1000 >= 991 * entities[0]
    assert links == (6048, 6048, 6048)
    assert found.differing["cause"].to_list().count("not explained") <= 1


def test_differences_are_grouped_by_cause_and_exit_1(tmp_path):
    others = [
        "2025-07-28,2,49.80,A&B,99,100,1000.00,0.00,100,\n",
        "2025-07-28,3,49.80,A&B,99,100,0.00,0.00,100,\n",
        "2025-07-28,4,49.80,A&B,99,100,1700.00,0.00,100,\n",
        "2025-07-28,1,49.80,NEW,99,100,7.00,0.00,100,\n",
    ]
    week, classes = account(tmp_path, HEADER + SOUND + "".join(others))
    done = santulan("verify", week, "--classes", classes, "--format", "json", cwd=tmp_path, code=1)
    tables = {name: table["rows"] for name, table in json.loads(done.stdout).items()}
    assert [(row["cause"], row["difference_rs"]) for row in tables["differences"]] == [
        ("billed nothing: not yet commissioned?", -1500),
        ("billed at the plain rate: an unflagged outage?", -500),
        ("not explained", 200),
    ]
    assert tables["unpriced"] == [{"entity": "NEW", "cause": "no class", "blocks": 1, "billed_rs": -7}]
    assert tables["agreement"][0]["within_rupee_percent"] == 25


def test_an_account_that_agrees_exits_0(tmp_path):
    week, classes = account(tmp_path, HEADER + SOUND + "\n")
    assert "100.00" in santulan("verify", week, "--classes", classes, cwd=tmp_path).stdout


def test_the_bill_is_kept_apart_from_what_is_priced(tmp_path):
    read = read_account(*account(tmp_path, HEADER + SOUND))
    assert read.billed["billed_paise"].to_list() == [-150_000]
    assert not [name for name in read.blocks.columns if name.endswith("_paise")]


def test_an_account_with_no_known_class_is_all_unpriced(tmp_path):
    week, classes = account(tmp_path, HEADER + SOUND, "A&B,unknown\n")
    assert verify([week], classes, RuleBook.shipped()).blocks["unpriced"].to_list() == ["no class"]


@pytest.mark.parametrize(
    ("text", "classes", "message"),
    [
        (HEADER + SOUND.replace("99", "x"), "", r"week.zip: A&B_DSM-2024_Data.csv, row 2, column Actual \(MWH\): 'x'"),
        (HEADER + SOUND * 2, "", "row 3: repeats A&B, 2025-07-28, block 1"),
        (HEADER.replace("Block", "Slot") + SOUND, "", "has no column Block"),
        (HEADER + SOUND + "1," * 20, "", "not a sound CSV"),
        ("", "", "is empty"),
        (HEADER, "", "has no rows"),
        (HEADER + SOUND, "A&B,wind\n", "classes.csv, row 3, column class: gives A&B a second class"),
    ],
)
def test_a_faulty_account_is_refused(tmp_path, text, classes, message):
    with pytest.raises(Refusal, match=message):
        read_account(*account(tmp_path, text, "A&B,seller\n" + classes))


def test_a_week_given_twice_is_refused(tmp_path):
    week, classes = account(tmp_path, HEADER + SOUND)
    with pytest.raises(Refusal, match="give each week once"):
        verify([week, week], classes, RuleBook.shipped())
