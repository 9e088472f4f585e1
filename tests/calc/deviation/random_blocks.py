"""Seeded blocks for the oracle, and the same blocks as the engine's frame."""

import random
from decimal import Decimal

import polars as pl

from santulan.kinds.inputs import PRICE_BLOCKS
from santulan.kinds.master import CLASSES
from tests.calc.deviation.oracle import Block

PLACES = {"frequency": 3, "schedule": 6, "actual": 6, "ancillary": 6}
PLACES |= {"normal_rate": 3, "reference_rate": 3, "day_ahead_price": 3, "capacity": 6}
STORED = ("frequency_millihz", "schedule_wh", "actual_wh", "ancillary_wh", "normal_rate_millipaise")
STORED += ("reference_rate_millipaise", "day_ahead_price_millipaise", "capacity_wh")


def frame(blocks, pack):
    columns = {
        "entity": [b.entity for b in blocks],
        "class": [b.kind for b in blocks],
        "date": [b.day for b in blocks],
        "block": [b.number for b in blocks],
        "outage": [b.outage for b in blocks],
    }
    for (name, places), stored in zip(PLACES.items(), STORED, strict=True):
        values = (getattr(b, name) for b in blocks)
        columns[stored] = [None if v is None else int(Decimal(v).scaleb(places)) for v in values]
    return pl.DataFrame(columns, schema_overrides=PRICE_BLOCKS.schema).with_columns(rules=pl.lit(pack))


def number(rng, low, high, places):
    return Decimal(rng.randint(int(low * 10**places), int(high * 10**places))).scaleb(-places)


def random_day(rng, entity, kind, day):
    """96 blocks, less a few gaps, whose deviation and outages come in runs."""
    size = rng.choice([5, 90, 110, 320, 1500, 5000])
    spread = rng.choice([size / 100, size / 4, 110])
    price, way, outage, blocks = number(rng, 0, 1000, 3), 1, False, []
    for block in range(1, 97):
        way = -way if rng.random() < 0.06 else way
        outage = rng.random() < (0.85 if outage else 0.02)
        schedule = rng.choices([1, 0, -1], [30, 1, 1])[0] * number(rng, size * 0.8, size * 1.1, 6)
        ancillary = number(rng, -5, 5, 6) if rng.random() < 0.2 else Decimal(0)
        actual = schedule + ancillary + way * number(rng, 0, spread, 6) * (rng.random() > 0.02)
        rates = number(rng, 0, 2000, 3), number(rng, 0, 1200, 3), price
        capacity = number(rng, size, size * 2, 6) * (rng.random() > 0.05)
        if rng.random() > 0.01:
            hertz = number(rng, 49.8, 50.14, 3)
            blocks.append(Block(entity, kind, day, block, hertz, schedule, actual, ancillary, *rates, capacity, outage))
    return blocks


def random_days(seed, days, each=2):
    """A list of blocks for each day of `each` entities of every class."""
    rng = random.Random(seed)
    return [random_day(rng, f"{kind} {n}", kind, day) for kind in CLASSES for n in range(each) for day in days]
