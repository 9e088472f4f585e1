"""What a day is settled from: readings, schedules, frequency, prices and the regional and gaming orders."""

from dataclasses import replace

import polars as pl

from santulan.kinds.master import CLASS
from santulan.kinds.model import (
    BLOCK,
    DATE,
    ENTITY,
    KNOWN_ENTITY,
    KNOWN_METER,
    METER,
    Check,
    Field,
    Kind,
    energy,
    frequency,
    money,
    rate,
)

# A meter may report primary energy, so this is the block limit of 50,000 MWh.
MAX_READING_WH = 5 * 10**10
MAX_VOLTAGE_KV = 2000


def _metered(name: str, unit: str, *, required: bool) -> Field:
    return Field(f"{name}_{unit}", "number", f"{name}_milli{unit}", required, 3, 0, MAX_READING_WH)


def _register(name: str, unit: str) -> Field:
    return Field(f"{name}_{unit}", "number", f"{name}_milli{unit}", False, 3, -(10**14), 10**14)


READINGS = Kind(
    "readings",
    "A meter's blocks, as it reports them, before CT and PT",
    ("meter", "date", "block"),
    (
        METER,
        DATE,
        BLOCK,
        _metered("forward", "wh", required=True),
        _metered("reverse", "wh", required=True),
        _metered("forward", "varh", required=False),
        _metered("reverse", "varh", required=False),
        replace(frequency(required=False), zero_is_blank=True),  # A meter on a dead feeder records 0 Hz.
        Field("voltage_kv", "number", "voltage_v", places=3, high=MAX_VOLTAGE_KV),
        Field("estimated", "flag", default=False),
        Field("marks", "text"),
    ),
    refers=KNOWN_METER,
)

REGISTERS = Kind(
    "registers",
    "A meter's cumulative net registers at the midnight that starts a day",
    ("meter", "date"),
    (
        METER,
        DATE,
        _register("energy", "wh"),
        _register("reactive_high", "varh"),
        _register("reactive_low", "varh"),
    ),
    refers=KNOWN_METER,
    fills=True,
)

_SCHEDULE = energy("schedule", required=True, power="schedule_mw")
_ANCILLARY = replace(energy("ancillary", power="ancillary_mw"), default=0)
_CAPACITY = energy("capacity", signed=False, power="capacity_mw")
_OUTAGE = Field("outage", "flag", default=False)
_RATES = (rate("normal_rate"), rate("reference_rate"), rate("day_ahead_price"))

SCHEDULES = Kind(
    "schedules",
    "Each entity's schedule; the highest revision counts",
    ("entity", "date", "block", "revision"),
    (
        ENTITY,
        DATE,
        BLOCK,
        _SCHEDULE,
        Field("revision", "number", high=9999, default=0),
        _ANCILLARY,
        _CAPACITY,
        _OUTAGE,
    ),
    refers=KNOWN_ENTITY,
)

FREQUENCY = Kind(
    "frequency", "The grid's average frequency", ("date", "block"), (DATE, BLOCK, frequency(required=True))
)

_PRICES = (*_RATES, rate("real_time_price"), rate("ancillary_price"), rate("marginal_price"))
PRICES = Kind(
    "prices",
    "Rates and market prices; a blank block or entity means all",
    ("date", "block", "entity"),
    (DATE, Field("block", "block"), Field("entity", "name"), *_PRICES),
    (
        Check(
            "normal_rate",
            lambda: pl.all_horizontal(pl.col(price.column).is_null() for price in _PRICES),
            "the row has no price: fill one of " + ", ".join(price.header for price in _PRICES),
        ),
    ),
    refers=KNOWN_ENTITY,
    fills=True,
)

REGIONAL_SIGN_CHANGE = Kind(
    "regional-sign-change",
    "The regional account's sign-change charge on the state, by block",
    ("date", "block"),
    (DATE, BLOCK, money("charge"), energy("energy")),
)

REGIONAL_BILLS = Kind(
    "regional-bills",
    "The regional deviation bill on the state for a week, positive when the state receives",
    ("date",),
    (Field("week", "date", "date", True), Field("received_on", "date", required=True), money("amount", signed=True)),
    (Check("week", lambda: pl.col("date").dt.weekday() != 1, "is not a Monday: give the week's first day"),),
)

GAMING = Kind(
    "gaming",
    "The Commission's orders on gaming: the share of a block's receivable that is disallowed",
    ("entity", "date", "block"),
    (
        ENTITY,
        DATE,
        BLOCK,
        Field("order", "name", "gaming_order", required=True),
        Field("disallowed_percent", "number", "gaming_percent_e2", places=2, high=100, default=10_000),
    ),
    refers=KNOWN_ENTITY,
)

# What `santulan price` reads. It is never stored, and a blank input leaves the block unpriced.
PRICE_BLOCKS = Kind(
    "blocks",
    "Blocks to price",
    ("entity", "date", "block"),
    (
        ENTITY,
        CLASS,
        DATE,
        BLOCK,
        replace(frequency(required=False), headed=True),
        replace(_SCHEDULE, required=False, headed=True),
        replace(energy("actual", power="actual_mw"), headed=True),
        _ANCILLARY,
        *_RATES,
        _CAPACITY,
        _OUTAGE,
    ),
)

KINDS = (READINGS, REGISTERS, SCHEDULES, FREQUENCY, PRICES, REGIONAL_SIGN_CHANGE, REGIONAL_BILLS, GAMING)
