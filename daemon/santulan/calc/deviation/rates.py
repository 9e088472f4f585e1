"""The rate that a block's deviation is priced at, in millipaise per kWh."""

import polars as pl

from santulan.rules.groups import Rules, scaled
from santulan.rules.keys.deviation import FrequencyRate, NormalRate, Treatment

# Rates and tables step by each whole 0.01 Hz.
CENTIHERTZ = pl.col("frequency_millihz") // 10
NO_FREQUENCY = pl.col("frequency_millihz").is_null()

# An input's name, and the blocks that need it and lack it.
Needs = dict[str, pl.Expr]

_REFERENCE, _NORMAL = pl.col("reference_rate_millipaise"), pl.col("normal_rate_millipaise")
_MARKETS = ("day-ahead", "real-time", "ancillary")
# For a pack that gives no `deviation.normal_rate`.
_NORMAL_RATE_OF_2024 = NormalRate(highest_of=("day-ahead", "real-time", "mean"))


def block_rate(rules: Rules, treatment: Treatment, blocks: pl.DataFrame, name: str = "") -> tuple[pl.Expr, Needs]:
    """A treatment's own rate. `name` is the treatment's."""
    if treatment.rate in ("nil", "uncharged", "by-slab"):
        return pl.lit(0 if treatment.rate == "nil" else None, pl.Int64), {}
    rate, needs = named_price(rules, treatment.rate, blocks, name)
    return (_capped(rules, treatment.cap, rate) if treatment.cap else rate), needs


def named_price(rules: Rules, price: str, blocks: pl.DataFrame, treatment: str = "") -> tuple[pl.Expr, Needs]:
    if price == "grid":
        price = rules.value("deviation.rate")
    if price == "frequency":
        average = day_price(rules, blocks)
        return _frequency_rate(rules, average), {"frequency": NO_FREQUENCY, "day-ahead price": average.is_null()}
    if price in _MARKETS:
        rate = _market_price(rules, price, blocks, pl.lit(True))
        return rate, {f"{price} price": rate.is_null()}
    rate = _normal_rate(rules, blocks) if price == "normal" else _reference_rate(rules, blocks, treatment)
    return rate, {f"{price} rate": rate.is_null()}


def merge_needs(needs: Needs, more: Needs) -> Needs:
    return needs | {name: needs[name] | need if name in needs else need for name, need in more.items()}


def day_price(rules: Rules, blocks: pl.DataFrame) -> pl.Expr:
    """P, the day's average day-ahead price."""
    price, earlier = pl.col("day_average_price_millipaise"), pl.col("earlier_day_ahead_price_millipaise")
    if _fills(blocks, price, earlier) and rules.get("deviation.last_price_stands"):
        price = price.fill_null(earlier)
    return at_most(rules, "deviation.price_cap_paise", price)


def at_most(rules: Rules, key: str, rate: pl.Expr) -> pl.Expr:
    """The rate under the pack's ceiling, if it has one."""
    ceiling = rules.get(key)
    return rate if ceiling is None else rate.clip(upper_bound=scaled(ceiling, 3))


def _fills(blocks: pl.DataFrame, given: pl.Expr, *others: pl.Expr) -> bool:
    """Whether some block lacks `given` and has all the others."""
    return bool(blocks.select(pl.all_horizontal(given.is_null(), *(o.is_not_null() for o in others)).any()).item())


def _market_price(rules: Rules, market: str, blocks: pl.DataFrame, wanted: pl.Expr | None = None) -> pl.Expr:
    """A block's price in a market, or else the same block's on the last day that has one, if the pack allows that.

    The pack's rule counts as used only if it gives a price to one of the `wanted` blocks.
    """
    column, key = f"{market.replace('-', '_')}_price_millipaise", "deviation.last_block_price_stands"
    given, last = pl.col(column), pl.col(f"last_{column}")
    if f"last_{column}" not in blocks or not rules.peek(key):
        return given
    if wanted is not None and _fills(blocks, given, pl.when(wanted).then(last)):
        rules.record_use(key)
    return given.fill_null(last)


def _reference_rate(rules: Rules, blocks: pl.DataFrame, treatment: str) -> pl.Expr:
    key = "deviation.day_ahead_for_reference"
    if treatment not in (rules.peek(key) or ()) or not blocks["reference_rate_millipaise"].has_nulls():
        return _REFERENCE
    day_ahead = _market_price(rules, "day-ahead", blocks, _REFERENCE.is_null())
    if _fills(blocks, _REFERENCE, day_ahead):
        rules.record_use(key)
    return _REFERENCE.fill_null(day_ahead)


def _normal_rate(rules: Rules, blocks: pl.DataFrame) -> pl.Expr:
    """The imported normal rate, or else the one that the market prices give."""
    formula: NormalRate = rules.peek("deviation.normal_rate") or _NORMAL_RATE_OF_2024
    markets = _MARKETS if "mean" in formula.highest_of else formula.highest_of
    prices = {market: _market_price(rules, market, blocks) for market in markets}
    if not (_fills(blocks, _NORMAL, *prices.values()) and rules.get("deviation.normal_rate_from_market")):
        return _NORMAL
    rules.record_use("deviation.normal_rate")
    complete = pl.all_horizontal(price.is_not_null() for price in prices.values())
    for market in markets:
        _market_price(rules, market, blocks, _NORMAL.is_null() & complete)
    thrice = pl.max_horizontal(
        pl.sum_horizontal(*prices.values()) if name == "mean" else 3 * prices[name] for name in formula.highest_of
    )
    if formula.cap_paise is not None:
        thrice = thrice.clip(upper_bound=3 * scaled(formula.cap_paise, 3))
    return _NORMAL.fill_null(pl.when(complete).then(_rounded(rules, thrice, 3)))


def _frequency_rate(rules: Rules, price: pl.Expr) -> pl.Expr:
    line: FrequencyRate = rules.value("deviation.frequency_rate")
    low, middle, high = (scaled(hz, 2) for hz in (line.ceiling_hz, line.price_hz, line.zero_hz))
    step = CENTIHERTZ.clip(low, high)
    below = scaled(line.ceiling_paise, 3) * (middle - step) + price * (step - low)
    # Both lines over one denominator.
    exact = pl.when(step < middle).then(below * (high - middle)).otherwise(price * (high - step) * (middle - low))
    return _rounded(rules, exact, (middle - low) * (high - middle))


def _rounded(rules: Rules, millipaise: pl.Expr, divisor: int) -> pl.Expr:
    unit: int = 10 ** (3 - rules.value("deviation.rate_decimals"))
    return (millipaise + divisor * unit // 2) // (divisor * unit) * unit  # A rate is never negative.


def _capped(rules: Rules, name: str, rate: pl.Expr) -> pl.Expr:
    cap = pl.lit(scaled(rules.value(f"deviation.cap_paise.{name}"), 3), pl.Int64)
    if name == "seller" and rules.get("deviation.cap_by_reference"):
        cap = pl.col("reference_rate_millipaise").fill_null(cap)
    return rate.clip(upper_bound=cap)
