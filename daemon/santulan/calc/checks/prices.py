"""Finds prices that are outside the plausible range, or far from the same price on other days."""

from collections.abc import Iterator, Sequence
from datetime import date
from statistics import median_low

import polars as pl

from santulan.calc.checks.model import Check, count_days
from santulan.units import indian, rounded, unscaled

# A price that is this many times above or below its usual value is in another unit.
_TIMES = 6
# A single block may be this many times the highest plausible average.
_BLOCK_TIMES = 2
_NAMED = 3
_ACTION = "Import the prices in paise/kWh with --reason"


def day_prices(blocks: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """The `mean` and `top` of each `price`, in millipaise, for each entity and day that has it."""
    given = [name for name in names if blocks[f"{name}_millipaise"].count()]
    rows = [
        blocks.lazy()
        .group_by("entity", "date")
        .agg(mean=price.sum() // price.count(), top=price.max(), price=pl.lit(name))
        .drop_nulls()
        for name in given
        for price in [pl.col(f"{name}_millipaise")]
    ]
    schema = {"entity": pl.String, "date": pl.Date, "mean": pl.Int64, "top": pl.Int64, "price": pl.String}
    return pl.concat([pl.DataFrame(schema=schema), *pl.collect_all(rows)], how="vertical_relaxed")


def price_checks(
    prices: pl.DataFrame, first: date, charges_paise: dict[tuple[str, date], int], lowest_paise: int, highest_paise: int
) -> Iterator[Check]:
    """Check the rows of `day_prices` from the day `first`. Earlier rows only show what is usual."""
    low, high = 1000 * lowest_paise, 1000 * highest_paise
    doubted: dict[tuple[str, bool], list[tuple[str, date, str]]] = {}
    in_use = set(prices.filter(pl.col("mean") > 0)["price"])
    series = prices.sort("price", "entity", "date").group_by("price", "entity", maintain_order=True).agg(pl.all())
    for name, entity, dates, means, tops in series.select("price", "entity", "date", "mean", "top").iter_rows():
        plausible = [(day, mean) for day, mean in zip(dates, means, strict=True) if low <= mean <= high]
        known = [mean for day, mean in plausible if day < first] or [mean for _, mean in plausible]
        usual = median_low(known) if known else None
        # A rate that does not apply to an entity may be nil, and so may the price of a day without ancillary service.
        unused = not any(means) and (name == "reference_rate" or name in in_use)
        for day, mean, top in zip(dates, means, tops, strict=True):
            if day < first or unused or (name == "ancillary_price" and not mean):
                continue
            if not low <= mean <= high:
                found = f"averages {_paise(mean)} on {day}, outside {lowest_paise} to {indian(highest_paise)}"
            elif top > _BLOCK_TIMES * high:
                found = f"reaches {_paise(top)} on {day}"
            elif usual and max(mean, usual) >= _TIMES * min(mean, usual):
                found = f"averages {_paise(mean)} on {day}, against a usual {_paise(usual)}"
            else:
                continue
            large = top > high or mean > (usual or high)
            doubted.setdefault((name, large), []).append((entity, day, found))
    for (name, large), rows in doubted.items():
        entities, days = sorted({entity for entity, _, _ in rows}), {day for _, day, _ in rows}
        whose = f" of {', '.join(entities)}" if len(entities) <= _NAMED and name == "reference_rate" else ""
        unit = "Rs/MWh, which is 10 times too large" if large else "Rs/kWh, which is 100 times too small"
        detail = f"{count_days(days)}The {name.replace('_', ' ')}{whose} {rows[0][2]}. Likely a price in {unit}"
        stakes = [charges_paise[entity, day] for entity, day, _ in rows if (entity, day) in charges_paise]
        stake = sum(stakes) if stakes else None
        yield Check("price", name, min(days), max(days), stake, detail, _ACTION, tuple(entities))


def _paise(millipaise: int) -> str:
    return f"{indian(rounded(unscaled(millipaise, 3), 2))} paise/kWh"
