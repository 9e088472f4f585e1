"""The commands that users script against, run as real processes."""

import csv
import json
import subprocess
import sys

import openpyxl
import psutil
import pytest

from tests.support.needs import free_port, santulan
from tests.support.small_site import MONDAY, READINGS, load_master, load_week


def rows(done):
    return list(csv.DictReader(done.stdout.splitlines()))


def test_init_is_safe_to_repeat_and_the_embedded_database_stops_with_the_command(tmp_path):
    home = tmp_path / "a site"
    assert "Wrote" in santulan("--home", home, "init").stdout
    (home / "santulan.toml").write_text('[site]\nname = "Ours"\n')
    (home / "entities.csv").write_text("entity,class,rules\nA,buyer,cerc-2024\n")
    santulan("import", "entities", home / "entities.csv", env={"SANTULAN_HOME": str(home)})
    assert "already" in santulan("--home", home, "init").stdout
    assert "Ours" in (home / "santulan.toml").read_text()
    assert rows(santulan("report", "entities", "--format", "csv", cwd=home))[0]["entity"] == "A"
    assert not [p for p in psutil.process_iter(["cmdline"]) if str(home) in " ".join(p.info["cmdline"] or ())]


def test_import_counts_rows_and_names_a_defect(desk):
    load_master(desk)
    desk.load("readings", READINGS, f"B-MAIN,{MONDAY},1,1,0", f"B-MAIN,{MONDAY},2,2,0")
    mixed = desk.file(
        "readings", READINGS, f"B-MAIN,{MONDAY},1,1,0", f"B-MAIN,{MONDAY},2,9,0", f"B-MAIN,{MONDAY},3,3.25,0"
    )
    done = desk.run("import", "readings", mixed, "--format", "json")
    assert [json.loads(done.stdout)[0][name] for name in ("new", "repeated", "conflicting")] == [1, 1, 1]
    assert "--reason" in done.stderr
    listed = rows(desk.run("report", "readings", "--day", MONDAY, "--format", "csv"))
    assert [list(row.values())[:5] for row in listed][1:] == [
        ["B-MAIN", "2025-07-28", "2", "2.000", "0.000"],
        ["B-MAIN", "2025-07-28", "3", "3.250", "0.000"],
    ]
    bad = desk.file("readings", READINGS, f"B-MAIN,{MONDAY},4,-1,0")
    assert f"{bad.name}, row 2, column forward_wh" in desk.run("import", "readings", bad, code=1).stderr
    assert "none.csv" in desk.run("import", "readings", desk.home / "none.csv", code=1).stderr


def test_a_week_from_draft_to_statement(desk):
    load_week(desk, buyer_wh={(MONDAY, 5): 130, (MONDAY, 6): None})
    assert "1 unpriced block" in desk.run("settle", "--week", "2025-07-30").stderr
    blocks = rows(desk.run("report", "deviation", "--day", MONDAY, "--entity", "BUYER", "--format", "csv"))
    columns = "entity,date,block,schedule_mwh,actual_mwh,deviation_kwh,base_rs,disallowed_rs,additional_rs,total_rs"
    assert ",".join(blocks[0]).startswith(columns)
    assert [row["total_rs"] for row in blocks[3:6]] == ["0.00", "-40000.00", ""]
    assert "incomplete" in desk.run("issue", "--week", MONDAY, code=1).stderr

    desk.load("readings", READINGS, f"B-MAIN,{MONDAY},6,125,0")
    assert "-40,000.00" in desk.run("settle", "--week", MONDAY).stdout
    assert "days ahead" in desk.run("issue", "--week", MONDAY, "--on", "2125-08-14", code=1).stderr
    (issued,) = rows(desk.run("--as", "A. Clerk", "issue", "--week", MONDAY, "--on", "2025-08-14", "--format", "csv"))
    assert list(issued.values())[:3] == ["deviation/2025-07-28/R0", "issued", "2025-08-14"]
    desk.run("report", "weekly", "--week", MONDAY, "--out", desk.home / "week.html")
    page = (desk.home / "week.html").read_text()
    assert "<td>-40,000.00" in page and "State Load Despatch Centre" in page
    assert (desk.home / "statements" / "index.html").exists()
    assert rows(desk.run("report", "statements", "--format", "csv"))[0]["by"] == "A. Clerk"
    desk.run("report", "table-b", "--day", MONDAY, "--entity", "BUYER", "--issued", "--out", desk.home / "b.xlsx")
    sheet = openpyxl.load_workbook(desk.home / "b.xlsx").active
    assert (sheet["A1"].value, sheet["K8"].value) == ("State Load Despatch Centre", -40_000)
    explained = desk.run("explain", "BUYER", MONDAY, 5, "--revision", 0).stdout
    assert "B-MAIN" in explained and "-40000.00" in explained and "As issued in" in explained
    assert "the same, to the paisa" in desk.run("recompute").stdout


@pytest.mark.parametrize(
    "words",
    [
        "settle",
        "settle --day 2025-07-28 --week 2025-07-28",
        "settle --week 2025-02-30",
        "import rubbish file.csv",
        "report rubbish --day 2025-07-28",
        "report weekly",
        "explain A 2025-07-28 97",
        "demo --replay week.zip",
    ],
)
def test_wrong_usage_exits_2_and_opens_no_database(tmp_path, words):
    santulan("--home", tmp_path, *words.split(), code=2)
    assert list(tmp_path.iterdir()) == []


def test_a_database_that_is_down_is_a_plain_refusal(tmp_path):
    url = f"postgresql://u:hunter2@127.0.0.1:{free_port()}/d"
    done = santulan("--home", tmp_path, "settle", "--day", MONDAY, env={"SANTULAN_DATABASE_URL": url}, code=1)
    assert "the database is not available" in done.stderr and "hunter2" not in done.stderr


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "santulan", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "settle" in done.stdout and "typer" in loaded
    assert not loaded & {"polars", "numpy", "psycopg", "pydantic", "pymodbus", "paho", "apscheduler", "jinja2"}
