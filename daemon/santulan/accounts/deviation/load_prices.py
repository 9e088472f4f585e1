"""Gives each block of a day its prices, and the earlier prices that its pack may fall back on."""

from contextlib import suppress
from datetime import date
from typing import Any

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY, DAY
from santulan.errors import Refusal
from santulan.kinds.inputs import PRICES
from santulan.kinds.master import BUYERS
from santulan.rules.book import RuleBook
from santulan.store import inputs
from santulan.store.database import Connection
from santulan.units import divide

PRICE_DAYS_KEY = "deviation.last_price_days"
_KEY = ["entity", "block"]
_DAY_AHEAD, _REAL_TIME = "day_ahead_price_millipaise", "real_time_price_millipaise"


def pack_values(entities: pl.DataFrame, book: RuleBook, key: str, day: date) -> dict[str, Any]:
    """A key's value for each entity that has one. A pack that is broken or out of date is refused later, by pricing."""
    values: dict[str, Any] = {}
    for (pack,), rows in entities.select("entity", "rules").group_by("rules"):
        with suppress(Refusal):
            if key in book.pack(pack).rules:
                found = {entity: book.peek(pack, key, day, entity) for entity in rows["entity"].unique()}
                values |= {entity: rule.value for entity, rule in found.items() if rule}
    return values


def longest_price_reach(book: RuleBook) -> int:
    """The most days after its own date on which a price may be used, under any pack."""
    days = [rule.value for pack in book.valid_packs() for rule in pack.rules.get(PRICE_DAYS_KEY, ())]
    return max([inputs.PRICE_DAYS, *days])


def with_prices(blocks: pl.DataFrame, prices: pl.DataFrame) -> pl.DataFrame:
    """Each price from the narrowest row that has it: entity and block, entity, block, then the whole day."""
    blocks = blocks.with_columns(pl.lit(None, pl.Int64).alias(name) for name in PRICES.values)
    for key in (["entity", "block"], ["entity"], ["block"], []):
        rows = prices.filter(pl.col(name).is_not_null() == (name in key) for name in _KEY)
        given = [name for name in PRICES.values if rows[name].count()]
        if given:
            on = ["date", *key]
            blocks = blocks.join(rows.select(*on, *given), on=on, how="left", suffix="_new", maintain_order="left")
            blocks = blocks.with_columns(pl.col(name).fill_null(pl.col(f"{name}_new")) for name in given)
            blocks = blocks.drop(f"{name}_new" for name in given)
    return blocks


def with_day_prices(
    connection: Connection, blocks: pl.DataFrame, prices: pl.DataFrame, day: date, book: RuleBook
) -> pl.DataFrame:
    """Add the day's average day-ahead price, and the last prices of earlier days, to blocks from `with_prices`.

    The average is the one given for the whole day, or else the mean of all of the day's blocks.
    """
    average = with_prices(blocks.select("date", *_KEY), prices.filter(pl.col("block").is_null()))[_DAY_AHEAD]
    if average.has_nulls() and blocks[_DAY_AHEAD].count():
        price = pl.col(_DAY_AHEAD)
        mean = pl.when(price.count() == BLOCKS_PER_DAY).then(divide(price.sum(), BLOCKS_PER_DAY)).over("entity")
        average = average.fill_null(blocks.select(mean).to_series())
    own_reach = pack_values(blocks.filter(block=1), book, PRICE_DAYS_KEY, day)
    reach = blocks["entity"].replace_strict(own_reach, default=inputs.PRICE_DAYS, return_dtype=pl.Int64)
    earlier = pl.lit(None, pl.Int64)
    for days in reach.unique() if average.has_nulls() else ():
        if found := inputs.day_ahead_prices(connection, day - days * DAY, day - DAY):
            earlier = pl.when(pl.lit(reach) == days).then(pl.lit(found[-1], pl.Int64)).otherwise(earlier)
    return blocks.with_columns(
        day_average_price_millipaise=average,
        earlier_day_ahead_price_millipaise=earlier,
        **_last_block_prices(connection, blocks.with_columns(reach=reach), day),
    )


def _last_block_prices(connection: Connection, blocks: pl.DataFrame, day: date) -> dict[str, pl.Series]:
    """For a block that may need a market price and has none: that block's price on the last day within `reach`."""
    no_normal_rate = pl.col("normal_rate_millipaise").is_null()
    no_reference_rate = pl.col("reference_rate_millipaise").is_null() & ~pl.col("class").is_in(BUYERS)
    may_need = {_DAY_AHEAD: no_normal_rate | no_reference_rate, _REAL_TIME: no_normal_rate}
    wanted = blocks.select(**{name: need & pl.col(name).is_null() for name, need in may_need.items()})
    last = {name: pl.repeat(None, blocks.height, dtype=pl.Int64, eager=True) for name in may_need}
    if any(column.any() for column in wanted):
        earlier = inputs.current(connection, PRICES, day - max(blocks["reach"].unique()) * DAY, day - DAY)
        for name in may_need:
            given = earlier.drop_nulls(name)
            for before in given["date"].unique().sort(descending=True):
                lacking = wanted[name] & last[name].is_null() & (blocks["reach"] >= (day - before).days)
                if lacking.any():
                    found = with_prices(blocks.select(*_KEY, date=before), given.filter(date=before))[name]
                    last[name] = found.zip_with(lacking, last[name])
    return {f"last_{name}": prices for name, prices in last.items()}
