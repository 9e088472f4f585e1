"""What the docs point to exists, and what they list is complete."""

import re
import shlex
from datetime import date
from fnmatch import fnmatch

import pytest

from santulan.rules.book import RuleBook
from santulan.settings import Settings
from tests import command_reference
from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CODE = (ROOT / "docs" / "west-bengal-code.md").read_text()


def anchors(page):
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
        for title in re.findall(r"(?m)^#+ (.*)", page.read_text())
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    assert page == PAGES[0] or f"({page.relative_to(ROOT)})" in PAGES[0].read_text()


def test_each_clause_names_a_test_that_exists():
    cells = [row.split("|")[-2] for row in CODE.split("## Assumed")[0].splitlines() if re.match(r"\| \d", row)]
    assert len(cells) > 20
    for path, _, name in (each.partition("::") for cell in cells for each in re.findall("`(.*?)`", cell)):
        assert (ROOT / "tests" / path).exists(), path
        assert not name or f"def {name}(" in (ROOT / "tests" / path).read_text(), name


def test_every_assumed_value_of_the_code_is_listed():
    listed = re.findall(r"`([\w.]+\*?)`", CODE.split("## Assumed")[1])
    assumed = [
        rule.key for rule in RuleBook.shipped().in_force("wberc-2020", date(2025, 7, 28)) if rule.basis == "assumed"
    ]
    assert assumed and [key for key in assumed if not any(fnmatch(key, pattern) for pattern in listed)] == []


def test_every_setting_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    keys = [key for section in Settings().model_dump().values() for key in section]
    assert [key for key in keys if not re.search(rf"`(\w+\.)?{key}`", manual)] == []


def test_the_page_of_commands_is_current():
    assert command_reference.PAGE.read_text() == command_reference.reference(), "run `make docs`"


def test_the_commands_that_the_pages_show_exist_with_their_options():
    known = {name: {o for p in each.params for o in p.opts} for name, each in command_reference.commands().items()}
    shown = [line for page in PAGES for line in re.findall(r"(?m)^(?:\$ )?santulan ([a-z].*)", page.read_text())]
    assert len(shown) > 100
    for line in shown:
        words = shlex.split(line.rstrip("\\"), comments=True)
        name = next((each for each in (" ".join(words[:2]), words[0]) if each in known), None)
        assert name, line
        # What follows `database embedded` belongs to one of PostgreSQL's programs.
        assert name == "database embedded" or {word for word in words if word.startswith("--")} <= known[name], line
