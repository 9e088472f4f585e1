"""The Python interface gives what the commands give."""

import subprocess
import sys
from datetime import date
from decimal import Decimal

import polars as pl
import pytest

import santulan
from tests.support.needs import ROOT, real_data
from tests.support.small_site import MONDAY, WEEK, load_week


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, santulan; print(*{'polars', 'pydantic', 'psycopg', 'typer'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


@pytest.mark.filterwarnings("ignore:assumed values")
def test_a_frame_is_priced_and_checked_as_a_file_is():
    # A buyer over-draws 10 MWh at 50.00 Hz, inside its first limit, at 400 paise a kWh.
    given = {"entity": "B", "class": "buyer", "date": date(2025, 7, 28), "block": 1, "schedule_mwh": 250}
    blocks = pl.DataFrame([given | {"actual_mwh": Decimal(260), "frequency_hz": 50.0, "normal_rate": 400}])
    for by in ("block", "day"):
        total = santulan.price(blocks, by=by)["total_rs"]
        assert (total.to_list(), total.dtype) == ([Decimal(-40_000)], pl.Decimal(38, 2))
    with pytest.warns(UserWarning, match="1 of 1 blocks are unpriced"):
        assert santulan.price(blocks.drop("normal_rate"))["total_rs"].to_list() == [None]
    with pytest.raises(santulan.Refusal, match="block"):
        santulan.price(blocks.with_columns(block=97))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_files_are_read_in_the_standard_units(tmp_path):
    (path := tmp_path / "day.csv").write_text("block,schedule_mw\n1,100\n2,101\n")
    rows = santulan.read(path, "schedules", entity="B", date="2025-07-28")
    assert rows.select("entity", "date", "block", "schedule_mwh").rows() == [
        ("B", MONDAY, 1, Decimal(25)),
        ("B", MONDAY, 2, Decimal("25.25")),
    ]
    examples = ROOT / "examples" / "transmission"
    for name, kind in ("merc-2016-17.toml", "tariff"), ("open-access-customer.toml", "open-access"):
        assert santulan.read(examples / name, kind)["from"].dtype == pl.Date
    assert santulan.read(examples / "contracted-energy.csv", "contracted-energy").height == 3
    with pytest.raises(santulan.Refusal, match="not a kind of file"):
        santulan.read(path, "schedule")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_regional_files_are_read_with_no_site():
    dump = santulan.read(real_data("meters", "raw_meter_data_sample.NPD"), "sem")
    assert (dump["forward_wh"] - dump["reverse_wh"]).sum() == Decimal("2356.68")
    assert santulan.read(real_data("meters", "master.dat"), "master")["ct_ratio"].min() > 0
    assert santulan.read(real_data("meters", "FICTMTRS.CFG"), "formulae")["formula"].count() > 250


def test_a_site_reports_and_explains(desk, tmp_path):
    load_week(desk, buyer_wh={(MONDAY, 5): 130})
    with santulan.open_site(desk.home) as site:
        week = site.report("weekly", week=WEEK.first, entity="BUYER")
        assert week.select("entity", "actual_mwh", "total_rs").rows() == [("BUYER", 168_010, -40_000)]
        assert site.explain("BUYER", "2025-07-28", 5, table="readings").filter(role="main")["forward_wh"][0] == 130
        with pytest.raises(santulan.Refusal, match="has not been issued"):
            site.report("weekly", week="2025-07-30", revision=0)
    with pytest.raises(santulan.Refusal, match="santulan init"):
        santulan.open_site(tmp_path / "mistyped")
