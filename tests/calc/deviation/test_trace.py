"""A trace shows the working of the charge that the engine gives."""

from datetime import date
from decimal import Decimal

import pytest

from santulan.calc.deviation.price import price
from santulan.calc.deviation.trace import trace
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from tests.calc.deviation.cases import blocks
from tests.calc.deviation.random_blocks import frame, random_days


def test_the_slices_and_rules_of_a_block_in_its_day():
    day = blocks("cerc-2019", "buyer", 250, [10, 55, 10], day_ahead_price=400)
    charge, slices, rules = trace(day, RuleBook.shipped(), 2)
    assert slices.rows.select("to_mwh", "energy_mwh", "percent", "amount_rs").rows() == [
        (30, 30, -100, -120_000),
        (Decimal("37.5"), Decimal("7.5"), -120, -36_000),
        (50, Decimal("12.5"), -140, -70_000),
        (None, 5, -200, -40_000),
    ]
    figures = dict(charge.rows.rows())
    assert (figures["Additional charge, Rs"], figures["Place in the run of one sign"]) == ("-46000.00", "2")
    assert "deviation.table.buyer" in rules.rows["key"]
    assert "deviation.table.seller" not in rules.rows["key"]


@pytest.mark.parametrize(("pack", "day"), [("cerc-2024", date(2027, 5, 1)), ("wberc-2020", date(2025, 7, 28))])
def test_the_slices_add_up_to_the_charge_in_every_class(pack, day):
    book = RuleBook.shipped()
    for made in random_days(5, [day], each=1):
        priced = price(frame(made, pack), book)
        for block, total in priced.select("block", "total_paise").sort("total_paise").gather_every(45).rows():
            slices = trace(priced, book, block)[1]
            assert abs(slices.rows["amount_rs"].sum() * 100 - total) <= Decimal("1.01")


def test_an_unpriced_block_says_what_it_lacks():
    charge, slices, _ = trace(blocks("cerc-2024", "buyer", 250, [1]), RuleBook.shipped())
    assert dict(charge.rows.rows())["Unpriced"] == "no normal rate"
    assert slices.rows.is_empty()


def test_a_block_that_is_not_there_is_refused():
    with pytest.raises(Refusal, match="0 blocks match"):
        trace(blocks("cerc-2024", "buyer", 250, [1]), RuleBook.shipped(), 2)


def test_a_violation_shows_its_own_charge_and_the_rules_of_its_run():
    # From June 2019 the 13th block one way pays 10% of its base: 10 MWh at Rs 4,000.
    day = blocks("cerc-2019", "buyer", 250, [10] * 13, day_ahead_price=400).with_columns(date=date(2020, 1, 6))
    charge, _, rules = trace(day, RuleBook.shipped(), 13)
    assert dict(charge.rows.rows())["Sign-change charge on this block, besides the total, Rs"] == "-4000.00"
    assert {"sign_change.tolerance_mw", "sign_change.charge"} <= set(rules.rows["key"])
    assert "sign_change.charge" not in trace(day, RuleBook.shipped(), 12)[2].rows["key"]
