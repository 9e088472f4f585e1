"""One day's charges for every entity: deviation, the daily charges and reactive energy, and what is unpriced."""

from collections.abc import Mapping

import polars as pl

from santulan.calc.deviation import reactive
from santulan.calc.deviation.day_totals import daily
from santulan.calc.deviation.pooling import record_pooled_rates
from santulan.calc.deviation.price import price
from santulan.rules.book import RuleBook

_DAY = ["entity", "date"]


def settle_day(inputs: Mapping[str, pl.DataFrame], book: RuleBook) -> dict[str, pl.DataFrame]:
    """A frame named like an input holds only the columns that pricing added to it, row for row."""
    record_pooled_rates(inputs["blocks"], book)
    settled = daily(price(inputs["blocks"], book), book, inputs["regional"])
    priced = {
        "blocks": settled.blocks,
        "reactive": reactive.price(inputs["reactive"], book),
        "reactive_days": reactive.price_registers(inputs["reactive_days"], book),
    }
    charges = pl.concat(
        priced[name].select(*_DAY, "total_paise", "charged_varh", "unpriced") for name in ("reactive", "reactive_days")
    )
    days = settled.days.join(_both_ways(settled.blocks), on=_DAY, maintain_order="left").join(
        _reactive_sums(charges), on=_DAY, how="left", maintain_order="left"
    )
    added = {name: frame.drop(inputs[name].columns) for name, frame in priced.items()}
    return added | {"days": days, "shares": settled.shares, "unpriced": _unpriced(priced)}


def _both_ways(blocks: pl.DataFrame) -> pl.DataFrame:
    total = pl.col("total_paise")
    some = pl.when(total.count() > 0)
    return blocks.group_by(_DAY).agg(
        payable_paise=some.then(-total.clip(upper_bound=0).sum()),
        receivable_paise=some.then(total.clip(lower_bound=0).sum()),
    )


def _reactive_sums(charges: pl.DataFrame) -> pl.DataFrame:
    some = pl.when(pl.col("total_paise").count() > 0)
    return charges.group_by(_DAY).agg(
        reactive_paise=some.then(pl.col("total_paise").sum()),
        reactive_varh=some.then(pl.col("charged_varh").sum()),
        reactive_unpriced=pl.col("unpriced").count().cast(pl.Int64),
    )


def _unpriced(priced: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """One row for each stretch of blocks that lacks the same thing."""
    lacks = pl.col("unpriced").cast(pl.String)
    at_point = pl.format("reactive charge at point {}: {}", "point", lacks)
    causes = {
        "blocks": pl.concat_str(lacks, pl.format("({})", "gap"), separator=" ", ignore_nulls=True),
        "reactive": at_point,
        "reactive_days": at_point,
    }
    rows = pl.concat(
        (
            priced[name].filter(lacks.is_not_null()).select(*_DAY, pl.col("^block$"), cause=cause)
            for name, cause in causes.items()
        ),
        how="diagonal",
    )
    return (
        rows.sort(*_DAY, "cause", "block")
        .group_by(*_DAY, "cause", stretch=pl.col("block") - pl.int_range(pl.len()))
        .agg(from_block=pl.col("block").min(), to_block=pl.col("block").max())
        .select(*_DAY, "from_block", "to_block", "cause")
        .sort(pl.all())
    )


def gaps(days: pl.DataFrame, unpriced: pl.DataFrame) -> list[str]:
    """A count of the unpriced blocks, then each stretch of them."""
    if unpriced.is_empty():
        return []
    counts = {"block": days["unpriced_blocks"].sum(), "reactive block": days["reactive_unpriced"].sum()}
    summary = " and ".join(f"{count} unpriced {what}{'s' * (count != 1)}" for what, count in counts.items() if count)
    listed = [summary] if summary else []
    for entity, day, first, last, cause in unpriced.iter_rows():
        blocks = "" if first is None else f" block {first}" if first == last else f" blocks {first}-{last}"
        listed.append(f"{entity} {day}{blocks}: {cause}")
    return listed
