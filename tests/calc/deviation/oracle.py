"""The deviation rules again, a block at a time in plain Decimal. It reads no pack and shares no code with the engine.

Energy is in MWh, rates in paise per kWh and amounts in rupees, + receivable. Run as a script, it prices a CSV file:
python oracle.py FILE PACK.
"""

import csv
import sys
from dataclasses import dataclass, replace
from datetime import date
from decimal import ROUND_FLOOR, ROUND_HALF_UP, Decimal, getcontext

getcontext().prec = 60
ZERO = Decimal(0)
CAP = Decimal("303.04")
FIFTH_AMENDMENT = date(2019, 6, 3)
CAPACITY_SHARE = {"solar": [100, 90, 75, 55, 30, 0], "wind": [100, 95, 85, 65, 35, 0]}


@dataclass
class Block:
    entity: str
    kind: str
    day: date
    number: int
    frequency: Decimal
    schedule: Decimal
    actual: Decimal
    ancillary: Decimal = ZERO
    normal_rate: Decimal | None = None
    reference_rate: Decimal | None = None
    day_ahead_price: Decimal | None = None
    capacity: Decimal | None = None
    outage: bool = False
    plant: str | None = None  # "pumped" for storage; "thermal", "storage", "solar" or "wind" for infirm power.
    gaming_percent: Decimal | None = None

    @property
    def deviation(self):
        return self.actual - self.schedule - self.ancillary

    @property
    def buyer(self):
        return self.kind.startswith("buyer")

    @property
    def long(self):
        return self.deviation < 0 if self.buyer else self.deviation > 0

    @property
    def h(self):
        return int((self.frequency * 100).to_integral_value(ROUND_FLOOR))


def to(value, places):
    return Decimal(value).quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP)


def mw(power):
    return Decimal(power) / 4


def percent(share, of):
    return Decimal(share) * of / 100


def rupees(size, limits, percents, rate, mwh_decimals=None):
    total, lower = ZERO, ZERO
    for upper, share in zip([*limits, size], percents, strict=False):
        part = max(min(size, upper) - lower, ZERO)
        total += percent(share, to(part, mwh_decimals) if mwh_decimals else part) * rate * 10
        lower = upper
    return to(total, 2)


def buyer_percents(h, long):
    if h < 4990:
        return [100, 80, 0] if long else [-150, -150, -200]
    if h < 5000:
        return [90 + (5000 - h), 80, 0] if long else [-(100 + 5 * (5000 - h)), -150, -200]
    if h == 5000:
        return [90, 80, 0] if long else [-100, -100, -100]
    if h <= 5005:
        return [90 - 8 * (h - 5000), 50, 0] if long else [-(100 - 5 * (h - 5000)), -100, -100]
    if h <= 5009:
        return [0, 0, 0] if long else [-50, -75, -100]
    return [-10, -10, -10] if long else [0, 0, -50]


def seller_percents(h, long):
    if h < 4990:
        return [115, 0] if long else [-150, -200]
    if h == 4990:
        return [115, 0] if long else [-150, -150]
    if h <= 4996:
        below = 4997 - h
        return [100 + Decimal("2.15") * below, 0] if long else [-(100 + Decimal("7.15") * below), -150]
    if h <= 4999:
        return [100, 0] if long else [-100, -150]
    if h <= 5003:
        return [100, 0] if long else [-100, -100]
    if h == 5004:
        return [75, 0] if long else [Decimal("-92.5"), -100]
    if h == 5005:
        return [50, 0] if long else [-85, -100]
    if h <= 5009:
        return [0, 0] if long else [-85, -100]
    return [-10, -10] if long else [-85, -100]


def buyer_limits(b):
    schedule = abs(b.schedule)
    if b.kind == "buyer-re-rich":
        return [mw(200), mw(300)]
    if b.kind == "buyer-super-re-rich":
        return [mw(250), mw(350)]
    if schedule <= mw(400):
        return [min(percent(20, schedule), mw(40))]
    return [min(percent(10, schedule), mw(100)), min(percent(15, schedule), mw(200))]


def wind_or_solar_limits(b):
    if b.day < date(2026, 4, 1):
        return [percent(share, b.capacity) for share in ([10, 15] if b.kind == "solar" else [15, 20])]
    x = CAPACITY_SHARE[b.kind][min(b.day.year - (b.day.month < 4) - 2026, 5)]
    base = percent(x, b.capacity) + percent(100 - x, abs(b.schedule))
    return [percent(share, base) for share in ([5, 10] if b.kind == "solar" else [10, 15])]


def infirm_2024(b, outage_run):
    if b.long and b.h > 5005:
        return ZERO
    if b.schedule > 0 and b.day >= date(2024, 12, 23):
        return cerc_2024(replace(b, kind=b.plant if b.plant in ("solar", "wind") else "seller"), outage_run)
    if b.deviation < 0:
        return to(b.deviation * (b.day_ahead_price if b.reference_rate is None else b.reference_rate) * 10, 2)
    since, cap = {"thermal": (date(2025, 7, 1), 286), "storage": (date(2026, 8, 31), 200)}.get(b.plant, (date.max, 0))
    return to(b.deviation * min(b.normal_rate, cap) * 10, 2) if b.day >= since else ZERO


def cerc_2024(b, outage_run):
    size, schedule, long = abs(b.deviation), abs(b.schedule), b.long
    if b.buyer:
        return rupees(size, buyer_limits(b), buyer_percents(b.h, long), b.normal_rate, 4)
    if b.kind == "inter-regional":
        return to(b.deviation * b.normal_rate * 10, 2)
    if b.kind == "embedded":
        return ZERO
    if b.kind == "infirm":
        return infirm_2024(b, outage_run)
    plain = to(b.deviation * b.reference_rate * 10, 2)
    if b.kind == "seller-flat" or 1 <= outage_run <= 8 or (b.kind == "seller" and schedule == 0 and not long):
        return plain
    if b.plant == "pumped" and b.schedule < 0 and b.day < date(2026, 4, 1):
        limits = [percent(10, b.capacity), percent(15, b.capacity)]
        return rupees(size, limits, [100, 90, 0] if long else [-100, -110, -200], b.reference_rate)
    if b.kind in ("seller", "storage"):
        limits = [min(percent(10, abs(b.schedule + b.ancillary)), mw(100))]
        if b.kind == "seller" and (schedule == 0 or (b.schedule < 0 and not long and size > schedule)):
            limits = []
        return rupees(size, limits, seller_percents(b.h, long), b.reference_rate, 4)
    if b.kind == "run-of-river":
        limits = [min(percent(15, schedule), mw(150)), min(percent(20, schedule), mw(200))]
        return rupees(size, limits, [100, 0, 0] if long else [-100, -105, -110], b.reference_rate)
    if b.kind == "waste":
        return rupees(size, [percent(20, schedule)], [100, 0] if long else [-100, -110], b.reference_rate)
    if b.capacity == 0:
        return ZERO if long and schedule == 0 else plain
    return rupees(size, wind_or_solar_limits(b), [100, 90, 0] if long else [-100, -110, -200], b.reference_rate)


def frequency_rate(h, price):
    if h >= 5005:
        return ZERO
    if h >= 5000:
        return to(price * (5005 - h) / 5, 2)
    if h >= 4985:
        k = 5000 - h
        return to(50 * k + (16 - k) * price / 16, 2)
    return Decimal(800)


def limits_2019(b):
    if b.kind == "buyer-re-rich":
        return [mw(200), mw(250), mw(300)]
    if b.kind == "buyer-super-re-rich":
        return [mw(250), mw(300), mw(350)]
    schedule = max(abs(b.schedule), mw(400))
    if percent(12, schedule) > mw(150):
        return [mw(150), mw(200), mw(250)]
    return [percent(share, schedule) for share in (12, 15, 20)]


def cerc_2019(b, day):
    """Base, disallowed and additional under the rules in force on `day`."""
    size, early = abs(b.deviation), day < FIFTH_AMENDMENT
    if b.kind == "embedded":
        return ZERO, ZERO, ZERO
    if b.kind in ("solar", "wind"):
        limits = [percent(share, b.capacity) for share in (15, 25, 35)]
        percents = [100, 90, 80, 70] if b.long else [-100, -110, -120, -130]
        return rupees(size, limits, percents, b.reference_rate), ZERO, ZERO
    price = min(b.day_ahead_price, Decimal(800))
    rate = frequency_rate(b.h, price)
    if b.kind == "inter-regional":
        return to(b.deviation * rate * 10, 2), ZERO, ZERO
    if not b.buyer:
        rate = min(rate, b.reference_rate if early and b.reference_rate is not None else CAP)
    base, limits = to(size * rate * 10, 2), limits_2019(b)
    if not b.long:
        return -base, ZERO, -(base if b.h < 4985 else rupees(size, limits, [0, 20, 40, 100], rate))
    surcharge = ZERO
    if b.h >= (5005 if early else 5010):
        surcharge = to(size * (price if early else min(price, CAP)) * 10, 2)
    return base, to(max(size - limits[0], ZERO) * rate * 10, 2), -surcharge


def wberc_2020(b):
    if b.kind in ("infirm", "embedded"):
        return ZERO, ZERO, ZERO
    if b.kind not in ("solar", "wind"):
        return cerc_2019(b, date(2020, 12, 1))
    # Table B's column 7 is the plain rate on all of the deviation.
    limits = [percent(share, b.capacity) for share in (15, 25, 35)]
    base = to(b.deviation * b.reference_rate * 10, 2)
    rest = rupees(abs(b.deviation), limits, [0, 10, 20, 30], b.reference_rate)
    return (base, rest, ZERO) if b.long else (base, ZERO, -rest)


def price(blocks, pack):
    """(base, disallowed, additional) for each block. Each entity's blocks are in order of time."""
    charges, outages = [], {}
    for b in blocks:
        if pack == "cerc-2024":
            serial = b.day.toordinal() * 96 + b.number
            last, run = outages.get(b.entity, (None, 0))
            run = (run + 1 if last == serial - 1 else 1) if b.outage else 0
            outages[b.entity] = serial, run
            charges.append((cerc_2024(b, run), ZERO, ZERO))
        else:
            charges.append(cerc_2019(b, b.day) if pack == "cerc-2019" else wberc_2020(b))
    return charges


def after_gaming(b, base, disallowed, additional):
    """An order on gaming disallows its share of what the block would still receive."""
    left = max(base - disallowed + additional, ZERO)
    return base, disallowed + to(percent(b.gaming_percent or 0, left), 2), additional


def run_lengths(blocks, day):
    lengths, previous = [], None
    exempt = ("wind", "solar", "run-of-river", "infirm", "inter-regional", "embedded")
    for b in blocks:
        if b.kind in exempt or b.outage or abs(b.deviation) <= (0 if day < FIFTH_AMENDMENT else mw(20)):
            lengths.append(0)
        elif previous and previous.number == b.number - 1 and previous.long == b.long:
            lengths.append(lengths[-1] + 1)
        else:
            lengths.append(1)
        previous = b
    return lengths


def one_day(blocks, pack):
    """(violations, sign-change charge, daily-limit charge, total) for one entity's day, with no regional charge."""
    charges = price(blocks, pack)
    total = sum(base - disallowed + additional for base, disallowed, additional in charges)
    if pack == "cerc-2024":
        return 0, ZERO, ZERO, total
    day = blocks[0].day if pack == "cerc-2019" else date(2020, 12, 1)
    by_block = FIFTH_AMENDMENT <= day < date(2020, 12, 1)
    allowed = 12 if by_block else 6
    net = [base - disallowed for base, disallowed, _ in charges]
    hits = [n for n, run in zip(net, run_lengths(blocks, day), strict=True) if run > 1 and run % allowed == 1]
    sign = limit = ZERO
    if pack == "wberc-2020":
        allowance = percent(3 if blocks[0].buyer else 1, abs(sum(b.schedule for b in blocks)))
        if blocks[0].kind != "inter-regional" and sum(abs(b.deviation) for b in blocks) > allowance:
            limit = to(percent(20, abs(sum(base for base, _, _ in charges))), 2)
    elif by_block:
        sign = sum(to(percent(10, abs(n)), 2) for n in hits)
    else:
        shares = [20 if day < FIFTH_AMENDMENT else 3 if i < 5 else 5 if i < 10 else 10 for i in range(len(hits))]
        sign = to(percent(sum(shares), abs(sum(net))), 2)
    return len(hits), -sign, -limit, total - sign - limit


def read(path):
    numbers = ("frequency_hz", "schedule_mwh", "actual_mwh", "ancillary_mwh")
    numbers += ("normal_rate", "reference_rate", "day_ahead_price", "capacity_mwh")
    with open(path, newline="") as file:  # noqa: PTH123
        return [
            Block(
                *(row["entity"], row["class"], date.fromisoformat(row["date"]), int(row["block"])),
                *(Decimal(row[name]) if row[name] else None for name in numbers),
                row["outage"] == "true",
            )
            for row in csv.DictReader(file)
        ]


if __name__ == "__main__":
    given, out = read(sys.argv[1]), csv.writer(sys.stdout)
    for b, (base, less, more) in zip(given, price(given, sys.argv[2]), strict=True):
        out.writerow(
            [b.entity, b.day, b.number, b.schedule, b.actual, b.deviation * 1000, base, less, more, base - less + more]
        )
