"""Master, formula and meter files with titles, dummies, numbered lines, unsigned terms and adjustment points."""

import pytest

from santulan.calc.metering.formula import evaluate, parse
from santulan.errors import InvalidFile
from santulan.files.formats.fictmtrs import read_formulae
from santulan.files.formats.master_dat import read_master
from santulan.files.formats.sem import read_sem
from tests.files.samples import MASTER, saved, sem_week
from tests.support.needs import real_data

METERED = {"YY-01": 10, "YY-02": 20, "YY-03": 5}


def values(tmp_path, content):
    found = dict(METERED)
    rows = read_formulae(saved(tmp_path, content), METERED)["points"].rows.select("point", "formula").rows()
    for point, text in rows * 2:
        found[point] = evaluate(parse(text), found)
    return {point: value for point, value in found.items() if point not in METERED}


def test_a_master_s_title_and_dummy_are_skipped_with_a_note(tmp_path):
    content = f"Meter list, 2024-03-04 to 2024-03-10\n-----\n{MASTER}VA-01 NP-0000-A 0000 0000.0000 VIRTUAL\n"
    parsed = read_master(saved(tmp_path, content), skip_dummies=True)
    assert parsed["meters"].rows["point"].to_list() == ["AB-01", "KO-AD"]
    assert [note.split(" was")[0] for note in parsed["points"].notes[:2]] == ["row 1", "row 7 (VA-01)"]


def test_a_damaged_first_record_is_not_taken_for_a_title(tmp_path):
    with pytest.raises(InvalidFile, match=r"row 1: .* is not a location"):
        read_master(saved(tmp_path, "AB-09 500 2000\n" + MASTER))


def test_the_real_master_loads_without_its_dummy_and_the_list_of_names_is_named():
    assert read_master(real_data("meters", "master.dat"), skip_dummies=True)["meters"].rows.height == 1607
    with pytest.raises(InvalidFile, match="virtual meters' names"):
        read_master(real_data("meters", "FICTMTRS.dat"))


def test_numbered_lines_need_no_start_or_end(tmp_path):
    content = "Formula list, 2024-03-04\n-----\n\n1. (ZZ-91) :  +(YY-01)\n  +(YY-02)\n\n2. (ZZ-92) :  -(ZZ-91)\n"
    assert values(tmp_path, content) == {"ZZ-91": 30, "ZZ-92": -30}


def test_an_unsigned_term_of_a_sum_is_added_and_an_adjustment_is_zero(tmp_path):
    content = "START\n01 +(YY-91) M3\n -(YY-01) -(YY-02) (YY-03)\n02 (YY-93) M2\n +(YY-01) +(YY-AD)\nEND\n"
    assert values(tmp_path, content) == {"YY-91": -25, "YY-93": 10, "YY-AD": 0}


def test_an_adjustment_that_is_a_factor_must_be_given(tmp_path):
    with pytest.raises(InvalidFile, match=r"unknown point YY-AD.*with the formula 0"):
        values(tmp_path, "START\n01 (YY-91) DIV\n 1*(YY-01)*(YY-AD)/(YY-02)\nEND\n")


@pytest.mark.parametrize("rule", [b"\xc4" * 60, ("\u2500" * 60).encode()], ids=["dos", "utf-8"])
def test_a_rule_of_box_characters_ends_a_meter_s_week(tmp_path, rule):
    parsed = read_sem(saved(tmp_path, sem_week().encode() + rule + b"\r\n"), {})
    assert (parsed["readings"].rows.height, parsed["registers"].rows.height) == (96 + 42, 2)
