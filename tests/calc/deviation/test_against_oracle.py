"""The column engine gives the oracle's paise, for blocks and for days."""

from datetime import date
from decimal import Decimal
from itertools import chain, product

import polars as pl
import pytest

from santulan.calc.deviation.day_totals import daily
from santulan.calc.deviation.price import price
from santulan.kinds.master import CLASSES
from santulan.rules.book import RuleBook
from tests.calc.deviation import oracle
from tests.calc.deviation.random_blocks import frame, random_days

DAYS = {
    "cerc-2024": [date(2024, 9, 16), date(2026, 3, 31), *(date(year, 4, 1) for year in range(2026, 2033))],
    "cerc-2019": [date(2019, 1, 1), date(2019, 6, 2), date(2019, 6, 3), date(2020, 11, 30), date(2020, 12, 1)],
    "wberc-2020": [date(2020, 12, 1), date(2024, 2, 29), date(2025, 7, 28)],
}


def assert_same_blocks(blocks, pack):
    shuffled = frame(blocks, pack).with_row_index().sample(fraction=1, shuffle=True, seed=1)
    priced = price(shuffled, RuleBook.shipped())
    assert priced.select(shuffled.columns).equals(shuffled)
    ours = priced.sort("index").select("base_paise", "disallowed_paise", "additional_paise", "total_paise").rows()
    for block, got, (base, less, more) in zip(blocks, ours, oracle.price(blocks, pack), strict=True):
        assert got == (base * 100, less * 100, more * 100, (base - less + more) * 100), block


@pytest.mark.parametrize("pack", DAYS)
def test_random_blocks(pack):
    assert_same_blocks(list(chain(*random_days(1, DAYS[pack]))), pack)


@pytest.mark.parametrize("pack", DAYS)
def test_every_step_of_frequency_on_each_side_of_every_limit(pack):
    blocks = []
    for kind, schedule in product(
        ("buyer", "buyer-re-rich", "buyer-super-re-rich", "seller"), (50, 100, 200, 320, 900)
    ):
        sizes = {Decimal(schedule) * share / 100 for share in (10, 12, 15, 20)} | {Decimal(n) for n in (12, 15, 20)}
        sizes |= {oracle.mw(power) for power in (40, 100, 150, 200, 250, 300, 350)}
        for size, step, way in product(sorted(sizes), range(4983, 5012), (1, -1)):
            for nudge in (Decimal("-0.0001"), Decimal("0.00005")) if step % 5 == 0 else (0,):
                numbers = Decimal(step) / 100, Decimal(schedule), schedule + way * (size + nudge), Decimal(0)
                rates = Decimal("444.8"), Decimal("156.5"), Decimal("412.37")
                blocks.append(oracle.Block(f"E{len(blocks)}", kind, DAYS[pack][-1], 1, *numbers, *rates))
    assert_same_blocks(blocks, pack)


@pytest.mark.parametrize("pack", DAYS)
@pytest.mark.parametrize(("mwh", "paise"), [(5000, 2000), (50_000, 100_000)])
def test_the_largest_figures(pack, mwh, paise):
    size, rate = Decimal(mwh), Decimal(paise)
    blocks = [
        oracle.Block(
            f"E{n}", kind, DAYS[pack][-1], 1, Decimal(hz), s * size, a * size, s * size, rate, rate, rate, size
        )
        for n, (kind, hz, s, a) in enumerate(product(CLASSES, ("49.5", "49.93", "50.2"), (-1, 0, 1), (-1, 0, 1)))
    ]
    assert_same_blocks(blocks, pack)


@pytest.mark.parametrize("pack", DAYS)
def test_random_days(pack):
    days, book = random_days(2, DAYS[pack][-5:], each=3), RuleBook.shipped()
    blocks = frame(list(chain(*days)), pack).sample(fraction=1, shuffle=True, seed=2)
    ours = daily(price(blocks, book), book).days
    columns = ("entity", "date", "sign_violations", "sign_change_paise", "daily_limit_paise", "total_paise")
    found = {row[:2]: row[2:] for row in ours.select(columns).rows()}
    assert len(found) == len(days)
    for day in days:
        violations, *amounts = oracle.one_day(day, pack)
        assert found[day[0].entity, day[0].day] == (violations, *(amount * 100 for amount in amounts)), day[0]
    exercised = {"cerc-2024": "total_paise", "cerc-2019": "sign_change_paise", "wberc-2020": "daily_limit_paise"}
    assert ours.filter(pl.col(exercised[pack]) < 0).height > 10
