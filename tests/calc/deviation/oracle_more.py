"""More of the Decimal oracle: CERC's rules of 2022, the states' wind and solar rules, and the sharing of a charge.

Like `oracle`, it reads no pack and shares no code with the engine.
"""

from datetime import date
from decimal import Decimal

from tests.calc.deviation.oracle import ZERO, mw, percent, to

ORDER_OF_2023 = date(2023, 2, 8)
MAHARASHTRA_AMENDED = date(2024, 8, 1)


def at_rates(size, limits, rates):
    """Rupees for a deviation whose slabs are at these paise per kWh."""
    edges = [ZERO, *(min(limit, size) for limit in limits), size]
    return to(sum((edges[n + 1] - edges[n]) * rate * 10 for n, rate in enumerate(rates)), 2)


def of(rate, *shares):
    return [percent(share, rate) for share in shares]


def lesser(schedule, *pairs):
    return [min(percent(share, abs(schedule)), mw(power)) for share, power in pairs]


def buyer_2022(b, ordered):
    size, normal = abs(b.deviation), b.normal_rate
    if ordered and not 4995 <= b.h <= 5003:
        long, short = (
            (150, -200) if b.h <= 4990 else (120, -150) if b.h < 4995 else (50, -75) if b.h == 5004 else (0, 0)
        )
        return at_rates(size, [], of(normal, long if b.long else short))
    if b.kind == "buyer" and abs(b.schedule) <= mw(400):
        return at_rates(size, lesser(b.schedule, (20, 40)), of(normal, 90, 0) if b.long else of(normal, -100, -120))
    if b.kind == "buyer":
        limits = lesser(b.schedule, (10, 100), (15, 200))
    else:
        limits = [mw(200), mw(300)] if ordered else lesser(b.schedule, (10, 200), (15, 300))
    return at_rates(size, limits, of(normal, 90, 50, 0) if b.long else of(normal, -100, -120, -150))


def general_seller_2022(b, ordered, limits):
    size, normal, own = abs(b.deviation), b.normal_rate, b.reference_rate
    if not ordered or 4995 <= b.h <= 5003:
        beyond = of(normal, 0, 0) if ordered else of(normal, -10, -10)
        return at_rates(size, limits, [own, *beyond] if b.long else [-own, *of(normal, -120, -150)])
    if b.h <= 4990:
        long, short = percent(150, own), max(percent(200, own), percent(150, normal))
    elif b.h < 4995:
        long, short = percent(120, own), max(percent(150, own), percent(120, normal))
    else:
        long, short = of(own, 50, 75) if b.h == 5004 else of(own, 0, 50)
    return at_rates(size, [], [long if b.long else -short])


def wind_or_solar_2022(b, ordered):
    size = abs(b.deviation)
    own = b.day_ahead_price if b.reference_rate is None else b.reference_rate
    limits = of(b.capacity, *((5, 10) if not ordered else (10, 15) if b.kind == "solar" else (15, 20)))
    if b.long:
        return at_rates(size, limits, of(own, 100, 90, 0))
    if ordered:
        return at_rates(size, limits, of(own, -100, -110, -150))
    return to(-size * own * 10 - max(size - limits[1], ZERO) * percent(10, b.normal_rate) * 10, 2)


def cerc_2022(b):
    size, normal, own, ordered = abs(b.deviation), b.normal_rate, b.reference_rate, b.day >= ORDER_OF_2023
    if b.buyer:
        return buyer_2022(b, ordered)
    if b.kind == "embedded" or (b.kind == "infirm" and b.long):
        return ZERO
    if b.kind in ("infirm", "inter-regional"):
        return to(b.deviation * normal * 10, 2)
    if b.kind in ("solar", "wind"):
        return wind_or_solar_2022(b, ordered)
    if b.kind == "waste":
        return at_rates(size, of(abs(b.schedule), 20), [own, 0] if b.long else [percent(-50, own), -normal])
    limits = lesser(b.schedule, (10, 100), (15, 150)) if ordered else of(abs(b.schedule), 2, 10)
    if b.kind == "run-of-river":
        return at_rates(size, limits, [own, 0, 0] if b.long else [-own, *of(normal, -100, -110)])
    return general_seller_2022(b, ordered, limits)


def state_wind_or_solar(b, pack):
    size = abs(b.deviation)
    if b.kind == "solar-inter-state":
        shares = (100, 90, 80, 0) if b.long else (-100, -110, -120, -150)
        return ZERO if b.actual < 0 else at_rates(size, of(b.capacity, 10, 12, 15), of(b.reference_rate, *shares))
    bands, paise = (15, 25, 35), (0, 50, 100, 150)
    if pack == "madhya-pradesh-re":
        bands, paise = (10, 15, 20) if b.kind == "solar" else (15, 20, 25), (0, 50, 75, 100)
    elif pack == "merc-re-2018" and b.day >= MAHARASHTRA_AMENDED:
        bands, paise = (
            ((10, 12, 15, 25), (0, 25, 50, 75, 100)) if b.kind == "solar" else ((12, 15, 20), (0, 25, 50, 100))
        )
    return -at_rates(size, of(b.capacity, *bands), paise)


def court_protected(b):
    shares = (100, 90, 80, 70) if b.long else (-100, -110, -120, -130)
    return at_rates(abs(b.deviation), of(b.capacity, 15, 25, 35), of(b.reference_rate, *shares))


def shared(paise, weights):
    """Whole paise by weight. Each paisa that is left goes to the generator that is furthest below its exact share."""
    exact = {name: Decimal(abs(paise)) * weight / sum(weights.values()) for name, weight in sorted(weights.items())}
    parts = {name: int(value) for name, value in exact.items()}
    while sum(parts.values()) < abs(paise):
        parts[max(parts, key=lambda name: to(exact[name] - parts[name], 30))] += 1
    return {name: part if paise > 0 else -part for name, part in parts.items()}
