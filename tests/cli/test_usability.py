"""Slips at the command line: a wrong folder, a wrong ending, a date written day first."""

import json
import shlex
from decimal import Decimal

import pytest
import typer

from santulan.cli.common import parse_period
from santulan.cli.examples import EXAMPLES
from santulan.cli.main import app
from santulan.workflows.reports import REPORTS
from tests.support.commands import command, csv_rows
from tests.support.needs import santulan
from tests.support.small_site import MONDAY, TUESDAY, WEEK, load_master, load_week


@pytest.mark.parametrize("words", ["status", "report ageing", "export meters", "recompute", "explain A 2025-07-28 1"])
def test_a_command_that_reads_refuses_a_folder_that_is_no_site(tmp_path, words):
    refusal = str(command(tmp_path / "mistyped", words, code=1).exception)
    assert "no site" in refusal and "santulan init" in refusal and "--home" in refusal
    assert list(tmp_path.iterdir()) == []


def test_a_database_named_in_the_environment_is_a_site(tmp_path, database_url, monkeypatch):
    monkeypatch.setenv("SANTULAN_DATABASE_URL", database_url)
    assert command(tmp_path / "absent", "report entities").stderr == ""


def test_an_import_that_creates_a_site_says_so_and_the_site_can_then_be_read(tmp_path):
    (tmp_path / "f.csv").write_text("block,frequency_hz\n1,50.01\n2,49.98\n")
    assert "new site" in command(tmp_path, "import frequency --date 28-07-2025", tmp_path / "f.csv").stderr
    exported = command(tmp_path, "export frequency --day 28/07/2025")
    assert exported.stdout == "date,block,frequency_hz\n2025-07-28,1,50.010\n2025-07-28,2,49.980\n"


@pytest.mark.parametrize(
    ("span", "texts", "label"),
    [
        ("day", ["03-07-2025", "3/7/2025", "03.07.2025", "03-Jul-2025", "3 July 2025", "2025/07/03"], "2025-07-03"),
        ("week", ["30-07-2025"], "2025-07-28"),
        ("month", ["07-2025", "7/2025", "Jul-2025", "July 2025", "2025/07"], "2025-07"),
    ],
)
def test_options_take_dates_as_files_write_them(span, texts, label):
    assert {parse_period(span, text).label for text in texts} == {label}


@pytest.mark.parametrize(
    ("span", "text"),
    [("day", "25-07-28"), ("day", "07-28-2025"), ("day", "45866"), ("month", "28-07-2025"), ("month", "2025")],
)
def test_a_doubtful_date_is_refused(span, text):
    with pytest.raises(typer.BadParameter):
        parse_period(span, text)


@pytest.mark.parametrize(
    "words",
    [
        "report weekly --week 2025-07-28 --out w.PDF",
        "report entities --out e.xls",
        "issue --week 2025-07-28 --out i.docx",
        "import frequency f.csv --format csv --out counts.xlsx",
        "import frequency f.csv --format xlsx",
        "export meters --out m.pdf",
        "template meters --out m.pdf",
        "template tariff --out t.xlsx",
        "--as ' ' import frequency f.csv",
        "import frequency f.csv --as ''",
    ],
)
def test_a_wrong_ending_or_a_blank_name_is_refused_before_any_work(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    command(tmp_path, words, code=2)
    assert list(tmp_path.iterdir()) == []


def test_home_and_as_after_the_command_and_what_an_import_prints(desk):
    load_master(desk)
    file = desk.file("meters", "meter,point,role,ct_ratio", "B-MAIN,P-B,main,250")
    fix = "import meters --reason CT --as Asha --home", desk.home, file
    listed = csv_rows(command(None, *fix, "--dry-run", "--table", "corrections", "--format", "csv"))
    assert [(row["column"], row["old"], row["new"]) for row in listed] == [("ct_ratio", "1000", "250")]
    done = command(None, *fix, "--format", "json")
    assert json.loads(done.stdout)[0]["corrected"] == 1
    assert "B-MAIN ct_ratio 1000 250" in " ".join(done.stderr.split()) and "read as meters" in done.stderr
    assert csv_rows(command(desk.home, "report corrections --format csv"))[0]["by"] == "Asha"


def test_text_reaches_excel_whole_and_without_control_characters(desk):
    desk.load("entities", "entity,class,rules,name", "পশ্চিমবঙ্গ,buyer,cerc-2024,विद्युत")
    with desk.site.database.connection() as connection:  # As an earlier release could have stored it.
        connection.execute("insert into holidays values ('2025-08-15', %s, false, 1)", ["a\x1b[2J\x9bb"])
    out = desk.home / "e.csv"
    command(desk.home, "report entities --format excel-csv --out", out)
    assert out.read_bytes().startswith(b"\xef\xbb\xbfentity,") and "পশ্চিমবঙ্গ,buyer,cerc-2024,विद्युत" in out.read_text()
    assert command(desk.home, "report entities --format csv").stdout.startswith("entity,")
    for form in ("csv", "json", "table", "html"):
        assert not {"\x1b", "\x9b"} & {*command(desk.home, "export holidays --format", form).stdout}


def test_a_footer_follows_the_rows_in_csv_and_json_and_a_bill_is_a_pdf(desk):
    # Each extra Wh on the meter is 2 MWh, at Rs 4,000 a MWh.
    load_week(desk, buyer_wh={(MONDAY, 5): 130, (TUESDAY, 9): 126})
    day = json.loads(command(desk.home, f"report table-b --day {MONDAY} --entity BUYER --format json").stdout)
    assert len(day) == 96 and [row["total_for_the_day_rs"] for row in day[-2:]] == [None, -40_000]
    week = csv_rows(command(desk.home, f"report table-b --week {WEEK.label} --entity BUYER --format csv"))
    assert len(week) == 672 and sum(Decimal(row["total_for_the_day_rs"] or 0) for row in week) == -48_000
    command(desk.home, f"report bill --week {MONDAY} --entity BUYER --out", desk.home / "bill.pdf")
    assert (desk.home / "bill.pdf").read_bytes().startswith(b"%PDF")


def test_report_list_says_what_each_report_is_and_a_pipe_gets_the_names():
    assert command(None, "report list").stdout.split() == list(REPORTS)
    assert all(row["shows"] for row in csv_rows(command(None, "report list --format csv")))


def test_help_has_whole_summaries_and_examples_that_parse(tmp_path, monkeypatch):
    assert "...\n" not in command(None, "-h").stdout.partition("Commands:")[2]
    assert "santulan import readings" in command(None, "import -h").stdout
    monkeypatch.chdir(tmp_path)
    root = typer.main.get_command(app)
    top = root.make_context("santulan", ["kinds"], obj={})
    for name, examples in EXAMPLES.items():
        found = root
        for word in name.split():
            found = found.commands[word]
        for example in examples:
            found.make_context(name, shlex.split(example), parent=top)
            assert len(f"    santulan {name} {example}") <= 80


@pytest.mark.parametrize(("typed", "offered"), [("expo", "export"), ("import sched", "schedules")])
def test_the_shell_completes_commands_and_kinds(typed, offered):
    words = {"COMP_WORDS": f"santulan {typed}", "COMP_CWORD": str(len(typed.split()))}
    assert santulan(env=words | {"_SANTULAN_COMPLETE": "complete_bash"}).stdout.split() == [offered]
