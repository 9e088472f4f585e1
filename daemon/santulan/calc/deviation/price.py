"""Prices blocks of deviation: the one engine behind settlement, `price` and `verify`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from operator import add

import polars as pl

from santulan.calc.deviation.cases import cases, is_long, outage_run, undecided
from santulan.calc.deviation.rates import (
    CENTIHERTZ,
    NO_FREQUENCY,
    Needs,
    at_most,
    block_rate,
    day_price,
    merge_needs,
    named_price,
)
from santulan.calc.deviation.slab_rates import term_labels
from santulan.calc.deviation.slabs import UWH_PER_WH, split_into_slabs
from santulan.kinds.model import MAX_BLOCK_MWH, MAX_RATE_PAISE
from santulan.rules.book import RuleBook
from santulan.rules.groups import (
    POSITION,
    WHOLE_E2,
    Rules,
    groups,
    in_order,
    lacking,
    lacking_text,
    refuse_beyond,
    scaled,
)
from santulan.rules.keys.deviation import Treatment
from santulan.units import divide, wide

_ENERGIES = ("schedule_wh", "actual_wh", "ancillary_wh", "capacity_wh")
_PRICES = ("day_ahead_price", "day_average_price", "earlier_day_ahead_price", "real_time_price", "ancillary_price")
_RATES = tuple(f"{name}_millipaise" for name in ("normal_rate", "reference_rate", *_PRICES))
# Each block's market prices on the last day that has them. A caller may leave these columns out.
LAST_PRICES = ("last_day_ahead_price_millipaise", "last_real_time_price_millipaise")
# Within these, energy in millionths of a Wh fits 64 bits, and its product with a percentage and a rate fits 128.
_BOUNDS = dict.fromkeys(_ENERGIES, MAX_BLOCK_MWH * 10**6) | dict.fromkeys(_RATES + LAST_PRICES, MAX_RATE_PAISE * 1000)
_INPUTS = (
    "actual",
    "schedule",
    "frequency",
    "normal rate",
    "reference rate",
    "day-ahead price",
    "capacity",
    "real-time price",
)
_AMOUNTS = ("base_paise", "disallowed_paise", "additional_paise")
_RESULTS = {
    **dict.fromkeys(("deviation_wh", "rate_millipaise", *_AMOUNTS), pl.Int64),
    "charged": pl.Boolean,
    "lacks": pl.UInt8,
}
# Wh x millipaise per kWh is a millionth of a paisa.
_PER_PAISA = 10**6
_THREADS = 2
_NOTHING = pl.lit(0, pl.Int64)
_BEYOND_LIMIT = "beyond the volume limit"

# Blocks, with their rules and the name of their treatment.
_Case = tuple[Rules, str, pl.DataFrame]


def price(blocks: pl.DataFrame, book: RuleBook) -> pl.DataFrame:
    """Each block's charge, + receivable, beside its inputs and in their order.

    A block that lacks an input it needs has null rupees, and `unpriced` names what it lacks.
    """
    # Most steps are of one column, which Polars works on one core.
    with ThreadPoolExecutor(_THREADS) as threads:
        parts = list(threads.map(_results, _cases(prepare_blocks(blocks), book)))
    priced = blocks.with_columns(in_order(parts, _RESULTS)).with_columns(
        disallowed_reason=pl.when(pl.col("disallowed_paise") != 0).then(pl.lit(_BEYOND_LIMIT)),
        total_paise=pl.col("base_paise") - pl.col("disallowed_paise") + pl.col("additional_paise"),
        unpriced=lacking_text(pl.col("lacks"), _INPUTS),
    )
    return (_less_gaming(priced) if "gaming_order" in blocks.columns else priced).drop("lacks")


def prepare_blocks(blocks: pl.DataFrame) -> pl.DataFrame:
    """The columns that pricing reads, with the deviation and the place in an outage."""
    if "day_average_price_millipaise" not in blocks.columns and "day_ahead_price_millipaise" in blocks.columns:
        blocks = blocks.with_columns(day_average_price_millipaise="day_ahead_price_millipaise")
    refuse_beyond(blocks, _BOUNDS | {"gaming_percent_e2": WHOLE_E2})
    numbers = (
        (pl.col(name) if name in blocks.columns else pl.lit(None)).cast(pl.Int64).alias(name)
        for name in (
            "frequency_millihz",
            *_ENERGIES,
            *_RATES,
            *(name for name in LAST_PRICES if name in blocks.columns),
        )
    )
    return (
        blocks.select("entity", "class", "rules", "date", *numbers)
        .with_columns(outage_run(blocks), pl.col("ancillary_wh").fill_null(0))
        .with_columns(deviation_wh=pl.col("actual_wh") - pl.col("schedule_wh") - pl.col("ancillary_wh"))
    )


def calculate_blocks(inputs: pl.DataFrame, book: RuleBook) -> Iterator[tuple[str, pl.DataFrame]]:
    """Price prepared blocks by treatment, with every step of the calculation as a column."""
    return ((name, _charge(rules, name, blocks)) for rules, name, blocks in _cases(inputs, book))


def _cases(inputs: pl.DataFrame, book: RuleBook) -> Iterator[_Case]:
    for rules, group in groups(inputs, book, "deviation."):
        for name, blocks in cases(rules, group):
            yield rules, name, blocks


def _results(case: _Case) -> pl.DataFrame:
    return _charge(*case).select(POSITION, *_RESULTS).cast(pl.Schema(_RESULTS))


def _charge(rules: Rules, name: str, blocks: pl.DataFrame) -> pl.DataFrame:
    treatment: Treatment = rules.value(f"deviation.treatment.{name}")
    charged = treatment.rate != "uncharged"
    rate, needs = block_rate(rules, treatment, blocks, name)
    needs, long = merge_needs(needs, undecided(blocks)), is_long(rules)
    blocks = blocks.with_columns(rate_millipaise=rate, long=long, charged=charged, **dict.fromkeys(_AMOUNTS, _NOTHING))
    needs["actual"] = pl.col("actual_wh").is_null()
    if charged:
        blocks, count, more = split_into_slabs(rules, name, treatment, blocks)
        needs = merge_needs(needs, more | {"schedule": pl.col("schedule_wh").is_null()})
        blocks = _with_amounts(rules, treatment, blocks, count)
    if charged and treatment.high_frequency:
        blocks, needs = _at_high_frequency(rules, blocks, needs)
    if not any(blocks.select(**{name: need.any() for name, need in needs.items()}).row(0)):
        return blocks.with_columns(lacks=pl.lit(0, pl.UInt8))
    return blocks.with_columns(lacks=lacking(needs, _INPUTS)).with_columns(
        pl.when(pl.col("lacks") == 0).then(pl.col(_AMOUNTS))
    )


def check_treatment(rules: Rules, name: str) -> None:
    """Refuse a treatment whose limits, table or rate do not fit together, before any block needs that treatment."""
    columns = {"entity": pl.String, "class": pl.String, "rules": pl.String, "date": pl.Date, "outage": pl.Boolean}
    _charge(rules, name, prepare_blocks(pl.DataFrame(schema=columns).clear(1)))


def _with_amounts(rules: Rules, treatment: Treatment, blocks: pl.DataFrame, count: int) -> pl.DataFrame:
    """The whole charge as base; or, where the pack itemises it, the plain rate as base and the rest beside it."""

    def paise(amount: pl.Expr) -> pl.Series:
        exact = blocks.select(exact=amount * common_rate)
        return exact.select(divide(pl.col("exact"), UWH_PER_WH * WHOLE_E2 * _PER_PAISA).cast(pl.Int64)).to_series()

    long, slabs = pl.col("long"), range(1, count + 1)
    plain = wide(pl.when(long).then("size_uwh").otherwise(-pl.col("size_uwh"))) * WHOLE_E2
    if terms := [(n, label) for n in slabs for label in term_labels(blocks.columns, n)]:
        # A price that is missing and needed leaves the block unpriced, whatever is added up here.
        weights = [(n, pl.col(f"percent_{t}_e2") * pl.col(f"price_{t}_millipaise").fill_null(0)) for n, t in terms]
        common_rate, plain = wide(pl.lit(1)), plain * wide("rate_millipaise")
    else:
        weights, common_rate = [(n, pl.col(f"percent_{n}_e2")) for n in slabs], wide("rate_millipaise")
    weighted = reduce(add, (wide(f"slice_{n}_uwh") * wide(weight) for n, weight in weights))
    if treatment.rate == "by-slab" or rules.entity_class not in (rules.peek("deviation.itemised") or ()):
        return blocks.with_columns(base_paise=paise(weighted))
    rules.record_use("deviation.itemised")
    rest = paise(weighted - plain)
    return blocks.with_columns(
        base_paise=paise(plain),
        disallowed_paise=pl.when(long).then(-rest).otherwise(0),
        additional_paise=pl.when(long).then(0).otherwise(rest),
    )


def _at_high_frequency(rules: Rules, blocks: pl.DataFrame, needs: Needs) -> tuple[pl.DataFrame, Needs]:
    """Charge under-drawal or over-injection at a high frequency in full, at the day's price or the normal rate."""
    liable = pl.col("long") & (scaled(rules.value("deviation.high_frequency.from_hz"), 2) <= CENTIHERTZ)
    needs = needs | {"frequency": NO_FREQUENCY}
    if not blocks.select(liable.any()).item():
        return blocks, needs
    if rules.get("deviation.high_frequency.price") == "normal":
        rate, name = named_price(rules, "normal", blocks)[0], "normal rate"
    else:
        rate, name = at_most(rules, "deviation.high_frequency.cap_paise", day_price(rules, blocks)), "day-ahead price"
    charge = divide(wide("size_uwh") * wide(rate), UWH_PER_WH * _PER_PAISA).cast(pl.Int64)
    return blocks.with_columns(
        high_frequency_millipaise=pl.when(liable).then(rate),
        additional_paise=pl.col("additional_paise") - pl.when(liable).then(charge).otherwise(0),
    ), merge_needs(needs, {name: liable & rate.is_null()})


def _less_gaming(priced: pl.DataFrame) -> pl.DataFrame:
    """An order on gaming takes its share of what the block would still receive."""
    order = pl.col("gaming_order").cast(pl.String)
    share = pl.when(order.is_null()).then(0).otherwise(pl.col("gaming_percent_e2").fill_null(WHOLE_E2))
    taken = divide(pl.col("total_paise").clip(lower_bound=0).pipe(wide) * wide(share), WHOLE_E2).cast(pl.Int64)
    named = pl.concat_str("disallowed_reason", "gaming, order " + order, separator="; ", ignore_nulls=True)
    return priced.with_columns(
        disallowed_paise=pl.col("disallowed_paise") + taken,
        total_paise=pl.col("total_paise") - taken,
        disallowed_reason=pl.when(taken > 0).then(named).otherwise("disallowed_reason"),
    )
