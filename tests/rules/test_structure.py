"""A pack's own classes, slabs and exceptions; its worked examples; and `rules check`."""

import re
from datetime import date
from itertools import chain

import pytest
from typer.testing import CliRunner

from santulan.calc.deviation.price import price
from santulan.cli.main import app
from santulan.errors import Refusal
from santulan.kinds.classes import PARTY_CLASSES
from santulan.rules.book import RuleBook, shipped_sources
from santulan.rules.keys import deviation
from santulan.workflows.pack_check import check_pack
from tests.calc.deviation.cases import blocks, examples, rule, site
from tests.calc.deviation.random_blocks import frame, random_days
from tests.support.needs import ROOT

TEMPLATE = (ROOT / "examples" / "packs" / "new-state.toml").read_text()


def table(*short):
    return rule(
        "deviation.table.buyer", f"[{{ long = [{', '.join('0' for _ in short)}], short = [{', '.join(short)}] }}]"
    )


def exception(kind, target, when='"long"'):
    return rule(f"deviation.exceptions.{kind}", f"[{{ {target}, when = [{when}] }}]")


def test_every_shipped_and_example_pack_has_worked_examples_that_come_out():
    book = examples()
    for pack in book.names:
        checked = check_pack(book, pack)
        assert checked.passed, (pack, checked.faults, checked.examples.rows.filter(passed=False).rows())


def test_a_pack_that_lists_no_exceptions_has_those_of_the_first_release():
    text = re.sub(
        r"(?s)\[\[rules\.deviation\.(exceptions\.|treatment\.infirm-high).*?\n\n", "", shipped_sources()["cerc-2024"]
    )
    assert "exceptions" not in text and deviation.PARTY_CLASSES == PARTY_CLASSES
    made = [b for b in chain(*random_days(3, [date(2025, 7, 28)])) if b.kind != "infirm" or b.schedule <= 0]
    given = frame(made, "cerc-2024")
    first_form = RuleBook({"cerc-2024": text})
    assert price(given, first_form).equals(price(given, RuleBook.shipped()))
    # A run that was stored with such a pack keeps its scheduled infirm power at nil, and at the plain rate when short.
    infirm = blocks("cerc-2024", "infirm", 20, [1, -5], reference_rate=300)
    assert price(infirm, first_form)["total_paise"].to_list() == [0, -15_000_00]


def test_a_site_keeps_its_own_pack_when_a_later_release_ships_one_of_that_name():
    book = RuleBook.shipped({"cerc-2022": 'title = "Ours"\nextends = "cerc-2019"'})
    assert book.pack("cerc-2022").title == "Ours"


def test_a_change_in_what_a_class_counts_as_changes_the_fingerprint():
    day, treatment = date(2025, 7, 28), rule("deviation.treatment.mill", '{ rate = "grid" }')
    books = (site("cerc-2024", f'[classes]\nmill = "{base}"\n', treatment) for base in ("buyer", "seller"))
    assert len({book.fingerprint(["site"], day, day) for book in books}) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rule("deviation.treatment.buyr", '{ rate = "grid" }'), "did you mean deviation.treatment.buyer"),
        (rule("deviation.limit_mw.byer", "[1]"), "unknown key deviation.limit_mw.byer: did you mean"),
        (rule("deviation.treatment.buyer", '{ rate = "grid", table = "byer" }'), "needs deviation.table.byer"),
        (rule("sign_change.exempt_classes", '["sollar"]'), "sollar is not a class: did you mean solar"),
        ('[classes]\nmill = "buyer"', "the class mill has no treatment"),
        ('[classes]\nmill = "consumer"', "mill must count as one of buyer"),
        ('[classes]\nsolar = "buyer"', "solar is a built-in name"),
        ('[classes]\n"Steel Mill" = "buyer"', "small letters"),
        (exception("buyer", 'treatment = "tiny"'), "needs deviation.treatment.tiny"),
        (exception("buyer", 'as_class = "outage"'), "outage is not a class"),
        (exception("buyer", 'treatment = "outage"', '"schedule < 4"'), "is not a condition"),
        (exception("buyer", 'treatment = "outage"', '"frequency_hz < schedule_mw"'), "is not a condition"),
        (table("{ percent = -1, paise = -1 }"), "give either `percent`"),
        (table('{ percent = -1, of = "spot" }'), "of: Input should be"),
        (table("{ greater = [{ percent = -1 }, { paise = 1 }] }"), "both rates under `greater` must be payable"),
        (
            '[[examples.block]]\nabout = "x"\nclass = "buyer"\ndate = 2025-01-01\nschedule_mwh = 1\nactual_mwh = 1',
            "total_rs",
        ),
    ],
)
def test_a_slip_in_a_packs_structure_is_refused_when_it_loads(text, message):
    with pytest.raises(Refusal, match=f"pack site: .*{message}"):
        site("cerc-2024", text).pack("site")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            exception("buyer", 'as_class = "wind"') + exception("wind", 'as_class = "buyer"', '"deviation_mw < 0"'),
            "circle",
        ),
        (rule("deviation.treatment.buyer", '{ rate = "by-slab", table = "buyer" }'), "must say what it is `of`"),
    ],
)
def test_rules_that_give_a_block_no_price_are_refused(text, message):
    with pytest.raises(Refusal, match=message):
        price(blocks("site", "buyer", 250, [-1]), site("cerc-2024", text.replace('"long"', '"deviation_mw < 0"')))


def test_a_check_finds_limits_that_will_not_fit_on_a_later_date():
    book = site("cerc-2024", rule("deviation.limit_mw.buyer", "[10]", 'entity = "A"\nfrom = 2030-01-01'))
    (fault,) = check_pack(book, "site").faults
    assert fault.startswith("for A, ") and "differ in length on 2030-01-01" in fault


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        (TEMPLATE, 0, '"Rs -30,000.00","Rs -30,000.00",true'),
        (TEMPLATE.replace("paise = -800", "paise = -900"), 1, '"Rs -30,000.00","Rs -31,000.00",false'),
        (TEMPLATE.replace("normal_rate = 400\n", ""), 1, "unpriced: no normal rate"),
        ('extends = "cerc-2024"', 1, "has no worked examples"),
    ],
    ids=["right", "wrong", "unpriced", "no examples"],
)
def test_the_command_checks_a_file(tmp_path, text, code, said):
    (tmp_path / "mine.toml").write_text(text)
    words = ["--home", str(tmp_path), "rules", "check", str(tmp_path / "mine.toml"), "--format", "csv"]
    done = CliRunner().invoke(app, words)
    assert (done.exit_code, said in done.output) == (code, True), done.output
