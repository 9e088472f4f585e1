"""Inputs of Table A and the monthly energy account."""

from decimal import Decimal

from santulan.kinds.master import METERS
from santulan.kinds.model import BLOCK, DATE, ENTITY, KNOWN_ENTITY, Field, Kind, energy, money

# These rows are dated as master data is.
_VALIDITY = [field for field in METERS.fields if field.type in ("from", "until")]
_ORDERED = [check for check in METERS.checks if check.header == "valid_to"]
# A declaration makes its entity a station in that month's account, and cannot be withdrawn.
_KNOWN_STATION = (("entity", "stations"),)

STATIONS = Kind(
    "stations",
    "Generating stations on a two-part tariff, embedded ones too, with their rating",
    ("entity", "valid_from"),
    (
        ENTITY,
        Field("installed_mw", "number", "installed_kw", True, 3, Decimal("0.001"), 200_000),
        Field("auxiliary_percent", "number", "auxiliary_percent_e2", True, 2, 0, 50),
        *_VALIDITY,
    ),
    _ORDERED,
    refers=KNOWN_ENTITY,
)

DECLARATIONS = Kind(
    "declarations",
    "A station's actual and notional declared capacity; a blank block means all, and the highest revision counts",
    ("entity", "date", "block", "revision"),
    (
        ENTITY,
        DATE,
        Field("block", "block"),
        energy("declared", required=True, signed=False, power="declared_mw"),
        energy("notional", signed=False, power="notional_mw"),
        Field("revision", "number", high=9999, default=0),
    ),
    refers=_KNOWN_STATION,
)

DEMONSTRATIONS = Kind(
    "demonstrations",
    "The capacity that a station showed in each block in which it was asked to prove a declaration",
    ("entity", "date", "block", "declaration"),
    (
        ENTITY,
        DATE,
        BLOCK,
        Field("declaration", "choice", choices=("actual", "notional"), default="actual"),
        energy("demonstrated", required=True, signed=False, power="demonstrated_mw"),
        money("penalty", required=False),
    ),
    refers=_KNOWN_STATION,
    fills=True,
)

COAL_STOCKS = Kind(
    "coal-stocks",
    "The coal stock that a station declares for a day, shown under Table A",
    ("entity", "date"),
    (ENTITY, DATE, Field("stock_mt", "number", "stock_kg", True, 3, 0, 10**8)),
    refers=KNOWN_ENTITY,
)

CROSS_SUBSIDY = Kind(
    "cross-subsidy",
    "Entities that are liable to the cross-subsidy surcharge, and on what share of their schedule",
    ("entity", "valid_from"),
    (ENTITY, Field("liable_percent", "number", "liable_percent_e2", True, 2, 0, 100), *_VALIDITY),
    _ORDERED,
    refers=KNOWN_ENTITY,
)

KINDS = (STATIONS, DECLARATIONS, DEMONSTRATIONS, COAL_STOCKS, CROSS_SUBSIDY)
