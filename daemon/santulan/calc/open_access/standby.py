"""What standby supply adds to a customer's deviation charges, with the charges that only a whole day decides."""

from collections.abc import Mapping

import polars as pl

from santulan.calc.deviation.day import settle_day
from santulan.rules.book import RuleBook


def charges_without_standby(inputs: Mapping[str, pl.DataFrame], book: RuleBook, customer: str) -> int | None:
    """Price a day again as if the customer had drawn no more than its schedule during its outages."""
    schedule, actual = pl.col("schedule_wh"), pl.col("actual_wh")
    on_standby = (pl.col("entity") == customer) & pl.col("outage") & (actual > schedule)
    blocks = inputs["blocks"].with_columns(actual_wh=pl.when(on_standby).then(schedule).otherwise(actual))
    total: int | None = settle_day({**inputs, "blocks": blocks}, book)["days"].filter(entity=customer)["total_paise"][0]
    return total


def with_daily_charges(
    usage: pl.DataFrame, days: pl.DataFrame, inputs: Mapping[str, pl.DataFrame], book: RuleBook
) -> pl.DataFrame:
    """Widen a day's `standby_deviation_paise` from the standby blocks' own charges to all that standby supply caused.

    If standby supply happened to lower a daily charge, the customer is not made to pay what was never charged.
    """
    totals, caused = dict(days.select("entity", "total_paise").iter_rows()), []
    for customer, standby_wh, paise in usage.select("entity", "standby_wh", "standby_deviation_paise").iter_rows():
        without = charges_without_standby(inputs, book, customer) if standby_wh and paise is not None else None
        caused.append(paise if without is None else min(paise, totals[customer] - without))
    return usage.with_columns(standby_deviation_paise=pl.Series(caused, dtype=pl.Int64))
