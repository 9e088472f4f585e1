"""Pooling stations: the agency that is billed for each, and the generators that share its charge."""

from decimal import Decimal

import polars as pl

from santulan.blocks import ZONE_NAME
from santulan.kinds.model import Check, Field, Kind


def _whole_days(column: str) -> Check:
    return Check(
        column,
        lambda: pl.col(column).dt.convert_time_zone(ZONE_NAME).dt.time() != pl.time(0),
        "has a time of day, but a pooling station changes only at midnight: give a date alone",
    )


_STATION = Field("station", "name", required=True)
_VALIDITY = (Field("valid_from", "from"), Field("valid_to", "until"))
_DATES = (
    Check("valid_to", lambda: pl.col("valid_to") < pl.col("valid_from"), "is before valid_from: correct the dates"),
    _whole_days("valid_from"),
    _whole_days("valid_to"),
)

POOLING_STATIONS = Kind(
    "pooling-stations",
    "The coordinating agency that is billed for each pooling station",
    ("station", "valid_from"),
    (_STATION, Field("agency", "name", required=True), *_VALIDITY),
    (
        *_DATES,
        Check("agency", lambda: pl.col("agency") == pl.col("station"), "is the station itself: leave this row out"),
    ),
    refers=(("station", "entities"), ("agency", "entities")),
)

POOLED_GENERATORS = Kind(
    "pooled-generators",
    "The generators that share a pooling station's charge",
    ("generator", "valid_from"),
    (
        Field("generator", "name", required=True),
        _STATION,
        Field("capacity_mw", "number", "capacity_kw", required=True, places=3, low=Decimal("0.001"), high=200_000),
        Field("point", "name"),
        *_VALIDITY,
    ),
    (
        *_DATES,
        Check("station", lambda: pl.col("generator") == pl.col("station"), "is the generator itself: correct one"),
    ),
    refers=(("generator", "entities"), ("station", "entities"), ("point", "points")),
)

KINDS = (POOLING_STATIONS, POOLED_GENERATORS)
