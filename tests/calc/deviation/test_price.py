"""Block charges against published bills and working by hand."""

from datetime import date
from decimal import Decimal

import polars as pl
import pytest

from santulan.calc.deviation.price import price
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from tests.calc.deviation.cases import blocks, examples, rule, site

NEW, OLD, BENGAL = "cerc-2024", "cerc-2019", "wberc-2020"


def priced(frame, book=None):
    return price(frame, book or RuleBook.shipped())


def rupees(frame, book=None):
    return [paise if paise is None else Decimal(paise) / 100 for paise in priced(frame, book)["total_paise"]]


@pytest.mark.parametrize(
    ("kind", "hz", "schedule", "deviation", "rate", "more", "billed"),
    [
        ("buyer", "49.89", "690.217211", "-61.294306", "444.80", {}, "200160.00"),
        ("buyer", "50.10", "599.178932", "-64.840605", "230.07", {}, "-14917.88"),
        ("buyer-super-re-rich", "50.00", "1876.435075", "-171.979823", "283.04", {}, "215818.00"),
        ("seller", "49.95", "466.5375", "-31.802790", "156.50", {"ancillary": "-4.5"}, "-60689.45"),
        ("solar", "49.96", "23.75", "-15.814", "322.40", {"capacity": "62.5"}, "-72751.17"),
        ("wind", "50.03", "58.25", "-20.682", "347.60", {"capacity": "75"}, "-92944.76"),
        # Each slice is rounded: rounding the deviation first gives 323.00.
        ("buyer", "50.14", "1.24267", "-0.322977", "1000", {}, "-322.90"),
        ("seller", "50.02", "-1.2325", "-0.149318", "1204", {}, "-1798.78"),
        # No schedule, drawal over twice the schedule, and no capacity.
        ("seller", "50.04", "0", "0.1165", "1030", {}, "899.96"),
        ("seller", "49.98", "-0.19", "-0.2595", "1013.9", {}, "-2631.07"),
        ("solar", "50.00", "1.175", "0.29", "345", {"capacity": "0"}, "1000.50"),
    ],
)
def test_blocks_billed_by_wrpc(kind, hz, schedule, deviation, rate, more, billed):
    given = {"normal_rate" if kind.startswith("buyer") else "reference_rate": rate}
    assert rupees(blocks(NEW, kind, schedule, [deviation], hz, **given, **more)) == [Decimal(billed)]


@pytest.mark.parametrize(
    ("hz", "paise"), [("50.05", 0), ("50.049", 80), ("49.99", 425), ("49.90", 650), ("49.85", 775), ("49.849", 800)]
)
def test_the_price_vector_of_2019(hz, paise):
    assert priced(blocks(OLD, "buyer", 250, [1], hz, day_ahead_price=400))["rate_millipaise"].item() == paise * 1000


def test_base_disallowance_and_additional_charge_stand_apart():
    found = priced(blocks(OLD, "buyer", 250, [55, -55], day_ahead_price=400))
    assert found.select("base_paise", "disallowed_paise", "additional_paise", "disallowed_reason").rows() == [
        (-220_000_00, 0, -46_000_00, None),
        (220_000_00, 100_000_00, 0, "beyond the volume limit"),
    ]


def test_a_seller_with_no_reference_rate_has_the_common_cap_before_june_2019():
    early = {"day": date(2019, 2, 1), "day_ahead_price": 400}
    assert rupees(blocks(OLD, "seller", 250, [1], **early)) == [Decimal("3030.40")]
    assert rupees(blocks(OLD, "seller", 250, [1], reference_rate=350, **early)) == [3500]


@pytest.mark.parametrize(
    ("pack", "kind", "deviation", "lacks"),
    [
        (NEW, "buyer", 1, "no frequency, no normal rate"),
        (NEW, "buyer", 0, "no frequency, no normal rate"),
        (NEW, "solar", 1, "no reference rate, no capacity"),
        (NEW, "seller-flat", 1, "no reference rate"),
        (NEW, "infirm", -1, "no frequency, no reference rate"),
        (NEW, "infirm", 1, "no frequency, no reference rate"),
        (OLD, "seller", 1, "no frequency, no day-ahead price"),
        (BENGAL, "embedded", 1, None),
    ],
)
def test_a_block_names_only_the_inputs_that_it_needs(pack, kind, deviation, lacks):
    found = priced(blocks(pack, kind, 10, [deviation], None))
    assert found["unpriced"].item() == lacks
    assert found.select(r"^.*_paise$").row(0) == (None if lacks else 0,) * 4


@pytest.mark.parametrize("pack", [NEW, OLD, BENGAL])
@pytest.mark.parametrize("kind", ["buyer", "seller", "wind", "storage"])
@pytest.mark.parametrize("lacking", ["actual", "schedule"])
def test_missing_energy_is_never_zero(pack, kind, lacking):
    given = blocks(pack, kind, 10, [1], normal_rate=4, reference_rate=4, day_ahead_price=4, capacity=20)
    found = priced(given.with_columns(pl.lit(None, pl.Int64).alias(f"{lacking}_wh")))
    assert found.select("unpriced", "deviation_wh", "total_paise").row(0) == (f"no {lacking}", None, None)


def test_west_bengal_shows_infirm_power_without_charging_it():
    found = priced(blocks(BENGAL, "infirm", 10, [-3], day_ahead_price=400))
    assert found.select("deviation_wh", "charged", "total_paise").row(0) == (-3_000_000, False, 0)


def test_an_outage_is_at_the_plain_rate_for_eight_blocks_even_across_midnight():
    common = {"hz": "49.80", "outage": True, "reference_rate": 100}
    evening = blocks(NEW, "seller", 100, [-1] * 5, first=92, day=date(2025, 7, 27), **common)
    morning = blocks(NEW, "seller", 100, [-1] * 4, **common)
    assert rupees(pl.concat([evening, morning])) == [-1000] * 8 + [-1500]
    for given in (morning, pl.concat([evening, morning])):
        assert rupees(given.with_columns(outage_carried=5))[-4:] == [-1000] * 3 + [-1500]
    assert rupees(morning.slice(1).with_columns(outage_carried=8)) == [-1000] * 3


@pytest.mark.parametrize(
    ("given", "prices", "rate"),
    [
        (None, (300_000, 400_000, 100_000), 400_000),
        (None, (300_000, 400_000, 900_010), 533_340),
        (250_000, (300_000, 400_000, 900_000), 250_000),
        (None, (300_000, None, 900_000), None),
    ],
)
def test_the_normal_rate_from_market_prices(given, prices, rate):
    names = ("normal_rate", "day_ahead_price", "real_time_price", "ancillary_price")
    columns = (pl.lit(v, pl.Int64).alias(f"{n}_millipaise") for n, v in zip(names, (given, *prices), strict=True))
    assert priced(blocks(NEW, "buyer", 250, [1]).with_columns(columns))["rate_millipaise"].item() == rate


def test_a_day_without_a_price_takes_the_last_one():
    given = blocks(OLD, "buyer", 250, [1]).with_columns(earlier_day_ahead_price_millipaise=350_000)
    assert rupees(given) == [-3500]
    book = site(OLD, rule("deviation.last_price_stands", "false"))
    assert rupees(given.with_columns(rules=pl.lit("site")), book) == [None]


def test_gaming_takes_a_share_of_what_is_still_receivable():
    given = blocks(BENGAL, "buyer", 250, [-55, -10, 10, -10], day_ahead_price=400).with_columns(
        gaming_order=pl.Series(["7/25", "7/25", "7/25", None]), gaming_percent_e2=pl.Series([5000, 10_000, 5000, None])
    )
    assert priced(given).select("disallowed_paise", "total_paise", "disallowed_reason").rows() == [
        (160_000_00, 60_000_00, "beyond the volume limit; gaming, order 7/25"),
        (40_000_00, 0, "gaming, order 7/25"),
        (0, -40_000_00, None),
        (0, 40_000_00, None),
    ]


def test_the_interim_order_needs_only_a_site_pack():
    def on(day):
        return blocks("wb-interim-2022", "buyer", 500, [30], day=day, normal_rate=600, day_ahead_price=400)

    # 30 MWh at 400; then at 600, with 20% more on the 5 MWh past 100 MW.
    assert rupees(pl.concat([on(date(2022, 12, 4)), on(date(2022, 12, 5))]), examples()) == [-120_000, -186_000]


@pytest.mark.parametrize(
    ("day", "hz", "amount"),
    [
        (date(2025, 6, 30), "50", 0),
        (date(2025, 7, 1), "50.05", 2860),
        (date(2025, 7, 1), "50.06", 0),
        (date(2025, 10, 1), "50", 0),
    ],
)
def test_thermal_plant_earns_a_capped_rate_during_its_trial(day, hz, amount):
    given = blocks("plants-2024", "infirm", 0, [1], hz, entity="UNIT-5", day=day, normal_rate=500)
    assert rupees(given, examples()) == [amount]


def test_infirm_storage_earns_from_the_end_of_august_2026():
    book = site(NEW, rule("deviation.infirm.plant", '"storage"', 'entity = "A"'))
    days = [blocks("site", "infirm", 0, [1], day=date(2026, 8, n), normal_rate=500) for n in (30, 31)]
    assert rupees(pl.concat(days), book) == [0, 2000]


def test_pumped_storage_charges_under_the_solar_rules_until_april_2026():
    def on(day, entity):
        return blocks(
            "plants-2024", "storage", -100, [-12], "49.8", entity=entity, day=day, reference_rate=100, capacity=100
        )

    march, april = date(2026, 3, 31), date(2026, 4, 1)
    given = pl.concat([on(march, "HILL-PSP"), on(march, "BATTERY"), on(april, "HILL-PSP")])
    assert rupees(given, examples()) == [-12_200, -19_000, -19_000]


def test_packs_entities_and_days_mix_in_one_call():
    book = site(NEW, rule("deviation.limit_mw.buyer", "[40, 200]", 'entity = "B"\nfrom = 2025-07-30'))
    given = [
        blocks(pack, "buyer", 1000, [-20], entity=entity, day=date(2025, 7, day), normal_rate=100, day_ahead_price=200)
        for pack, entity, day in (("site", "B", 30), (BENGAL, "C", 30), ("site", "A", 30), ("site", "B", 29))
    ]
    assert rupees(pl.concat(given), book) == [17_000, 40_000, 18_000, 18_000]


def test_only_the_rules_that_decide_a_block_count_as_used():
    def assumed(schedule):
        book = RuleBook.shipped()
        price(blocks(NEW, "buyer", schedule, [1], normal_rate=400), book)
        assert not [r.key for r in book.used() if "seller" in r.key or "outage" in r.key]
        return [r.key for r in book.used() if r.basis == "assumed"]

    assert assumed(250) == assumed(50) == []
    assert assumed(100) == ["deviation.small_buyer.at_threshold"]


def test_no_blocks_give_no_rows_but_every_column():
    one = blocks(NEW, "buyer", 1, [1])
    assert priced(one.clear()).schema == priced(one).schema


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (blocks(NEW, "buyer", 50_001, [0]), "A, 2025-07-28, block 1: schedule_wh is 50001000000, too large"),
        (blocks(NEW, "buyer", 1, [0], normal_rate=10**9), "normal_rate_millipaise .* too large"),
        (pl.concat(blocks(OLD, "buyer", 1, [0], day=date(2022, 12, n)) for n in (4, 5)), "does not cover 2022-12-05"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(Refusal, match=message):
        priced(given)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [("limit_mw.buyer", "[100]", "differ in length"), ("limit_mw.buyer-re-rich", "[1, 2, 3]", "needs 4 slices")],
)
def test_limits_that_do_not_fit_are_refused(key, value, message):
    with pytest.raises(Refusal, match=message):
        priced(blocks("site", key.partition(".")[2], 250, [1]), site(NEW, rule(f"deviation.{key}", value)))


@pytest.mark.parametrize(
    ("treatment", "message"),
    [
        ('table = "buyer", limits = "small-buyer"', "no value for deviation.limit_percent.small-buyer or"),
        ('limits = "buyer"', "limits need a table"),
    ],
)
def test_limits_that_the_pack_lacks_are_refused_and_not_taken_as_no_limit(treatment, message):
    book = site(BENGAL, rule("deviation.treatment.buyer", f'{{ rate = "grid", {treatment} }}'))
    with pytest.raises(Refusal, match=message):
        price(blocks("site", "buyer", 250, [-100], day_ahead_price=400), book)
