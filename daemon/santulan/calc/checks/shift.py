"""Finds energy that fits its schedule much better when it is moved by some hours, or by a day."""

from collections.abc import Iterator, Sequence
from datetime import date
from fractions import Fraction

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.calc.checks.days import DUE, WEATHER, EntityDay
from santulan.units import rounded, wide

# The search is in half hours, which halves the work twice over and smooths the noise of single blocks.
_STEPS = BLOCKS_PER_DAY // 2
_WITHIN_DAY = [lag for lag in range(1 - _STEPS // 2, _STEPS // 2 + 1) if lag]
_ACROSS_DAYS = [-_STEPS, *_WITHIN_DAY, _STEPS]
# A shift must leave no more than this percentage of the deviation. Several days together are stronger evidence.
_DAY_LEFT, _WIND_DAY_LEFT, _PERIOD_LEFT, _FEWEST_DAYS = 55, 40, 70, 5
# A forecast of wind often runs up to so many half hours behind the wind, and is then held to the stricter share.
_WIND_LAG = 4
# The deviation must be this percentage of the energy: for a shift of just an hour, a longer one, and one across days.
_HOUR_MATTERS, _MATTERS, _ACROSS_MATTERS = 5, 2, 4


def half_hours(blocks: pl.DataFrame) -> pl.DataFrame:
    """One row for each whole day of an entity, with its schedule and actual as arrays of half hours.

    `blocks` has every block of each entity's day together, in order.
    """

    def by_day(values: pl.Expr) -> pl.Expr:
        return values.reshape((-1, 2)).arr.sum().reshape((-1, _STEPS))

    usable = DUE.is_not_null() & pl.col("actual_wh").is_not_null() & ~pl.col("outage")
    rows = blocks.select(
        pl.col("entity", "class", "date").gather_every(BLOCKS_PER_DAY),
        usable=usable.reshape((-1, BLOCKS_PER_DAY)).arr.all(),
        due=by_day(DUE),
        actual=by_day(pl.col("actual_wh")),
        due_size=DUE.abs().reshape((-1, BLOCKS_PER_DAY)).arr.sum(),
        actual_size=pl.col("actual_wh").abs().reshape((-1, BLOCKS_PER_DAY)).arr.sum(),
    )
    return rows.filter("usable", pl.col("due_size") > 0, pl.col("actual_size") > 0).sort("entity", "date")


def shifts(days: pl.DataFrame) -> dict[tuple[str, date], int]:
    """By entity and date, the half hours by which the actual runs behind the schedule. `days` is from `half_hours`."""
    # Within a day, the actual is first scaled to its schedule, so that a cloudy day hides no shift.
    scaled = (wide("actual") * wide("due_size") // wide("actual_size")).cast(pl.Int64)
    within = _errors(days, scaled, ["entity", "date"], _WITHIN_DAY, _MATTERS)
    across = _errors(days, pl.col("actual"), ["entity"], _ACROSS_DAYS, _ACROSS_MATTERS)
    left = pl.when(pl.col("class") == "wind").then(_WIND_DAY_LEFT).otherwise(_DAY_LEFT)
    found = dict(_best_lags(within.with_columns(dates=pl.concat_list("date")), _WITHIN_DAY, left))
    for errors, lags in ((within, _WITHIN_DAY), (across, _ACROSS_DAYS)):
        sums = errors.group_by("entity").agg(
            pl.col("due_size", "0", *map(str, lags)).sum(), pl.last("class"), dates="date"
        )
        found |= _best_lags(sums.filter(pl.col("dates").list.len() >= _FEWEST_DAYS), lags, pl.lit(_PERIOD_LEFT))
    return found


def _errors(days: pl.DataFrame, actual: pl.Expr, ring: list[str], lags: Sequence[int], matters: int) -> pl.DataFrame:
    """Each day's deviation at each lag, in a column named by the lag. What leaves a `ring` comes in at its other end.

    An entity that deviates by less than `matters` percent on every day is left out.
    """
    schema = {**days.drop("due", "actual").schema, **{str(lag): pl.Int64() for lag in (0, *lags)}}

    def spread(rows: pl.DataFrame) -> pl.DataFrame:
        place = pl.int_range(pl.len(), dtype=pl.Int32)
        ends = rows.with_columns(row=place).with_columns(
            start=pl.col("row").min().over(ring) * _STEPS, length=pl.len().over(ring).cast(pl.Int32) * _STEPS
        )
        flat = ends.select("due", "actual", "due_size", "actual_size", "start", "length")
        return flat.explode("due", "actual", empty_as_null=False).with_columns(
            actual=actual, at=place - pl.col("start")
        )

    def error(lag: int) -> pl.Expr:
        moved = pl.col("actual").gather(pl.col("start") + (pl.col("at") + lag) % pl.col("length"))
        return (moved - pl.col("due")).abs().reshape((-1, _STEPS)).arr.sum().alias(str(lag))

    if days.height:
        days = days.hstack(spread(days).select(error(0)))
        days = days.filter((100 * pl.col("0") >= matters * pl.col("due_size")).any().over("entity"))
    if days.is_empty():
        return pl.DataFrame(schema=schema)
    return days.drop("due", "actual").hstack(spread(days).select(map(error, lags)))


def _best_lags(errors: pl.DataFrame, lags: Sequence[int], left: pl.Expr) -> Iterator[tuple[tuple[str, date], int]]:
    nearest_first = sorted(lags, key=abs)
    columns, unmoved = [str(lag) for lag in nearest_first], pl.col("0")
    fitting = errors.filter(100 * pl.min_horizontal(columns) < left * unmoved)
    rows = fitting.select("entity", "class", "dates", "due_size", "0", *columns)
    for entity, entity_class, dates, size, deviation, *moved in rows.iter_rows():
        lag = nearest_first[moved.index(min(moved))]
        if entity_class == "wind" and abs(lag) <= _WIND_LAG and 100 * min(moved) >= _WIND_DAY_LEFT * deviation:
            continue
        if abs(lag) >= 2 and 100 * deviation >= size * (_HOUR_MATTERS if abs(lag) == 2 else _MATTERS):
            yield from (((entity, day), lag) for day in dates)


def describe_shift(day: EntityDay, lag: int) -> str:
    way = "later" if lag > 0 else "earlier"
    if abs(lag) == _STEPS:
        return f"The actual follows the schedule, but a day {way}. Likely readings or schedules under the wrong dates"
    slip = "times in UTC" if abs(lag) == 11 else "a wrong clock, or blocks that are numbered from another hour"
    if day.entity_class not in WEATHER and 20 * abs(day.actual_wh - day.due_wh) > day.due_size_wh:
        slip += ". The day's totals differ too, so it may be a meter's fault for part of the day"
    return f"The actual follows the schedule, but {rounded(Fraction(abs(lag), 2), 1)} hours {way}. Likely {slip}"
