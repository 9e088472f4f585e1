"""The rate that a block's deviation is priced at, in millipaise per kWh."""

import polars as pl

from santulan.rules.groups import Rules, scaled
from santulan.rules.keys.deviation import FrequencyRate, Treatment

# Rates and tables step by each whole 0.01 Hz.
CENTIHERTZ = pl.col("frequency_millihz") // 10
NO_FREQUENCY = pl.col("frequency_millihz").is_null()

# An input's name, and the blocks that need it and lack it.
Needs = dict[str, pl.Expr]


def block_rate(rules: Rules, treatment: Treatment, blocks: pl.DataFrame) -> tuple[pl.Expr, Needs]:
    if treatment.rate == "reference":
        rate = pl.col("reference_rate_millipaise")
        needs = {"reference rate": rate.is_null()}
    elif treatment.rate != "grid":
        return pl.lit(0 if treatment.rate == "nil" else None, pl.Int64), {}
    elif rules.value("deviation.rate") == "normal":
        rate = _normal_rate(rules, blocks)
        needs = {"normal rate": rate.is_null()}
    else:
        price = day_price(rules, blocks)
        rate = _frequency_rate(rules, price)
        needs = {"frequency": NO_FREQUENCY, "day-ahead price": price.is_null()}
    return (_capped(rules, treatment.cap, rate) if treatment.cap else rate), needs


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


def _normal_rate(rules: Rules, blocks: pl.DataFrame) -> pl.Expr:
    given = pl.col("normal_rate_millipaise")
    ahead, real_time, ancillary = (pl.col(f"{p}_price_millipaise") for p in ("day_ahead", "real_time", "ancillary"))
    if not (_fills(blocks, given, ahead, real_time, ancillary) and rules.get("deviation.normal_rate_from_market")):
        return given
    thrice = (ahead + real_time + ancillary).clip(lower_bound=3 * pl.max_horizontal(ahead, real_time))
    return given.fill_null(_rounded(rules, thrice, 3))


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
