"""Master data: entities, points and meters. Each row is dated; a later `valid_from` ends the row before it."""

from decimal import Decimal

import polars as pl

from santulan.kinds.classes import PARTY_CLASSES
from santulan.kinds.model import ENTITY, METER, Check, Field, Kind
from santulan.kinds.protocols import DRIVERS, PROTOCOLS, MeterProtocol

GRID, ISTS = "GRID", "ISTS"
NOBODY = "NONE"  # Both ends of a point that is only measured, for use in formulae.
SYSTEMS = (GRID, ISTS, NOBODY)

BUYERS = ("buyer", "buyer-re-rich", "buyer-super-re-rich")
SELLERS = ("seller", "seller-flat", "run-of-river", "waste", "solar", "wind", "storage", "infirm", "embedded")
CLASSES = (*BUYERS, *SELLERS, "inter-regional")
ROLES = ("main", "check", "standby")
RATIO_PLACES = 7
LOSS_PLACES = 4

CLASS = Field("class", "choice", required=True, choices=(*CLASSES, *PARTY_CLASSES))
_VALIDITY = (Field("valid_from", "from"), Field("valid_to", "until"))
_ORDERED = Check(
    "valid_to", lambda: pl.col("valid_to") < pl.col("valid_from"), "is before valid_from: correct the dates"
)


def _ratio(name: str) -> Field:
    return Field(name, "number", f"{name}_e7", False, RATIO_PLACES, Decimal("1e-7"), 100_000, default=10**RATIO_PLACES)


def _whole_days(column: str) -> Check:
    return Check(
        column,
        lambda: pl.col(column).dt.convert_time_zone("Asia/Kolkata").dt.time() != pl.time(0),
        "has a time of day, but an entity's class changes only at midnight: give a date alone",
    )


def _needs_address(protocol: MeterProtocol) -> Check:
    return Check(
        "address",
        lambda: (pl.col("driver") == protocol.name) & pl.col("address").is_null(),
        f"is blank, but a {protocol.title} meter needs one, such as {protocol.example_address}",
    )


ENTITIES = Kind(
    "entities",
    "Buyers and sellers, with their class and rule pack",
    ("entity", "valid_from"),
    (ENTITY, CLASS, Field("rules", "name", required=True), Field("name", "text"), *_VALIDITY),
    (
        _ORDERED,
        _whole_days("valid_from"),
        _whole_days("valid_to"),
        Check("entity", lambda: pl.col("entity").is_in(SYSTEMS), "is a reserved name: choose another"),
    ),
)

POINTS = Kind(
    "points",
    "Places where energy crosses from one party to another",
    ("point", "valid_from"),
    (
        Field("point", "name", required=True),
        Field("from", "name", "from_party", required=True),
        Field("to", "name", "to_party", required=True),
        Field("nominal_kv", "number", "nominal_v", places=3, low=Decimal("0.1"), high=1200),
        Field("capacity_mw", "number", "capacity_kw", places=3, low=Decimal("0.001"), high=200_000),
        Field("formula", "text"),
        *_VALIDITY,
    ),
    (
        _ORDERED,
        Check(
            "to",
            lambda: (pl.col("from_party") == pl.col("to_party")) & (pl.col("to_party") != NOBODY),
            "is the same as from: a point lies between two parties",
        ),
        Check(
            "to",
            lambda: (pl.col("from_party") == NOBODY) != (pl.col("to_party") == NOBODY),
            f"{NOBODY} goes at both ends of a point, or at neither",
        ),
    ),
)

METERS = Kind(
    "meters",
    "Meters, the point that each serves, and how it is read",
    ("meter", "valid_from"),
    (
        METER,
        Field("point", "name", required=True),
        Field("role", "choice", required=True, choices=ROLES),
        _ratio("ct_ratio"),
        _ratio("pt_ratio"),
        Field("polarity", "number", low=-1, high=1, default=1),
        Field("driver", "choice", choices=(*DRIVERS, "file"), default="file"),
        Field("address", "text"),
        Field("unit", "number", high=16_381),
        Field("profile", "name"),
        Field("serial", "name"),
        Field("collector", "name"),
        Field("loss_percent", "number", "loss_percent_e4", places=LOSS_PLACES, low=-20, high=20),
        Field("frequency_reference", "flag", default=False),
        Field("frequency_code", "choice", choices=("0.01", "0.02")),
        *_VALIDITY,
        Field("record_minutes", "number", high=1440, default=15),
    ),
    (
        _ORDERED,
        Check("polarity", lambda: pl.col("polarity") == 0, "must be 1 or -1"),
        Check(
            "record_minutes",
            lambda: ~pl.col("record_minutes").is_in([5, 15]),
            "must be 5 or 15: records of another length cannot make 15-minute blocks",
        ),
        *(_needs_address(protocol) for protocol in PROTOCOLS if protocol.polled),
    ),
    refers=(("point", "points"),),
)

KINDS = (ENTITIES, POINTS, METERS)
