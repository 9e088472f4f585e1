"""The tutorial and the guides, followed as they are written.

A `console` block is run, and each line shown under a command must be in its output. A table after "Fill in `FILE`:" is
typed into that workbook, and a `csv` block after "Write `FILE`:" is saved under that name.
"""

import io
import re
import shlex
import shutil
import subprocess
from datetime import date, datetime
from pathlib import Path
from urllib.parse import urlsplit

import openpyxl
import pytest

from santulan.blocks import IST
from santulan.store.embedded import embedded_database
from tests.support.commands import command
from tests.support.database import query
from tests.support.needs import ROOT, program
from tests.web.rig import Web

TUTORIAL = ROOT / "docs" / "tutorial.md"
GUIDES = [page for page in sorted((ROOT / "docs" / "guides").glob("*.md")) if "```console" in page.read_text()]
STEP = re.compile(
    r"```console\n(?P<session>.*?)```"
    r"|Fill in `(?P<workbook>[^`]+)`:\n\n(?P<table>.*?)\n\n"
    r"|Write `(?P<file>[^`]+)`:\n\n```csv\n(?P<text>.*?)```",
    re.DOTALL,
)


class Wednesday(datetime):
    """The day on which the pages' output was taken."""

    @classmethod
    def now(cls, tz=None):
        return datetime(2025, 8, 6, 10, tzinfo=IST).astimezone(tz)


def as_excel_stores(text):
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return date.fromisoformat(text)
    return int(text) if text.isdigit() else text


def fill_in(path, table):
    headers, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines())
    book = openpyxl.load_workbook(path)
    sheet = book.worksheets[0]
    columns = {cell.value: cell.column for cell in sheet[1]}
    for number, row in enumerate(rows, 2):
        for header, text in zip(headers, row, strict=True):
            sheet.cell(number, columns[header], as_excel_stores(text))
    book.save(path)


def type_in(line, shown, monkeypatch):
    name, *words = shlex.split(line)
    if name == "cd":
        monkeypatch.chdir(*words)
    elif name != "santulan":
        subprocess.run([name, *words], check=True)
    else:
        output = command(None, shlex.join(words)).output
        assert shown or not output, output
        assert "--sheet chooses another" not in output
        printed = [each.split() for each in output.splitlines()]
        assert [each for each in shown if each != "..." and each.split() not in printed] == [], f"{line}\n{output}"


def follow(page, monkeypatch):
    for step in STEP.finditer(page.read_text()):
        if step["workbook"]:
            fill_in(step["workbook"], step["table"])
        elif step["file"]:
            Path(step["file"]).write_text(step["text"])
        else:
            for entry in re.split(r"(?m)^\$ ", step["session"])[1:]:
                line, *shown = entry.splitlines()
                type_in(line, shown, monkeypatch)


def enter_clone(folder, monkeypatch, url=None):
    (folder / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(folder)
    monkeypatch.setattr("santulan.site.datetime", Wednesday)
    for name in ("SANTULAN_HOME", "SANTULAN_DATABASE_URL", "SANTULAN_DATABASE_URL_FILE"):
        monkeypatch.delenv(name, raising=False)
    if url:
        monkeypatch.setenv("SANTULAN_DATABASE_URL", url)


@pytest.fixture(scope="module")
def tutorial_site(tmp_path_factory):
    """The folder that the tutorial leaves, and the URL of its embedded database, which is kept running."""
    clone = tmp_path_factory.mktemp("clone")
    with pytest.MonkeyPatch.context() as monkeypatch:
        enter_clone(clone, monkeypatch)
        follow(TUTORIAL, monkeypatch)
    with embedded_database(clone / "my-site") as url:
        yield clone / "my-site", url


def assert_is_norths_bill(path):
    text = subprocess.run([program("pdftotext"), path, "-"], capture_output=True, text=True, check=True).stdout
    assert "North Distribution Company is to pay" in text and "Rs 19,01,591.91" in text and "16 August 2025" in text


def test_the_tutorial_ends_in_an_issued_bill(tutorial_site):
    home, _ = tutorial_site
    assert len(list(home.glob("statements/deviation/2025-07-28/R0/bills/*.pdf"))) == 2
    assert_is_norths_bill(home / "north.pdf")


@pytest.mark.parametrize("guide", GUIDES, ids=lambda page: page.stem)
def test_a_guide_works_on_a_copy_of_the_tutorials_site(guide, tutorial_site, tmp_path, monkeypatch):
    home, url = tutorial_site
    parts, name = urlsplit(url), guide.stem.replace("-", "_")
    query(url, f"create database {name} template {parts.path[1:]}")
    enter_clone(tmp_path, monkeypatch, f"{parts.scheme}://{parts.netloc}/{name}?{parts.query}")
    monkeypatch.chdir(shutil.copytree(home, tmp_path / "my-site", ignore=shutil.ignore_patterns("database")))
    follow(guide, monkeypatch)


def test_the_tutorials_week_gives_the_same_bill_at_the_desk(desk, tmp_path):
    web = Web(desk)
    files = {
        kind: ROOT / "examples" / "tutorial" / f"{kind}.csv"
        for kind in ("readings", "schedules", "frequency", "prices")
    }
    workbooks = {}
    for step in STEP.finditer(TUTORIAL.read_text()):
        if step["workbook"]:
            path = tmp_path / step["workbook"]
            path.write_bytes(web.clerk.get(f"/uploads/blank/{path.stem}").data)
            fill_in(path, step["table"])
            workbooks[path.stem] = path
    for kind, path in (workbooks | files).items():
        page = web.clerk.ask("/uploads", kind=kind, files=(io.BytesIO(path.read_bytes()), path.name))
        assert web.clerk.state(web.clerk.step(page, "confirm")) == "done"
    web.approved(web.clerk.ask("/statements/deviation/2025-07-28"))
    bill = web.officer.get("/entity/bills/deviation/2025-07-28/pdf?entity=NORTH")
    (tmp_path / "north.pdf").write_bytes(bill.data)
    assert_is_norths_bill(tmp_path / "north.pdf")
