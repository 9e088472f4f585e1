"""master.dat and FICTMTRS.CFG."""

import re

import pytest

from santulan.calc.metering.formula import evaluate, order, parse
from santulan.errors import InvalidFile
from santulan.files.formats.fictmtrs import read_formulae
from santulan.files.formats.master_dat import read_master
from tests.files.samples import FORMULAE, MASTER, saved
from tests.support.needs import real_data

KNOWN = ["AB-01", "KO-AD"]


def formulae_of(parsed):
    return {point: parse(text) for point, text in parsed["points"].rows.select("point", "formula").rows()}


def test_each_line_is_a_point_and_its_main_meter(tmp_path):
    parsed = read_master(saved(tmp_path, MASTER))
    assert parsed["points"].rows.select("point", "from_party", "to_party").rows() == [
        (p, "NONE", "NONE") for p in KNOWN
    ]
    assert parsed["meters"].rows.select("meter", "point", "role", "ct_ratio_e7", "pt_ratio_e7", "row").rows() == [
        ("XY-1001-A", "AB-01", "main", 500 * 10**7, 36_363_636_000, 3),
        ("XY-1002-A", "KO-AD", "main", 1000 * 10**7, 2000 * 10**7, 4),
    ]


def test_formulae_run_over_lines_and_use_each_other(tmp_path):
    formulae = formulae_of(read_formulae(saved(tmp_path, FORMULAE.replace("FSTART", "START")), KNOWN))
    assert evaluate(formulae["AB-91"], {"AB-01": 700, "KO-AD": 200}) == 500
    assert evaluate(formulae["AB-92"], {"AB-91": 500}) == 490


def test_a_share_is_not_rounded_before_it_is_used(tmp_path):
    content = "FSTART\n1 (AB-95) DIV\n (AB-01)/((AB-01)+(KO-AD))\n2 (AB-96)\n (1-(AB-95))*(KO-AD)\nEND\n"
    formulae = formulae_of(read_formulae(saved(tmp_path, content), KNOWN))
    assert evaluate(formulae["AB-96"], {"AB-01": 100, "KO-AD": 300}) == 225


def test_a_refused_formula_takes_its_users_along_even_if_an_old_one_stands(tmp_path):
    path = saved(tmp_path, FORMULAE.replace("+(AB-01)", "+(AB-01"))
    parsed = read_formulae(path, [*KNOWN, "AB-91"], skip_invalid=True)["points"]
    assert parsed.rows.is_empty()
    assert "AB-92 depends on AB-91" in parsed.problems[1].cause


def test_the_real_master_has_one_dummy_row():
    path = real_data("meters", "master.dat")
    with pytest.raises(InvalidFile, match="column ct_ratio: at VA-01") as refusal:
        read_master(path)
    assert len({problem.row for problem in refusal.value.problems}) == 1
    parsed = read_master(path, skip_invalid=True)
    assert (parsed["points"].rows.height, parsed["meters"].rows.height) == (1607, 1607)


def test_seven_real_formulae_rest_on_locations_that_the_master_lacks():
    known = read_master(real_data("meters", "master.dat"), skip_invalid=True)["points"].rows["point"].to_list()
    path = real_data("meters", "FICTMTRS.CFG")
    with pytest.raises(InvalidFile) as refusal:
        read_formulae(path, known)
    assert len(refusal.value.problems) == 7
    lacking = re.findall(r"FK-(\d\d)", " ".join(re.findall("unknown points? ([^:]*)", str(refusal.value))))
    assert set(lacking) == {"10", "11", "24", "32", "33", "34", "35"}
    assert len(order(formulae_of(read_formulae(path, known, skip_invalid=True)), known)) == 259 - 7
