"""The engine gives the oracle's paise under the rules of 2022 and of the states, and for single plants."""

import random
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import chain, product

import polars as pl
import pytest

from santulan.calc.deviation.pooling import share_charges
from santulan.calc.deviation.price import price
from santulan.calc.deviation.trace import trace
from santulan.errors import Refusal
from santulan.kinds.master import CLASSES
from santulan.rules.book import RuleBook
from tests.calc.deviation import oracle, oracle_more
from tests.calc.deviation.cases import blocks, examples, rule, site
from tests.calc.deviation.random_blocks import frame, random_day


def seeded(kinds, days, each=2):
    rng = random.Random(15)
    return list(chain(*(random_day(rng, f"{k} {n}", k, day) for k in kinds for n in range(each) for day in days)))


def assert_same(made, pack, expected, book=None):
    found = price(frame(made, pack), book or RuleBook.shipped())["total_paise"]
    for block, paise in zip(made, found, strict=True):
        assert paise == expected(block) * 100, block
    assert (found != 0).sum() > len(made) / 10


def rupees(given, book=None):
    return [
        None if paise is None else Decimal(paise) / 100
        for paise in price(given, book or RuleBook.shipped())["total_paise"]
    ]


def test_every_class_in_both_known_periods_of_2022():
    made = seeded([kind for kind in CLASSES if kind != "waste"], [date(2022, 12, 5), date(2022, 12, 27)])
    made += seeded(CLASSES, [date(2023, 2, 8), date(2024, 9, 15)])
    made = [replace(b, reference_rate=None) if b.kind in ("solar", "wind") and b.number % 3 == 0 else b for b in made]
    assert_same(made, "cerc-2022", oracle_more.cerc_2022)


def test_every_step_of_frequency_and_the_largest_figures_under_the_order_of_2023():
    made = []
    for kind, step, way in product(("buyer", "buyer-re-rich", "seller"), range(4988, 5008), (1, -1)):
        for schedule, size, own, normal in ((100, 30, 250, 400), (400, 90, 400, 250), (25_000, 25_000, 10**5, 10**5)):
            figures = map(Decimal, (step, schedule, schedule + way * size, 0, normal, own))
            made.append(oracle.Block(f"E{len(made)}", kind, date(2023, 6, 5), 1, next(figures) / 100, *figures))
    assert_same(made, "cerc-2022", oracle_more.cerc_2022)


@pytest.mark.parametrize(
    ("kind", "day", "reason"),
    [
        ("buyer", date(2022, 12, 28), "cannot price 2022-12-28: .*16/SM/2022 applied, and its text was not found"),
        ("wind", date(2023, 2, 7), "cannot price 2023-02-07: .*16/SM/2022"),
        ("waste", date(2022, 12, 27), "cannot price the class waste on 2022-12-27: .*could not be read"),
    ],
)
def test_law_that_is_not_known_is_refused_with_the_reason(kind, day, reason):
    known = blocks("cerc-2022", kind, 10, [1], day=date(2023, 2, 8))
    with pytest.raises(Refusal, match=reason):
        rupees(pl.concat([known, blocks("cerc-2022", kind, 10, [1], day=day)]))


@pytest.mark.parametrize(
    ("day", "prices", "paise"),
    [
        (date(2022, 12, 5), (300, 400, 1500), 1500),
        (date(2022, 12, 5), (300, 400, None), None),
        (date(2023, 2, 8), (300, 400, 1500), 400),
        (date(2023, 2, 8), (1300, 400, None), 1200),
    ],
)
def test_the_normal_rate_of_2022_from_market_prices(day, prices, paise):
    names = (f"{name}_price_millipaise" for name in ("day_ahead", "real_time", "ancillary"))
    columns = (pl.lit(v and v * 1000, pl.Int64).alias(name) for name, v in zip(names, prices, strict=True))
    given = blocks("cerc-2022", "buyer", 250, [1], day=day).with_columns(columns)
    assert price(given, RuleBook.shipped())["rate_millipaise"].item() == (paise and paise * 1000)


@pytest.mark.parametrize("pack", ["merc-re-2018", "madhya-pradesh-re", "telangana-re"])
def test_wind_and_solar_in_the_states(pack):
    made = seeded(["solar", "wind"], [date(2020, 1, 1), date(2024, 7, 31), date(2024, 8, 1)], each=3)
    made += seeded(["solar-inter-state"], [date(2024, 8, 1)], each=6) if pack == "merc-re-2018" else []
    made = [replace(b, frequency=None, normal_rate=None, day_ahead_price=None) for b in made]
    assert_same(made, pack, partial(oracle_more.state_wind_or_solar, pack=pack), examples())


def test_court_protected_wind_and_solar():
    made = seeded(["solar-protected", "wind-protected"], [date(2026, 10, 12), date(2028, 4, 1)])
    assert_same(made, "court-protected", oracle_more.court_protected, examples())


def test_outages_pumped_storage_infirm_plant_and_gaming():
    days = [date(2024, 12, 22), date(2024, 12, 23), date(2026, 3, 31), date(2026, 4, 1), date(2026, 8, 31)]
    plants = {"storage": ["pumped", None], "infirm": ["thermal", "storage", "solar", "wind", None], "seller": [None]}
    rng, made, entries = random.Random(8), [], []
    for kind, plant in ((name, each) for name in plants for each in plants[name]):
        entity = f"{kind} {plant}"
        if plant:
            key, value = ("storage.pumped", "true") if plant == "pumped" else ("infirm.plant", f'"{plant}"')
            entries.append(rule(f"deviation.{key}", value, f'entity = "{entity}"'))
        for b in chain(*(random_day(rng, entity, kind, day) for day in days)):
            schedule = rng.choice([b.schedule, -b.schedule, Decimal(0)])
            start_up = kind == "infirm" and schedule <= 0
            made.append(
                replace(
                    b,
                    schedule=schedule,
                    actual=b.actual - b.schedule + schedule,
                    plant=plant,
                    outage=b.outage or not 7 <= b.number <= 91,  # A long outage across each midnight.
                    reference_rate=None if start_up and rng.random() < 0.5 else b.reference_rate,
                    gaming_percent=rng.choice([None, Decimal(100), Decimal("33.33")]),
                )
            )
    given = frame(made, "site").with_columns(
        gaming_order=pl.Series([b.gaming_percent and "7/25" for b in made]),
        gaming_percent_e2=pl.Series([b.gaming_percent and int(b.gaming_percent * 100) for b in made]),
    )
    found = price(given, site("cerc-2024", *entries))["base_paise", "disallowed_paise", "additional_paise"].rows()
    for b, ours, charge in zip(made, found, oracle.price(made, "cerc-2024"), strict=True):
        assert ours == tuple(amount * 100 for amount in oracle.after_gaming(b, *charge)), b


def test_gaming_on_itemised_charges():
    made = [replace(b, gaming_percent=Decimal("62.5")) for b in seeded(CLASSES, [date(2025, 7, 28)], each=1)]
    given = frame(made, "wberc-2020").with_columns(gaming_order=pl.lit("7/25"), gaming_percent_e2=6250)
    found = price(given, RuleBook.shipped())["base_paise", "disallowed_paise", "additional_paise"].rows()
    for b, ours, charge in zip(made, found, oracle.price(made, "wberc-2020"), strict=True):
        assert ours == tuple(amount * 100 for amount in oracle.after_gaming(b, *charge)), b


def test_a_slab_needs_its_price_only_if_the_deviation_reaches_it():
    given = blocks("cerc-2022", "seller", 125, [-1, -25], day=date(2023, 6, 5), reference_rate=250)
    assert price(given, RuleBook.shipped())["total_paise", "unpriced"].rows() == [
        (-2500_00, None),
        (None, "no normal rate"),
    ]


def test_a_block_is_unpriced_if_a_missing_input_would_decide_its_treatment():
    book = site("cerc-2024", rule("deviation.infirm.plant", '"solar"'))
    given = blocks("site", "infirm", 20, [1, -1], None, capacity=25, reference_rate=300)
    assert price(given, book)["total_paise", "unpriced"].rows() == [(None, "no frequency"), (-3000_00, None)]


def test_unscheduled_infirm_power_needs_only_a_rate_for_its_drawal():
    given = blocks("cerc-2024", "infirm", 0, [1, -1], None)
    assert price(given, RuleBook.shipped())["total_paise", "unpriced"].rows() == [
        (0, None),
        (None, "no reference rate"),
    ]


def test_a_pack_says_which_blocks_take_another_treatment():
    when = '["abs(schedule_mw) <= 40", "short", "frequency_hz < 49.9"]'
    book = site(
        "cerc-2024",
        rule("deviation.exceptions.buyer", f'[{{ treatment = "tiny", when = {when} }}]'),
        rule("deviation.treatment.tiny", '{ rate = "day-ahead" }'),
    )
    cases = [(10, "49.899"), ("10.000001", "49.89"), (10, "49.90")]
    given = pl.concat(blocks("site", "buyer", s, [1], hz, normal_rate=400, day_ahead_price=100) for s, hz in cases)
    assert rupees(given, book) == [-1000, -6000, -6000]


def test_a_trace_shows_the_price_that_each_slab_took():
    def slabs(kind, hz, day):
        given = blocks("cerc-2022", kind, 125, [-25], hz, day=day, normal_rate=400, reference_rate=250, capacity=200)
        return trace(given, RuleBook.shipped())[1].rows.filter(pl.col("energy_mwh") > 0)[
            "percent", "rate_paise", "amount_rs"
        ]

    assert slabs("seller", "50", date(2023, 6, 5)).rows() == [
        (-100, 250, -31_250),
        (-120, 400, -30_000),
        (-150, 400, -37_500),
    ]
    assert slabs("seller", "49.92", date(2023, 6, 5))["amount_rs"].sum() == -120_000
    assert slabs("solar", "50", date(2022, 12, 5)).rows()[2:] == [(-100, 250, -12_500), (-10, 400, -2000)]


@pytest.mark.parametrize("basis", ["actual", "capacity"])
def test_the_shares_of_a_stations_charge_are_the_oracles_and_add_up(basis):
    rng, day = random.Random(4), date(2025, 7, 28)
    charges = {block: rng.choice([0, -1, -7, 100, -rng.randrange(10**13)]) for block in range(1, 97)}
    installed = {"A": 5, "B": 5, "C": 12_500_000}
    rows = [
        ("S", name, name, day, block, rng.choice([0, -3, 7, rng.randrange(10**10)]), rng.choice([0, size]), size)
        for block in charges
        for name, size in installed.items()
    ]
    columns = ["station", "generator", "point", "date", "block", "actual_wh", "capacity_wh", "installed_wh"]
    generators = pl.DataFrame(rows, columns, orient="row")
    of_blocks = pl.DataFrame(
        {"entity": "S", "date": day, "block": list(charges), "total_paise": list(charges.values())}
    )
    # The day has a further Rs 10 of daily charges, and Re 0.01 of reactive charge.
    days = pl.DataFrame(
        {"entity": "S", "date": day, "rules": "site", "total_paise": sum(charges.values()) - 1000, "reactive_paise": -1}
    )
    found = share_charges(days, of_blocks, generators, site("merc-re-2018", rule("pooling.share_by", f'"{basis}"')))
    for block, paise in (charges | {0: -1001}).items():
        own = [row for row in rows if block in (0, row[4])]
        choices = [
            {name: sum(max(row[n], 0) for row in own if row[1] == name) for name in installed} for n in (5, 6, 7)
        ]
        weights = next(each for each in choices[basis == "capacity" :] if any(each.values()))
        assert dict(found.filter(block=block)["generator", "share_paise"].rows()) == oracle_more.shared(paise, weights)
    assert found["share_paise"].sum() == sum(charges.values()) - 1001
