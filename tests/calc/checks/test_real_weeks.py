"""The checks on three weeks that a regional committee really billed."""

import polars as pl

from santulan.calc.checks.energy import Evidence, energy_checks
from santulan.calc.checks.prices import day_prices, price_checks
from santulan.files.formats import wrpc
from santulan.settings import CheckSettings
from tests.support.needs import real_data


def test_under_a_tenth_of_real_entity_weeks_are_flagged():
    folder, limits = real_data("wrpc-accounts"), CheckSettings()
    weeks = flagged = 0
    for path in sorted(folder.glob("*.zip")):
        blocks = wrpc.read_account(path, folder / "classes.csv").blocks.filter(pl.len().over("entity", "date") == 96)
        blocks = blocks.with_columns(pl.col("ancillary_wh").fill_null(0))
        prices = day_prices(blocks, ["normal_rate", "reference_rate"])
        found = [
            *energy_checks(blocks, Evidence(), {}, limits.size_percent, limits.weather_size_percent),
            *price_checks(prices, blocks["date"].min(), {}, limits.lowest_price_paise, limits.highest_price_paise),
        ]
        weeks += blocks["entity"].n_unique()
        flagged += len({entity for check in found for entity in check.entities})
    assert weeks > 300 and 0 < flagged < weeks / 10
