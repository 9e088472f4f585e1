"""`verify` on a plain table of blocks with the rupees that a centre once billed."""

import pytest
from typer.testing import CliRunner

from santulan.accounts.deviation.verify import verify
from santulan.cli.main import app
from santulan.errors import Refusal
from santulan.rules.book import RuleBook

HEADER = "entity,class,date,block,frequency_hz,schedule_mwh,actual_mwh,capacity_mwh,"
# Each of these blocks pays Rs 2,812.50 under merc-re-2018.
BLOCK = "HILL,wind,2023-06-05,{},,7.5,2.5,12.5,{}\n"


def bills(folder, columns, *amounts):
    path = folder / "bills.csv"
    path.write_text(f"{HEADER}{columns}\n" + "".join(BLOCK.format(n, each) for n, each in enumerate(amounts, 1)))
    return path


def test_the_blocks_that_differ_are_found_with_a_likely_cause(tmp_path):
    path = bills(tmp_path, "billed_rs", "-2812.50", "-2800", "2812.50")
    found = verify([path], None, RuleBook.shipped(), "merc-re-2018")
    assert found.differing["block", "difference_paise", "cause"].rows() == [
        (2, -12_50, "not explained"),
        (3, -5625_00, "opposite sign: payable must be negative"),
    ]


@pytest.mark.parametrize(("payable", "code"), [("2812.50", 0), ("2000", 1)])
def test_the_command_takes_payable_and_receivable_columns_and_needs_no_classes(tmp_path, payable, code):
    path = bills(tmp_path, "payable_rs,receivable_rs", f"{payable},")
    done = CliRunner().invoke(app, ["--home", str(tmp_path), "verify", str(path), "--rules", "merc-re-2018"])
    assert (done.exit_code, "Agreement with the bill" in done.output) == (code, True)


@pytest.mark.parametrize(
    ("columns", "amounts", "message"),
    [
        ("billed_rs", ["-1", ""], "row 3, column billed_rs: is missing"),
        ("billed_rs,payable_rs", ["5,5"], "is not receivable_rs less payable_rs"),
        ("billed_rs", [], "nothing to check"),
    ],
)
def test_a_table_with_no_clear_bill_is_refused(tmp_path, columns, amounts, message):
    with pytest.raises(Refusal, match=message):
        verify([bills(tmp_path, columns, *amounts)], None, RuleBook.shipped(), "merc-re-2018")
