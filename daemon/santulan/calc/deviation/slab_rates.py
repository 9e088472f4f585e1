"""Gives each slab of a block its rate, from the pack's table of charges.

Most tables hold only percentages of one rate, and slab N then has the one column percent_N_e2. Under any other table
a slab has one or two terms, N and Nb, each with its percent_N_e2 and its price_N_millipaise. Fixed paise are held as
100% of that many paise.
"""

from collections.abc import Sequence
from decimal import Decimal

import polars as pl

from santulan.calc.deviation.rates import CENTIHERTZ, NO_FREQUENCY, Needs, merge_needs, named_price
from santulan.errors import Refusal
from santulan.rules.groups import WHOLE_E2, Rules, scaled
from santulan.rules.keys.deviation import MAX_CHARGE_PERCENT, Band, Treatment
from santulan.rules.keys.slabs import SlabRate, Term, TwoTerms, terms_of

_NOTHING = Term(paise=Decimal(0))


def with_slab_rates(
    rules: Rules, name: str, treatment: Treatment, bands: Sequence[Band], blocks: pl.DataFrame, count: int
) -> tuple[pl.DataFrame, Needs]:
    """Add the rates of the first `count` slabs to blocks that have their slice_N_uwh and rate_millipaise."""
    slabs = {n: _rates_by_line(rules, bands, n - 1) for n in range(1, count + 1)}
    needs = {"frequency": NO_FREQUENCY} if len(bands) > 1 else {}
    blocks = blocks.with_columns(_line=_line(bands))
    if treatment.rate != "by-slab" and all(isinstance(rate, Decimal) for rates in slabs.values() for rate in rates):
        percents = {
            f"percent_{n}_e2": [int(100 * r) for r in rates if isinstance(r, Decimal)] for n, rates in slabs.items()
        }
        return blocks.with_columns(**{column: _by_line(values) for column, values in percents.items()}), needs
    for n, rates in slabs.items():
        terms = [(*terms_of(rate), _NOTHING) for rate in rates]
        for place, label in enumerate((f"{n}", f"{n}b")[: max(map(len, terms)) - 1]):
            percent, price, lacking = _term(rules, name, treatment, [each[place] for each in terms], blocks)
            blocks = blocks.with_columns(percent.alias(f"percent_{label}_e2"), price.alias(f"price_{label}_millipaise"))
            # A slab that the deviation does not reach needs no price.
            needs = merge_needs(needs, {what: need & (pl.col(f"slice_{n}_uwh") != 0) for what, need in lacking.items()})
        if any(greater := [isinstance(rate, TwoTerms) and rate.greater is not None for rate in rates]):
            blocks = _keep_greater(blocks, n, _by_line(greater) == 1)
    return blocks, needs


def term_labels(columns: Sequence[str], slab: int) -> list[str]:
    """The labels of a slab's terms, or none if the slab is a plain percentage of the block's rate."""
    return [label for label in (f"{slab}", f"{slab}b") if f"price_{label}_millipaise" in columns]


def _term(
    rules: Rules, name: str, treatment: Treatment, terms: list[Term], blocks: pl.DataFrame
) -> tuple[pl.Expr, pl.Expr, Needs]:
    """One term's percentage and price for each block, from that term in each line of the table."""
    percents = [scaled(t.percent, 2) if t.percent is not None else WHOLE_E2 * int(t.figure.compare(0)) for t in terms]
    price = _by_line([scaled(abs(term.paise or Decimal(0)), 3) for term in terms])
    sources = [(term.of or "own") if term.percent else None for term in terms]
    needs: Needs = {}
    for source in filter(None, dict.fromkeys(sources)):
        if source == "own" and treatment.rate == "by-slab":
            raise Refusal(
                f"pack {rules.pack}: {name} has the rate by-slab, so each percentage in deviation.table."
                f"{treatment.table} must say what it is `of`. For a fixed rate write, say, {{ paise = -50 }}"
            )
        takes = _by_line([each == source for each in sources]) == 1
        value, lacking = (
            (pl.col("rate_millipaise"), {}) if source == "own" else named_price(rules, source, blocks, name)
        )
        price = pl.when(takes).then(value).otherwise(price)
        needs = merge_needs(needs, {what: need & takes for what, need in lacking.items()})
    return _by_line(percents), price, needs


def _keep_greater(blocks: pl.DataFrame, slab: int, compared: pl.Expr) -> pl.DataFrame:
    """In the `compared` blocks, set the percentage of the slab's lesser term to zero."""
    first, second = ((pl.col(f"percent_{n}_e2") * pl.col(f"price_{n}_millipaise")).abs() for n in (slab, f"{slab}b"))
    return blocks.with_columns(
        pl.when(compared & lesser).then(0).otherwise(column).alias(column)
        for column, lesser in ((f"percent_{slab}_e2", first < second), (f"percent_{slab}b_e2", first >= second))
    )


def _by_line(values: Sequence[int]) -> pl.Expr:
    return pl.lit(pl.Series([int(value) for value in values], dtype=pl.Int64)).gather("_line")


def _steps(bands: Sequence[Band]) -> range:
    """The frequencies, in 0.01 Hz, over which a table changes, from one step inside its first band."""
    starts = [scaled(band.from_hz, 2) for band in bands if band.from_hz]
    return range(starts[0] - 1, starts[-1] + 1) if starts else range(1)


def _line(bands: Sequence[Band]) -> pl.Expr:
    """Each block's place in the list that `_rates_by_line` gives."""
    steps = _steps(bands)
    side = pl.col("long").cast(pl.Int64)
    line = (CENTIHERTZ.clip(steps[0], steps[-1]) - steps[0]) * 2 + side if len(steps) > 1 else side
    return line.cast(pl.UInt32)


def _rates_by_line(rules: Rules, bands: Sequence[Band], index: int) -> list[SlabRate]:
    """One slab's rate, short then long, at each step of frequency."""
    rates: list[SlabRate] = []
    starts = {scaled(band.from_hz, 2): band for band in bands if band.from_hz}
    band, above = bands[0], 0
    for step in _steps(bands):
        band, above = (starts[step], 0) if step in starts else (band, above + 1)
        for rate, slope in ((band.short[index], band.short_step), (band.long[index], band.long_step)):
            rates.append(rate + slope * above if index == 0 and isinstance(rate, Decimal) else rate)
    if any(isinstance(rate, Decimal) and abs(rate) > MAX_CHARGE_PERCENT for rate in rates):
        raise Refusal(f"pack {rules.pack}: a table's steps take it past {MAX_CHARGE_PERCENT}%: correct the step")
    return rates
