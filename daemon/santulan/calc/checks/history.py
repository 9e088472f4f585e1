"""Compares an entity's days with its capacity, its other days and its past weeks."""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from statistics import median_low

from santulan.blocks import BLOCKS_PER_DAY
from santulan.calc.checks.days import WEATHER, Doubt, EntityDay, as_mwh
from santulan.kinds.master import BUYERS

_FEWEST_PAST_DAYS = 7
# An entity is steady if its highest past day is within this many times its lowest.
_STEADY = Fraction(3, 2)
# How many times beyond its past days a day must be: for a steady load, a steady station, and any other entity.
_LOAD_TIMES, _STATION_TIMES, _OTHER_TIMES = Fraction(17, 10), Fraction(7, 2), Fraction(8)
_OVERLOAD = Fraction(3, 2)
_CORRECT = "Check the ratios and units of both the meter and the schedule, and import what is wrong with --reason"
_CORRECT_CAPACITY = "Check the unit of the schedule's capacity and of the point's capacity_mw, and the meter's ratios"


def against_past(days: Sequence[EntityDay], past_wh: Sequence[int]) -> Iterator[Doubt]:
    """Doubt a day that is unlike every past day, though it agrees with its schedule or has none.

    A station that is scheduled down, or that comes back from a shutdown, is not doubted.
    """
    if len(past_wh) < _FEWEST_PAST_DAYS or min(past_wh) <= 0:
        return
    low, high = min(past_wh), max(past_wh)
    steady = high <= low * _STEADY
    for day in days:
        if (energy := day.metered_wh) is None:
            continue
        load = day.entity_class in BUYERS
        times = _OTHER_TIMES if not steady else _LOAD_TIMES if load else _STATION_TIMES
        may_fall = not load and (energy == 0 or 100 * abs(energy) > low or energy < 0)
        if energy >= high * times or (energy * times <= low and not may_fall and (steady or not load)):
            slip = "a reversed point" if energy < 0 else "a wrong unit, or a wrong CT or PT ratio"
            detail = (
                f"The actual of {day.date} is {as_mwh(energy)}, while its {len(past_wh)} earlier days had "
                f"{as_mwh(low)} to {as_mwh(high)}. Likely {slip}"
            )
            yield Doubt(day, "history", detail, _CORRECT)


def against_capacity(days: Sequence[EntityDay], capacity_wh: int | None) -> Iterator[Doubt]:
    """Doubt energy beyond a capacity, and an available capacity in another unit: it sets wind and solar charges.

    `capacity_wh` is a whole day at the capacity of the entity's points.
    """
    given = [day.available_wh for day in days if day.available_wh]
    peak = max(day.peak_wh or 0 for day in days)
    for day in days:
        detail, available = None, day.available_wh if day.entity_class in WEATHER else None
        if capacity_wh and _larger_size(day) > capacity_wh * _OVERLOAD:
            detail = f"{day.date} has {as_mwh(_larger_size(day))}, but its points carry {as_mwh(capacity_wh)} a day"
        elif available:
            stated = f"The available capacity on {day.date} is {as_mwh(available)} a block"
            if (day.peak_wh or 0) > available * _OVERLOAD:
                detail = f"{stated}, but a block has {as_mwh(day.peak_wh or 0)}"
            elif capacity_wh and available * BLOCKS_PER_DAY > capacity_wh * _OVERLOAD:
                detail = f"{stated}, but its points carry {as_mwh(capacity_wh // BLOCKS_PER_DAY)}"
            elif available > 3 * median_low(given) or available > 50 * peak > 0:
                detail = f"{stated}, but no block of any day has more than {as_mwh(peak)}"
        if detail:
            yield Doubt(day, "capacity", f"{detail}. Likely kW, MW and MWh mixed up, or a ratio", _CORRECT_CAPACITY)


def _larger_size(day: EntityDay) -> int:
    return max(day.due_size_wh, day.actual_size_wh)


def repeated_days(days: Sequence[EntityDay]) -> Iterator[Doubt]:
    """Doubt the later of just two days that have the very same readings, though their schedules differ."""
    counts = Counter((day.profile, day.metered_wh) for day in days)
    first: dict[tuple[int | None, int | None], EntityDay] = {}
    for day in days:
        key = day.profile, day.metered_wh
        earlier = first.setdefault(key, day)
        alone = counts[key] == 2 and len(counts) == len(days) - 1
        if day.profile is not None and alone and earlier.due_profile != day.due_profile:
            detail = f"Every block of {day.date} is the same as on {earlier.date}. Likely one file under two dates"
            yield Doubt(day, "repeat", detail, "Download the meter again, and import the right day with --reason")
