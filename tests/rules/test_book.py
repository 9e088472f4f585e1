"""How packs extend, override and confirm, and what makes one unsound."""

from datetime import date
from typing import get_args

import pytest

from santulan.errors import Refusal
from santulan.kinds.master import CLASSES
from santulan.rules.book import RuleBook, written
from santulan.rules.keys.deviation import EntityClass
from tests.calc.deviation.cases import rule, site

RUN = "sign_change.allowed_blocks"
MONDAY, WEDNESDAY = date(2025, 7, 28), date(2025, 7, 30)


@pytest.mark.parametrize("pack", ["cerc-2024", "cerc-2019", "wberc-2020"])
def test_each_deviation_pack_treats_every_class_from_its_first_day(pack):
    book = RuleBook.shipped()
    assert get_args(EntityClass) == CLASSES
    assert all(book.peek(pack, f"deviation.treatment.{kind}", book.pack(pack).first) for kind in CLASSES)


def test_a_stand_in_is_assumed_has_no_end_and_yields_to_the_packs_own_rule():
    book = RuleBook.shipped()
    lent = book.peek("wberc-2020", "deviation.limit_mw.buyer", MONDAY)
    assert (written(lent), lent.basis, lent.last) == ("[150, 200, 250]", "assumed", date.max)
    assert book.peek("cerc-2019", "deviation.limit_mw.buyer", date(2021, 1, 1)).basis == "secondary"
    assert book.peek("wberc-2020", "deviation.treatment.infirm", MONDAY).basis == "text"


def test_a_change_in_mid_week_holds_from_its_day_and_then_gives_way():
    book = site("wberc-2020", rule(RUN, 9, "from = 2025-07-30\nto = 2025-07-31"))
    assert [book.value("site", RUN, date(2025, 7, day)) for day in (29, 30, 31)] == [6, 9, 9]
    assert book.value("site", RUN, date(2025, 8, 1)) == 6


def test_an_entitys_override_is_its_own():
    book = site("wberc-2020", rule(RUN, 8), rule(RUN, 9, 'entity = "A"\nfrom = 2025-07-30'))
    assert [book.value("site", RUN, *asked) for asked in ((WEDNESDAY, "A"), (MONDAY, "A"), (WEDNESDAY, "B"))] == [
        9,
        8,
        8,
    ]
    assert book.overridden("site") == {"A"}


def test_confirming_in_one_pack_does_not_hide_the_assumption_in_another():
    book = site("wberc-2020", f'confirm = ["{RUN}"]')
    assert book.value("wberc-2020", RUN, MONDAY) == book.value("site", RUN, MONDAY) == 6
    assert sorted(used.basis for used in book.used()) == ["assumed", "confirmed"]


def test_a_book_is_rebuilt_from_the_sources_that_it_opened():
    book = site("wberc-2020", rule(RUN, 9))
    book.pack("site")
    assert list(book.sources()) == ["cerc-2019", "site", "wberc-2020"]
    assert RuleBook(book.sources()).in_force("site", MONDAY) == book.in_force("site", MONDAY)


def test_the_fingerprint_changes_only_for_the_days_that_a_change_touches():
    before, after = site("wberc-2020"), site("wberc-2020", rule(RUN, 9, "from = 2025-07-30"))
    same = [
        before.fingerprint(["site"], MONDAY, d) == after.fingerprint(["site"], MONDAY, d) for d in (MONDAY, WEDNESDAY)
    ]
    assert same == [True, False]


BAND = "long = [100], short = [-100]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            rule(RUN, 6, "to = 2025-01-31") + rule(RUN, 7, "from = 2025-02-02"),
            f"{RUN} has a gap: no value on 2025-02-01",
        ),
        (rule(RUN, 6, "to = 2025-01-31"), f"{RUN} has a gap: no value on 2025-02-01"),
        (rule(RUN, 6, "to = 2025-02-01") + rule(RUN, 7, "from = 2025-02-01"), f"{RUN} has an overlap: .* 2025-02-01"),
        (rule(RUN, 6) + rule(RUN, 7), f"{RUN} has an overlap"),
        (rule(RUN, 6, "from = 2025-02-01\nto = 2025-01-01"), "before it starts"),
        (rule("sign_change.alowed_blocks", 6), f"unknown key sign_change.alowed_blocks: did you mean {RUN}"),
        (rule(RUN, 6, "until = 2025-01-01"), "until: unknown key"),
        (rule("deviation.treatment.buyer", '{ rate = "grid", colour = 1 }'), "treatment.buyer: colour: unknown key"),
        (rule(RUN, 0), f"{RUN}: .*greater than or equal to 1"),
        (rule("deviation.price_cap_paise", "nan"), "price_cap_paise: .*finite"),
        (rule("deviation.limit_percent.buyer", "[10.001]"), "2 decimal places"),
        (rule("deviation.limit_mw.buyer", "[200, 100]"), "each above the one before"),
        (rule("deviation.table.buyer", f"[{{ from_hz = 50, {BAND} }}]"), "first band has no from_hz"),
        (rule("deviation.table.buyer", f"[{{ long_step = 1, {BAND} }}]"), "cannot have a step"),
        (rule("sign_change.charge", '{ of = "day", percent = [3, 5] }'), "one number for each percent"),
        (f'confirm = ["{RUN}"]', f"confirms {RUN}, which it does not inherit"),
        (f"[[rules.{RUN}]]\nvalue = 6", "clause: Field required"),
        ("rules = [", "not valid TOML"),
    ],
)
def test_an_unsound_pack_is_refused_by_name(text, message):
    with pytest.raises(Refusal, match=f"pack site: .*{message}"):
        site("cerc-2024", text).pack("site")


@pytest.mark.parametrize(
    ("packs", "message"),
    [
        ({"a": 'extends = "b"', "b": 'extends = "a"'}, "a -> b -> a"),
        ({"a": 'extends = "cerc-2042"'}, "there is no pack cerc-2042"),
        ({"a": 'title = "Alone"'}, "give `from`"),
        ({"cerc-2024": ""}, "is built in"),
    ],
)
def test_a_pack_needs_a_sound_parent_or_a_first_day(packs, message):
    with pytest.raises(Refusal, match=message):
        RuleBook.shipped(packs).pack("a")
