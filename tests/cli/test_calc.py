"""The calculators, as a user runs them."""

import json
import shlex

import pytest
from typer.testing import CliRunner

from santulan.cli.main import app
from santulan.errors import Refusal
from tests.accounts.transmission.month import EXAMPLES
from tests.support.needs import santulan

SURCHARGE = "surcharge --tariff 547.03 --cost 450 --wheeling 10.55 --loss"
BILL = "bill open-access-customer.toml --customer MILL --schedule-mwh 2880 --meter-mwh 2900 --month"
HEAD = 'method = "average-cpd-ncpd"\n[revenue_requirement_crore]\nT = 100\n[users.A]\n'


@pytest.fixture
def calc(monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    return lambda words: CliRunner().invoke(app, ["calc", *shlex.split(words)], catch_exceptions=False)


def test_the_two_objects_that_scripts_read_need_no_site(tmp_path):
    surcharge = santulan("calc", *SURCHARGE.split(), 3, "--format", "json", cwd=tmp_path)
    tariff = santulan("calc", "tariff", EXAMPLES / "merc-2006.toml", "--format", "json", cwd=tmp_path)

    assert surcharge.stdout == '{"computed_paise": 72.98, "payable_paise": 72.98}\n'
    assert tariff.stdout == (
        '{"ttsc_crore": 1598.11, "base_tcr_mw": 12085.42, "rs_per_kw_month": 110.20, '
        '"annual_share_crore": {"MSEDCL": 1264.50, "TPC-D": 60.55, "REL-D": 170.70, "BEST": 102.35}}\n'
    )
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (f"{SURCHARGE} 21.66", {"computed_paise": -10.99, "payable_paise": 0}),
        ("loss --input 141766 --output 136215", {"loss_percent": 3.92}),
        (
            "short-term --annual-crore 146 --capacity-mw 2000 --collected-rs 1000.01",
            {"rs_per_mw_day": 500, "kept_rs": 250, "credit_rs": 750.01},
        ),
        ("pool pool.csv --loss 4.85 --price 300", {"grossed_mwh": 10_000, "amount_rs": -298_500}),
        ("day-ahead forecasts.csv", {"ex_bus_mw": 1000, "loss_percent": 4.85}),
        (
            "wheeling merc-2009-wheeling.toml --from TPC:HT --to MSEDCL:22kV",
            {"wheeling_rs_per_kwh": 0.43, "wheeling_loss_percent": 9.66, "transmission_loss_percent": 4.85},
        ),
        ("wheeling merc-2009-wheeling.toml --table losses", {"MSEDCL:LT": 14}),
        ("landed-cost merc-2009-wheeling.toml --to REL:LT", {"rs_per_kwh": 3.91}),
        ("default-service merc-2009-wheeling.toml --licensee TPC --load-kw 5 --energy-kwh 10", {"total_rs": 290}),
        ("surcharge derc-2008-brpl.toml --table surcharge", {"payable_paise": 119.79}),
        (f"{BILL} 2025-09 --standby-mwh 20 --table open-access", {"standby_rs": -140_000, "total_rs": -14_398_464}),
    ],
)
def test_each_calculator(calc, words, expected):
    printed = json.loads(calc(f"{words} --format json").stdout)
    row = printed[0] if isinstance(printed, list) else printed
    assert {key: row[key] for key in expected} == expected
    assert calc(words).exit_code == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"{SURCHARGE} 100", "--loss: a loss of 100% leaves no energy"),
        (f"{SURCHARGE} -1", "--loss is negative"),
        ("short-term --annual-crore 1 --capacity-mw 0", "--capacity-mw is zero"),
        (
            "wheeling merc-2009-wheeling.toml --from TPC:400kV",
            "TPC has no voltage level 400kV: its levels are HT, 33kV",
        ),
        ("wheeling merc-2009-wheeling.toml --to BEST:LT", "there is no licensee BEST"),
        (f"{BILL} 2025-03", "no charges in force for MILL in month 2025-03"),
        ("tariff merc-2006.toml --table shares", "they are users, rates, licensees"),
        ("tariff nowhere.toml", "nowhere.toml: cannot be read"),
    ],
)
def test_refusals(calc, words, cause):
    with pytest.raises(Refusal, match=cause):
        calc(words)


@pytest.mark.parametrize("words", [f"{SURCHARGE} nan", f"{SURCHARGE} 1e999999", "surcharge --cost 450"])
def test_wrong_usage(calc, words):
    assert calc(words).exit_code == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "allotted_mw = 0", r"users\.A\.allotted_mw: is zero"),
        (HEAD + "ncpd_mw = [0]\ncpd_mw = [0]", r"users\.A: its capacity is zero"),
        (HEAD + "exempt = true", "the base capacity is zero"),
        (HEAD + "ncpd_mw = [1]", r"users\.A: the method average-cpd-ncpd needs cpd_mw"),
        (HEAD + "ncpd_mw = [1, 2]\ncpd_mw = [1]", "2 non-coincident peaks but 1 coincident"),
        (HEAD + "ncpd_mva = [1]", "power_factor"),
        (HEAD + "alloted_mw = 5", r"users\.A\.alloted_mw: unknown key"),
        (HEAD + "allotted_mw = inf", "finite"),
        (HEAD + "allotted_mw = 1e999999", r"users\.A\.allotted_mw"),
        (HEAD + "allotted_mw = 1,5", "not valid TOML.*line 5"),
        ("loss_percent = 100\n" + HEAD + "allotted_mw = 5", "loss_percent: a loss of 100% leaves no energy"),
        (HEAD + "allotted_mw = 5\n[past_gap_crore]\nX = 1", r"past_gap_crore\.X: is not under"),
        ("", "revenue_requirement_crore: Field required"),
    ],
)
def test_a_faulty_tariff_file_is_refused_by_key(calc, tmp_path, text, cause):
    (tmp_path / "ours.toml").write_text(text)
    with pytest.raises(Refusal, match=f"ours.toml: .*{cause}"):
        calc(f"tariff {tmp_path / 'ours.toml'}")


def test_a_customer_at_an_unknown_voltage_is_refused(calc, tmp_path):
    text = (EXAMPLES / "open-access-customer.toml").read_text().replace('voltage = "33-66kV"', 'voltage = "22kV"')
    (tmp_path / "ours.toml").write_text(text)
    with pytest.raises(Refusal, match=r"customers\.MILL: there is no voltage level 22kV: the file has 33-66kV"):
        calc(f"surcharge {tmp_path / 'ours.toml'}")


@pytest.mark.parametrize(
    ("row", "cause"), [("Total,1,1,0", "is a row of totals"), ("EAST,1,1,0", "EAST is given twice")]
)
def test_a_pool_row_that_would_count_twice_is_refused(calc, tmp_path, row, cause):
    (tmp_path / "pool.csv").write_text((EXAMPLES / "pool.csv").read_text() + row)
    with pytest.raises(Refusal, match=f"row 4, column entity: {cause}"):
        calc(f"pool {tmp_path / 'pool.csv'} --loss 4 --price 300")


def test_a_bill_names_the_heads_that_it_was_not_given(calc):
    assert "leaves out what was not given: --standby-mwh, --reactive-mvarh, --dev" in calc(f"{BILL} 2025-09").stderr
    whole = calc(f"{BILL} 2025-09 --standby-mwh 8 --reactive-mvarh 0 --deviation-rs -100").stderr
    assert "not given" not in whole
    assert "charged twice" in whole
