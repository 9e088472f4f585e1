"""A seeded, valid week of a buyer, a thermal station and a solar plant, as rows that a test may spoil and import."""

import math
import random

from santulan.blocks import DAY
from tests.support.desk import blocks, week

WEEK = week("2025-07-28")
WEDNESDAY = WEEK.days[2]
CLASSES = {"TOWN": "buyer", "COAL": "seller", "SUN": "solar"}
CAPACITY_MW = {"TOWN": 200, "COAL": 420, "SUN": 50}


def scheduled_mwh(entity, day, block):
    hour = (block - 0.5) / 4
    level = 1 + 0.03 * math.sin(day.toordinal())
    if entity == "SUN":
        return max(0, 10 * level * math.sin(math.pi * (hour - 6) / 12))
    return level * (30 if entity == "TOWN" else 75) * (1 + 0.2 * math.sin(math.pi * (hour - 12) / 12))


def metered_mwh(entity, day, block):
    """Within 3% of the schedule. The solar plant has its day's cloud too, of up to 20% either way."""
    cloud = random.Random(f"cloud {day}").uniform(0.8, 1.2) if entity == "SUN" else 1
    return scheduled_mwh(entity, day, block) * cloud * random.Random(f"{entity} {day} {block}").uniform(0.97, 1.03)


def valid_rows(period=WEEK, *, capacities=False, check_meters=False):
    """Rows by kind of file. With CT 500 and PT 2000, one Wh on a meter is one MWh."""
    roles = ["main", "check"] if check_meters else ["main"]
    ends = {name: ("GRID", name) if kind == "buyer" else (name, "GRID") for name, kind in CLASSES.items()}
    every = [(name, day, block) for name in CLASSES for day, block in blocks(period)]
    return {
        "entities": [{"entity": name, "class": kind, "rules": "cerc-2024"} for name, kind in CLASSES.items()],
        "points": [
            {"point": name, "from": start, "to": end, "capacity_mw": CAPACITY_MW[name] if capacities else None}
            for name, (start, end) in ends.items()
        ],
        "meters": [
            {"meter": f"{name}-{role}", "point": name, "role": role, "ct_ratio": 500, "pt_ratio": 2000, "polarity": 1}
            for name in CLASSES
            for role in roles
        ],
        "readings": [
            {"meter": f"{e}-{role}", "date": d, "block": b, "forward_wh": metered_mwh(e, d, b), "reverse_wh": 0}
            for e, d, b in every
            for role in roles
        ],
        "schedules": [
            {"entity": e, "date": d, "block": b, "schedule_mwh": scheduled_mwh(e, d, b)}
            | {"capacity_mwh": 12.5 if e == "SUN" else None}
            for e, d, b in every
        ],
        "frequency": [{"date": day, "block": block, "frequency_hz": 50} for day, block in blocks(period)],
        "prices": [{"date": day, "normal_rate": 420 + day.day, "reference_rate": 280} for day in period.days],
        "regional-bills": [{"week": period.first, "received_on": period.last + 4 * DAY, "amount_rs": -100000}],
    }


def load_rows(desk, rows, **options):
    def cell(value):
        return "" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value)

    for kind, each in rows.items():
        desk.load(kind, ",".join(each[0]), *(",".join(map(cell, row.values())) for row in each), **options)
