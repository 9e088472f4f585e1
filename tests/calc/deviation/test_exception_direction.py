"""An exception's `long` and `short` follow the entity's own class when it is priced as another."""

from santulan.calc.deviation.price import price
from tests.calc.deviation.cases import blocks, rule, site


def test_a_seller_priced_as_a_buyer_is_short_when_it_draws_more_than_its_schedule():
    book = site(
        "cerc-2024",
        rule("deviation.treatment.free", '{ rate = "nil" }'),
        rule("deviation.exceptions.seller", '[{ as_class = "buyer", when = ["schedule_mw < 0"] }]'),
        rule("deviation.exceptions.buyer", '[{ treatment = "free", when = ["long"] }]'),
    )
    given = blocks("site", "seller", -100, [1, -1], normal_rate=400, reference_rate=300)
    # Drawing 1 MWh less is free. Drawing 1 MWh more pays the normal rate at 50 Hz: 1,000 kWh at 400 paise.
    assert price(given, book)["total_paise"].to_list() == [0, -400_000]
