"""Sums priced blocks into each entity's day, and adds the charges that only a whole day decides."""

from dataclasses import dataclass

import polars as pl

from santulan.calc.deviation import sign_change
from santulan.kinds.master import BUYERS, SELLERS
from santulan.rules.book import RuleBook
from santulan.rules.groups import WHOLE_E2, Rules, by_group, scaled
from santulan.units import divide, wide

_DAY = ("entity", "date", "class", "rules")
_CHARGES = ("additional_paise", "sign_change_paise", "daily_limit_paise")
_COLUMNS = (
    *_DAY,
    *("schedule_wh", "actual_wh", "deviation_wh", "abs_deviation_wh", "deviation_percent_e2"),
    *("base_paise", "disallowed_paise", "additional_paise"),
    *("sign_violations", "sign_change_paise", "daily_limit_paise", "total_paise", "unpriced_blocks"),
)


@dataclass(frozen=True)
class Daily:
    """`blocks` and `days` are + receivable. In `shares`, as in Table C, a positive amount is payable.

    A day's sums are of the blocks that have the figure, and null where none has. While `unpriced_blocks` is not zero
    they are provisional.
    """

    blocks: pl.DataFrame
    days: pl.DataFrame
    shares: pl.DataFrame


def daily(priced: pl.DataFrame, book: RuleBook, regional: pl.DataFrame | None = None) -> Daily:
    """`regional` is the regional account's sign-change charge, by block, for the packs that pass it on."""
    blocks = priced.with_row_index("_day").with_columns(pl.col("_day").first().over("entity", "date").cast(pl.Int64))
    blocks = blocks.with_columns(sign_change.runs(blocks, book))
    shares = sign_change.shares(blocks.filter("_shares"), regional)
    if shares.height:
        key = ("entity", "date", "block")
        blocks = blocks.join(shares.select(*key, "share_paise"), key, how="left", maintain_order="left")
        passed_on = pl.col("sign_change_paise") - pl.col("share_paise").fill_null(0)
        blocks = blocks.with_columns(sign_change_paise=passed_on).drop("share_paise")
    days = _sums(blocks)
    days = days.with_columns(by_group(days, book, "deviation.daily", _daily_limit, {"daily_limit_paise": pl.Int64}))
    days = days.with_columns(total_paise=sum(map(pl.col, _CHARGES), sign_change.NET_BASE))
    return Daily(blocks.drop("_day", "_day_percent_e2", "_shares"), days.select(_COLUMNS), shares)


def _sums(blocks: pl.DataFrame) -> pl.DataFrame:
    summed = ["schedule_wh", "actual_wh", "deviation_wh", "abs_deviation_wh", "_compared_wh"]
    summed += ["base_paise", "disallowed_paise", "additional_paise"]
    deviation, compared = pl.col("deviation_wh"), pl.col("_compared_wh").abs()
    of_day = sign_change.payable(sign_change.NET_BASE, pl.col("_day_percent_e2"))
    on_blocks = pl.col("sign_change_paise")
    return (
        blocks.with_columns(
            abs_deviation_wh=deviation.abs(), _compared_wh=pl.when(deviation.is_not_null()).then("schedule_wh")
        )
        .group_by("_day")
        .agg(
            pl.col(*_DAY, "charged").first(),
            *(pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()).alias(name) for name in summed),
            pl.col("sign_change_paise", "_day_percent_e2").sum(),
            sign_violations=pl.col("sign_violation").sum().cast(pl.Int64),
            unpriced_blocks=pl.col("unpriced").count().cast(pl.Int64),
        )
        .with_columns(
            sign_change_paise=pl.when(on_blocks != 0).then(on_blocks).otherwise(of_day),
            deviation_percent_e2=pl.when(compared > 0).then(divide(pl.col("abs_deviation_wh") * WHOLE_E2, compared)),
        )
        .sort("entity", "date")
    )


def _daily_limit(rules: Rules, days: pl.DataFrame) -> pl.DataFrame:
    """Clause (ix): a day that deviates by too much of its schedule pays a share of its base charge."""
    side = "buyer" if rules.base_class in BUYERS else "seller" if rules.base_class in SELLERS else None
    limit = rules.get(f"deviation.daily_limit.{side}_percent") if side and days["charged"].any() else None
    percent = pl.lit(0)
    if limit is not None:
        over = wide("abs_deviation_wh") * WHOLE_E2 > wide("_compared_wh").abs() * scaled(limit, 2)
        exempt = "deviation.daily_limit.exempt_classes"
        if days.select(over.any()).item() and rules.entity_class not in (rules.get(exempt) or ()):
            percent = pl.when(over).then(scaled(rules.value("deviation.daily_limit.charge_percent"), 2)).otherwise(0)
    return days.with_columns(daily_limit_paise=sign_change.payable(pl.col("base_paise"), percent))
