"""Inputs of the transmission accounts."""

from decimal import Decimal

import polars as pl

from santulan.kinds.model import BLOCK, DATE, ENTITY, KNOWN_ENTITY, Check, Field, Kind

MAX_MW = 200_000
MAX_MONTH_MWH = MAX_MW * 24 * 31


def _energy(name: str, *, required: bool = False, signed: bool = False, default: int | None = None) -> Field:
    low = -MAX_MONTH_MWH if signed else 0
    return Field(f"{name}_mwh", "number", f"{name}_wh", required, 6, low, MAX_MONTH_MWH, default=default)


# These two come as TOML files, and each is stored whole.
_DOCUMENT = (Field("from", "from", "valid_from", True), Field("document", "text", required=True))
TARIFF = Kind("tariff", "A transmission tariff (TOML), in force from its date", ("valid_from",), _DOCUMENT)
OPEN_ACCESS = Kind(
    "open-access",
    "A distribution licensee's open-access charges and customers (TOML), in force from its date",
    ("licensee", "valid_from"),
    (Field("licensee", "name", required=True), *_DOCUMENT),
)

CONTRACTED_ENERGY = Kind(
    "contracted-energy",
    "Each buyer's contracted energy for a month, ex-bus, and the part of its drawal that bears no loss",
    ("entity", "date"),
    (
        ENTITY,
        Field("month", "date", "date", True),
        _energy("contracted"),
        _energy("exempt", default=0),
        Field("in_pool", "flag", default=True),
    ),
    (
        Check(
            "contracted_mwh",
            lambda: pl.col("in_pool") & pl.col("contracted_wh").is_null(),
            "is blank: give the energy, or write no under in_pool",
        ),
    ),
    refers=KNOWN_ENTITY,
)

REGIONAL_ENERGY = Kind(
    "regional-energy",
    "The regional account's net import into the state, for a week or a part of one",
    ("date",),
    (DATE, Field("days", "number", low=1, high=7, default=7), _energy("import", required=True, signed=True)),
)

SHORT_TERM_USE = Kind(
    "short-term-use",
    "Short-term reservations of the transmission system, by day",
    ("customer", "date", "reference"),
    (
        Field("customer", "name", required=True),
        DATE,
        Field("reference", "name"),
        Field("reserved_mw", "number", "reserved_kw", True, 3, Decimal("0.001"), MAX_MW),
        Field("hours", "number", "hours_e2", places=2, low=Decimal("0.01"), high=24, default=2400),
        _energy("energy"),
        Field("withdrawn", "flag", default=False),
    ),
)

# What `calc pool` and `calc day-ahead` read. They are never stored.
POOL_USERS = Kind(
    "pool",
    "A month's drawal and contracted energy",
    ("entity",),
    (
        ENTITY,
        _energy("drawal", required=True, signed=True),
        _energy("contracted", required=True),
        _energy("exempt", default=0),
    ),
    (
        Check(
            "entity",
            lambda: pl.col("entity").str.contains(r"(?i)^(grand |sub-? ?)?totals?:?$"),
            "is a row of totals, not a user: take it out",
        ),
    ),
)
FORECASTS = Kind(
    "forecasts",
    "Day-ahead forecasts of drawal",
    ("entity", "date", "block"),
    (ENTITY, DATE, BLOCK, Field("forecast_mw", "number", "forecast_kw", True, 3, 0, MAX_MW)),
)

KINDS = (TARIFF, OPEN_ACCESS, CONTRACTED_ENERGY, REGIONAL_ENERGY, SHORT_TERM_USE)
