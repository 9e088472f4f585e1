"""`price` and `rules`, run as a user runs them."""

import json
import shutil

import pytest

from tests.support.needs import ROOT, santulan

HEADER = "entity,class,date,block,frequency_hz,schedule_mwh,actual_mwh,day_ahead_price\n"
ROW = "A,buyer,2021-01-04,1,50.00,250,305,400\n"


def price(folder, rows, *more, pack="cerc-2019", code=0):
    (folder / "blocks.csv").write_text(HEADER + rows)
    return santulan("price", "blocks.csv", "--rules", pack, *more, cwd=folder, code=code)


def test_blocks_with_an_earlier_days_price_and_one_unpriced(tmp_path):
    rows = "A,buyer,2021-01-06,1,50.00,250,251,\n" + ROW + "A,buyer,2021-01-03,1,50.00,250,251,\n"
    done = price(tmp_path, rows, "--format", "csv")
    assert done.stdout.splitlines()[1:] == [
        "A,2021-01-06,1,250.000000,251.000000,1000.000,-4000.00,0.00,0.00,-4000.00,400.000,",
        "A,2021-01-04,1,250.000000,305.000000,55000.000,-220000.00,0.00,-46000.00,-266000.00,400.000,",
        "A,2021-01-03,1,250.000000,251.000000,1000.000,,,,,,no day-ahead price",
    ]
    assert "1 of 3 blocks are unpriced" in done.stderr
    assert "assumed values were used" in done.stderr


def test_by_day(tmp_path):
    rows = "".join(f"A,buyer,2021-01-04,{block},50.00,250,260,400\n" for block in range(1, 8))
    (day,) = json.loads(price(tmp_path, rows, "--by", "day", "--format", "json").stdout)
    assert list(day.items())[:7] == [
        ("entity", "A"),
        ("date", "2021-01-04"),
        ("base_rs", -280_000),
        ("sign_violations", 1),
        ("sign_change_rs", -8400),
        ("daily_limit_rs", 0),
        ("total_rs", -288_400),
    ]


@pytest.mark.parametrize(
    ("rows", "pack", "message"),
    [
        (ROW * 2, "cerc-2019", "blocks.csv, row 3, column block: block 1 of A on 2021-01-04 is also in row 2"),
        (ROW + "A,wind,2021-01-04,2,50,1,1,1\n", "cerc-2019", "row 3, column class: A on 2021-01-04 is a buyer"),
        (ROW, "cerc-2024", "pack cerc-2024 does not cover 2021-01-04"),
    ],
)
def test_refusals(tmp_path, rows, pack, message):
    done = price(tmp_path, rows, pack=pack, code=1)
    assert message in done.stderr
    assert not done.stdout


def test_rules_of_a_site_pack(tmp_path):
    shutil.copytree(ROOT / "examples" / "packs", tmp_path / "packs")
    assert "wb-interim-2022" in santulan("rules", "list", cwd=tmp_path).stdout
    shown = santulan("rules", "show", "wb-interim-2022", "--on", "2023-01-01", cwd=tmp_path).stdout
    assert "deviation.rate  [secondary]  wb-interim-2022, from 2022-12-05\n    = normal" in shown
    assumed = json.loads(santulan("rules", "show", "cerc-2019", "--assumed", "--format", "json", cwd=tmp_path).stdout)
    assert {rule["basis"] for rule in assumed} == {"assumed"}


def test_a_sign_change_charge_that_is_not_known_and_prices_by_block_are_warned_of(tmp_path):
    rows = "".join(f"A,buyer,2021-01-04,{block},50.00,250,260,400\n" for block in range(1, 8))
    shared = price(tmp_path, rows, "--by", "day", pack="wberc-2020").stderr
    assert "no sign-change charge is included" in shared and "varies" not in shared
    varied = price(tmp_path, rows + "A,buyer,2021-01-04,8,50.00,250,260,410\n", "--by", "day").stderr
    assert "day_ahead_price varies within a day" in varied and "no sign-change" not in varied
