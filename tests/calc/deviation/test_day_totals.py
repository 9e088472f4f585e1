"""Runs of one sign, the daily limit and Table C, worked by hand."""

import random
from datetime import date

import polars as pl
import pytest

from santulan.calc.deviation.day_totals import daily
from santulan.calc.deviation.price import price
from santulan.calc.deviation.sign_change import allowed_run
from santulan.rules.book import RuleBook
from santulan.units import share
from tests.calc.deviation.cases import blocks

OLD, BENGAL = "cerc-2019", "wberc-2020"
MONDAY = date(2025, 7, 28)


def buyer(pack, deviations, **more):
    return blocks(pack, "buyer", 250, deviations, day_ahead_price=400, **more)


def settled(*frames, regional=None):
    book = RuleBook.shipped()
    return daily(price(pl.concat(frames), book), book, regional)


def charges(by_block):
    return pl.DataFrame(
        {"date": MONDAY, "block": list(by_block), "charge_paise": list(by_block.values()), "energy_wh": 5}
    )


@pytest.mark.parametrize(("length", "violations"), [(6, 0), (7, 1), (12, 1), (13, 2)])
def test_violations_fall_on_the_block_after_each_allowed_run(length, violations):
    found = settled(buyer(OLD, [10] * length))
    assert found.days["sign_violations"].item() == violations
    assert found.blocks["in_violation"].sum() == length - 6


@pytest.mark.parametrize(
    ("day", "deviation", "length", "rupees"),
    [
        (date(2019, 6, 2), 1, 13, 2 * 10_400),  # 20% of 13 x 4,000, twice
        (date(2019, 6, 3), 5, 13, 0),  # 20 MW is within the tolerance
        (date(2019, 6, 3), -10, 25, 2 * 4000),  # 10% of blocks 13 and 25
        (date(2020, 12, 1), -10, 67, 1_340_000),  # 5 x 3% + 5 x 5% + 10%, of 67 x 40,000
    ],
)
def test_the_charge_under_each_amendment_is_payable(day, deviation, length, rupees):
    assert settled(buyer(OLD, [deviation] * length, day=day)).days["sign_change_paise"].item() == -rupees * 100


def test_midnight_a_gap_and_an_outage_each_end_a_run():
    found = settled(
        buyer(OLD, [10] * 2, first=95, day=date(2021, 1, 3)),
        buyer(OLD, [10] * 2),
        buyer(OLD, [10] * 2, first=4),
        buyer(OLD, [10], first=6, outage=True),
        buyer(OLD, [10, -10], first=7),
    )
    assert found.blocks["sign_run"].to_list() == [1, 2, 1, 2, 1, 2, 0, 1, 1]


@pytest.mark.parametrize(
    ("kind", "deviations", "rupees"),
    [("buyer", ["7.5", "7.5"], 0), ("buyer", [-10, 6], 3200), ("seller", ["2.5"], 0), ("seller", [5], 2000)],
)
def test_the_daily_limit_charge(kind, deviations, rupees):
    given = blocks(BENGAL, kind, 250, deviations, day_ahead_price=400 if kind == "buyer" else 200)
    assert settled(given).days["daily_limit_paise"].item() == -rupees * 100


def test_table_c_passes_the_regional_charge_to_those_in_violation():
    found = settled(
        buyer(BENGAL, [10] * 7),
        buyer(BENGAL, [-20] * 7, entity="B"),
        buyer(BENGAL, [0] + [30] * 6, entity="C"),
        buyer("cerc-2024", [30] * 7, entity="D", normal_rate=1),
        regional=charges({3: 500, 7: 100_000}),
    )
    assert found.shares.select("block", "entity", "deviation_wh", "share_paise").rows() == [
        (3, None, None, 500),
        (7, "A", 10_000_000, 33_333),
        (7, "B", -20_000_000, 66_667),
    ]
    assert found.days["sign_change_paise"].to_list() == [-33_333, -66_667, 0, 0]
    assert found.days["total_paise"][0] == -280_000_00 - 56_000_00 - 33_333


def test_shares_add_back_to_the_paisa():
    rng = random.Random(3)
    sizes = {f"E{n:02}": [rng.choice([6, 7, rng.randint(6, 40_000)]) for _ in range(96)] for n in range(17)}
    due = {block: rng.choice([0, 1, 16, rng.randrange(10**15)]) for block in range(7, 97)}
    found = settled(*(buyer(BENGAL, size, entity=entity) for entity, size in sizes.items()), regional=charges(due))
    for (block,), rows in found.shares.group_by("block"):
        expected = share(due[block], {entity: size[block - 1] for entity, size in sizes.items()})
        assert dict(rows.select("entity", "share_paise").rows()) == expected
    assert found.days["sign_change_paise"].sum() == -sum(due.values())


def test_a_day_counts_its_unpriced_blocks_and_has_no_total_without_a_priced_one():
    found = settled(buyer(BENGAL, [1]), buyer(BENGAL, [1], hz=None, first=2), buyer(BENGAL, [1], hz=None, entity="B"))
    assert found.days.select("total_paise", "unpriced_blocks").rows() == [(-4000_00, 1), (None, 1)]


def test_no_blocks_give_empty_tables_of_the_same_shape():
    some, none = settled(buyer(OLD, [10] * 7)), settled(buyer(OLD, [1]).clear())
    assert (none.days.schema, none.blocks.schema) == (some.days.schema, some.blocks.schema)
    assert none.days.is_empty()


def test_the_allowed_run():
    book = RuleBook.shipped()
    assert allowed_run(book, OLD, date(2020, 1, 1), "buyer", "A") == 12
    assert allowed_run(book, BENGAL, MONDAY, "seller", "A") == 6
    assert allowed_run(book, BENGAL, MONDAY, "wind", "A") is None
    assert allowed_run(book, "cerc-2024", MONDAY, "buyer", "A") is None
