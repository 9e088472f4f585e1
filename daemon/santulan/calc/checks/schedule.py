"""Compares an entity's days with its schedule, in size, sign and shape, and names the likely slip."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from fractions import Fraction
from statistics import median_low

from santulan.calc.checks.days import WEATHER, Doubt, EntityDay, as_mwh
from santulan.kinds.master import SELLERS
from santulan.units import indian, rounded

# A deviation under this share of the entity's own best day is never doubted: a calm day, or a unit that is off.
_SMALL = Fraction(2, 100)
# A station that is off draws up to this share of its best day, or of its capacity, for its auxiliaries.
_AUXILIARY = Fraction(15, 100)
# Its schedule for them is a rough guess, which may be out by this many times.
_OFF_TIMES = Fraction(7, 2)
# The share of a day's energy that may be in other blocks than the schedule's. The default is a half.
_MISPLACED = {"solar": Fraction(8, 10), "wind": Fraction(11, 10)}
# A ratio beyond this on every one of so many days is a wrong multiplier, and no longer a deviation.
_STEADY, _STEADY_DAYS = Fraction(122, 100), 5
# Among more doubted entities than this in a day, two would look swapped by chance.
_MOST_SWAPPED = 40
_FACTORS = {
    2: "a CT or PT ratio, or energy that is counted twice or left out",
    4: "MW and MWh mixed up, or a CT ratio",
    10: "a misplaced decimal point, or a CT or PT ratio",
    100: "a misplaced decimal point, or a CT or PT ratio",
    1000: "Wh, kWh and MWh mixed up, or a CT or PT ratio",
}
_CORRECT = "Compare the meter's ratios and readings with the schedule's file, and import what is wrong with --reason"
_REVERSE = "Check the point's from and to, the meter's polarity, the entity's class and the schedule's sign"


def against_schedule(
    days: Sequence[EntityDay], past_wh: Sequence[int], capacity_wh: int | None, size_percent: int
) -> Iterator[Doubt]:
    """Doubt one entity's days. `past_wh` are its earlier days, and `capacity_wh` is a day at its points' capacity."""
    limit = Fraction(size_percent, 100)
    agreed = [day.actual_size_wh for day in days if day.due_size_wh and not _is_off(day) and not _far(day, limit)]
    best = max(agreed, default=0)
    known = agreed or [abs(energy) for energy in past_wh]
    for day in days:
        if day.apart_wh <= best * _SMALL or _needs_no_schedule(day, best or capacity_wh):
            continue
        figures = f"The actual of {day.date} is {as_mwh(day.actual_wh)}, against a schedule of {as_mwh(day.due_wh)}"
        if 5 * day.opposed_wh < 4 * day.apart_wh:
            yield Doubt(day, "sign", f"{figures}. Likely a reversed point or meter, or a wrong sign", _REVERSE)
        elif _is_off(day) and not _far(day, _OFF_TIMES):
            continue
        elif _far(day, limit):
            yield Doubt(day, "size", f"{figures}. {_likely_slip(day)}{_which_side(day, known)}", _CORRECT)
        elif day.apart_wh >= _larger(day) * _MISPLACED.get(day.entity_class, Fraction(1, 2)):
            detail = (
                f"{figures}, but {as_mwh(day.apart_wh)} differs block by block. Likely another day's or entity's data"
            )
            yield Doubt(day, "shape", detail, _CORRECT)


def _larger(day: EntityDay) -> int:
    return max(day.due_size_wh, day.actual_size_wh)


def _far(day: EntityDay, limit: Fraction) -> bool:
    return _larger(day) * limit.denominator >= min(day.due_size_wh, day.actual_size_wh) * limit.numerator


def _is_off(day: EntityDay) -> bool:
    """Say whether this is a station that is not scheduled to generate."""
    return day.entity_class in SELLERS and day.entity_class != "storage" and day.due_wh <= 0


def _needs_no_schedule(day: EntityDay, full_day_wh: int | None) -> bool:
    """Say whether this is power from before commissioning, or a station's draw for its auxiliaries."""
    uncommissioned = day.entity_class == "infirm" or (day.entity_class in WEATHER and day.available_wh == 0)
    if uncommissioned and not day.due_size_wh:
        return True
    small = _larger(day) <= full_day_wh * _AUXILIARY if full_day_wh else not day.due_size_wh
    return _is_off(day) and day.actual_wh <= 0 and small


def _near(one: int | Fraction, other: int | Fraction, day: EntityDay) -> bool:
    """Say whether two sizes are as close as an entity of this class keeps to its schedule."""
    return 100 * max(one, other) <= (140 if day.entity_class in WEATHER else 112) * min(one, other)


def _likely_slip(day: EntityDay) -> str:
    if not day.due_size_wh:
        return "Likely a schedule of zeros, or a point that belongs to another entity"
    if not day.actual_size_wh:
        return "Likely a dead meter, or a schedule that belongs to another entity"
    times = Fraction(_larger(day), min(day.due_size_wh, day.actual_size_wh))
    factor = min(_FACTORS, key=lambda factor: max(times / factor, factor / times))
    if _near(times, factor, day):
        return f"That is a factor of about {indian(factor)}: likely {_FACTORS[factor]}"
    return f"That is a factor of {indian(rounded(times, 1))}: likely a wrong CT or PT ratio"


def _which_side(day: EntityDay, known_wh: Sequence[int]) -> str:
    if known_wh:
        usual = median_low(known_wh)
        if _near(day.due_size_wh, usual, day):
            return ". The schedule is as on other days, so look at the meter first"
        if _near(day.actual_size_wh, usual, day):
            return ". The actual is as on other days, so look at the schedule first"
    return ""


def steady_ratio(days: Sequence[EntityDay]) -> Iterator[Doubt]:
    """Doubt an entity that misses its schedule by the same ratio every day, as a wrong multiplier makes it do."""
    ratios = [Fraction(day.actual_wh, day.due_wh) for day in days if day.due_wh > 0]
    if len(ratios) < max(len(days), _STEADY_DAYS):
        return
    low, high = min(ratios), max(ratios)
    if low > 0 and (low >= _STEADY or high * _STEADY <= 1) and 100 * high <= 110 * low:
        times = rounded(median_low(ratios), 2)
        detail = f"The actual is about {times} times the schedule every day. Likely a wrong CT or PT ratio"
        yield from (Doubt(day, "ratio", detail, _CORRECT) for day in days)


def against_points(days: Sequence[EntityDay], points: Mapping[str, Mapping[date, int]]) -> Iterator[Doubt]:
    """Doubt a day on which one of an entity's several points is unlike itself, by as much as the entity deviates.

    `points` gives each point's energy by day, with the sign that it has in the entity's actual.
    """
    for day in days:
        gap = day.actual_wh - day.due_wh
        if day.entity_class in WEATHER or not day.due_size_wh or 10 * abs(gap) < day.due_size_wh:
            continue
        for point, flows in points.items():
            if day.date not in flows or len(flows) < _STEADY_DAYS:
                continue
            own, usual = flows[day.date], median_low(flows.values())
            unlike = own * usual < 0 or 10 * max(abs(own), abs(usual)) >= 17 * min(abs(own), abs(usual))
            if unlike and 4 * abs(gap - (own - usual)) <= abs(gap):
                slip = "a reversed meter" if own * usual < 0 else "a wrong CT or PT ratio, or a failed meter"
                detail = (
                    f"Point {point} has {as_mwh(own)} on {day.date}, against its usual {as_mwh(usual)}, "
                    f"and the entity deviates by as much. Likely {slip}"
                )
                yield Doubt(day, "point", detail, _CORRECT)
                break


def name_swaps(doubts: Sequence[Doubt]) -> Iterator[Doubt]:
    """Say so where each of two doubted entities has the energy that the other was scheduled for."""
    by_date: dict[date, list[EntityDay]] = {}
    for doubt in doubts:
        if doubt.name in ("size", "sign", "shape"):
            by_date.setdefault(doubt.day.date, []).append(doubt.day)
    for doubt in doubts:
        day, others = doubt.day, by_date.get(doubt.day.date, [])
        matches = (other for other in others if other is not day and _fits(day, other) and _fits(other, day))
        if len(others) <= _MOST_SWAPPED and day in others and (other := next(matches, None)):
            detail = (
                f"The actual of {day.date} is {as_mwh(day.actual_wh)}, against a schedule of {as_mwh(day.due_wh)}. "
                f"It fits the schedule of {other.entity}, and the reverse: likely swapped meters or schedules"
            )
            yield doubt._replace(
                detail=detail, action="Check which point each meter serves, and whose each schedule is"
            )
        else:
            yield doubt


def _fits(metered: EntityDay, scheduled: EntityDay) -> bool:
    """Say whether one entity's actual is the size of another's schedule, and not of its own."""
    size = metered.actual_size_wh
    return size > 0 and _near(size, scheduled.due_size_wh, scheduled) and not _near(size, metered.due_size_wh, metered)
