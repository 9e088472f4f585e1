"""Reactive charges, worked by hand."""

from datetime import date

import polars as pl
import pytest

from santulan.calc.deviation import reactive
from santulan.errors import Refusal
from santulan.rules.book import RuleBook

AMOUNTS = ("drawal_paise", "injection_paise", "total_paise", "charged_varh")
DAY = date(2025, 7, 28)  # 5.5 paise per kVArh


def row(pack, day=DAY, **numbers):
    names = pl.DataFrame({"entity": ["A"], "rules": pack, "point": "P", "date": day})
    return names.with_columns(pl.lit(value, pl.Int64).alias(name) for name, value in numbers.items())


def block(pack, volts, day=DAY, drawn=2_000_000, injected=600_000):
    given = row(pack, day, block=1, nominal_v=220_000, voltage_v=volts, drawn_varh=drawn, injected_varh=injected)
    return reactive.price(given, RuleBook.shipped())


@pytest.mark.parametrize(
    ("volts", "payable_only", "two_way"),
    [
        (213_399, (-11_000, 0, -11_000, 2_000_000), (-11_000, 3300, -7700, 1_400_000)),
        (213_400, (0, 0, 0, 0), (0, 0, 0, 0)),
        (226_600, (0, 0, 0, 0), (0, 0, 0, 0)),
        (226_601, (0, -3300, -3300, 600_000), (11_000, -3300, 7700, -1_400_000)),
    ],
)
def test_each_side_of_the_voltage_band(volts, payable_only, two_way):
    assert block("wberc-2020", volts).select(AMOUNTS).row(0) == payable_only
    assert block("cerc-2024", volts).select(AMOUNTS).row(0) == two_way


@pytest.mark.parametrize(
    ("pack", "day", "millipaise"),
    [
        ("cerc-2019", date(2019, 3, 31), 14_000),
        ("cerc-2019", date(2019, 4, 1), 14_500),
        ("wberc-2020", date(2023, 9, 30), 16_500),
        ("wberc-2020", date(2023, 10, 1), 5000),
        ("cerc-2024", date(2024, 9, 30), 5000),
        ("cerc-2024", date(2024, 10, 1), 5500),
        ("cerc-2024", date(2027, 1, 1), 6500),
    ],
)
def test_the_rate_rises_each_year(pack, day, millipaise):
    assert block(pack, 209_000, day).select("rate_millipaise", "voltage_percent_e2").row(0) == (millipaise, 9500)


def test_what_a_block_lacks():
    def outcome(*given, **more):
        return block(*given, **more).select("unpriced", "total_paise").row(0)

    assert outcome("cerc-2024", None) == ("no voltage", None)
    assert outcome("cerc-2024", 200_000, injected=None) == ("no reactive energy", None)
    assert outcome("wberc-2020", 200_000, injected=None) == (None, -11_000)
    assert outcome("cerc-2024", 220_000, drawn=None) == (None, 0)


@pytest.mark.parametrize(
    ("pack", "high", "low", "amounts"),
    [
        ("wberc-2020", -1_000_000, 2_000_000, (-11_000, -5500, -16_500, 3_000_000)),
        ("wberc-2020", 1_000_000, -2_000_000, (0, 0, 0, 0)),
        ("cerc-2024", 1_000_000, -2_000_000, (5500, 11_000, 16_500, -3_000_000)),
        ("cerc-2024", None, 1, (None,) * 4),
    ],
)
def test_net_registers(pack, high, low, amounts):
    found = reactive.price_registers(row(pack, high_drawn_varh=high, low_drawn_varh=low), RuleBook.shipped())
    assert found.select(AMOUNTS).row(0) == amounts


def test_half_a_paisa_rounds_away_from_zero_and_too_much_is_refused():
    assert block("wberc-2020", 200_000, drawn=1000)["total_paise"].item() == -6
    with pytest.raises(Refusal, match="too large"):
        block("wberc-2020", 200_000, drawn=10**18)
