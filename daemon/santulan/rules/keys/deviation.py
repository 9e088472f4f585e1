"""The deviation, sign-change and reactive rules that a pack may hold, and the type of each."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from santulan.rules.keys.exceptions import BlockException
from santulan.rules.keys.quantities import (
    MAX_CHARGE_PERCENT,
    MAX_SLICES,
    Blocks,
    ChargePercent,
    Hertz,
    Megawatts,
    Name,
    Paise,
    Percent,
    is_rising,
)
from santulan.rules.keys.slabs import Band, Bands, PriceName
from santulan.rules.model import Shape

__all__ = [
    "MAX_CHARGE_PERCENT",
    "MAX_SLICES",
    "Band",
    "Blocks",
    "ChargePercent",
    "Hertz",
    "Megawatts",
    "Paise",
    "Percent",
]

# The built-in names. A pack may add classes, treatments, tables, limits and caps of its own.
EntityClass = Literal[
    "buyer",
    "buyer-re-rich",
    "buyer-super-re-rich",
    "seller",
    "seller-flat",
    "run-of-river",
    "waste",
    "solar",
    "wind",
    "storage",
    "infirm",
    "embedded",
    "inter-regional",
]
# Blocks that leave their class's treatment, where the pack has one for them.
Exceptional = Literal[
    "small-buyer",
    "outage",
    "zero-schedule",
    "unscheduled-injection",
    "doubled-drawal",
    "zero-capacity",
    "zero-capacity-injection",
    "start-up",
    "infirm-thermal",
    "infirm-storage",
]
LimitsName = Literal[
    "buyer", "small-buyer", "buyer-re-rich", "buyer-super-re-rich", "seller", "run-of-river", "waste", "solar", "wind"
]
TableName = Literal["buyer", "seller", "run-of-river", "waste", "solar", "wind", "trial-run"]
CapName = Literal["seller", "infirm-thermal", "infirm-storage"]

# As in `kinds.classes`: these are billed for pooling stations or share their charge, and have no deviation.
PARTY_CLASSES = ("agency", "pooled-generator")

Classes = tuple[Name, ...]


def _limits(values: tuple[Decimal, ...]) -> tuple[Decimal, ...]:
    if len(values) >= MAX_SLICES or not is_rising(values):
        raise ValueError(f"give at most {MAX_SLICES - 1} limits, each above the one before")
    return values


class Treatment(Shape):
    """How a class, or an exceptional block, is priced. With no `table` all of the deviation is at the plain rate.
    With a table and no `limits`, the whole deviation is in the first slab.

    - `rate`: a price, where `grid` is what `deviation.rate` names. `by-slab` leaves every rate to the table.
      `nil` is charged at nothing, and `uncharged` is outside the mechanism.
    - `limits_of`: what a limit's percentage is taken of. `despatch` is schedule plus ancillary.
    - `choose`: between a limit's percentage and its MW. `least` takes the lesser for each limit; `by-first` takes
      all the MW limits once the first percentage exceeds the first of them.
    """

    rate: Literal[PriceName, "by-slab", "nil", "uncharged"]
    cap: Name | None = None
    table: Name | None = None
    limits: Name | None = None
    limits_of: Literal["schedule", "despatch", "capacity"] = "schedule"
    choose: Literal["least", "by-first"] = "least"
    high_frequency: bool = False

    @model_validator(mode="after")
    def _sliced(self) -> Self:
        if self.limits and not self.table:
            raise ValueError("limits need a table, which prices each slice")
        if self.rate == "by-slab" and (self.cap or not self.table):
            raise ValueError("the rate by-slab needs a table, and cannot have a cap")
        return self


class NormalRate(Shape):
    """The normal rate from market prices. `mean` is that of the day-ahead, real-time and ancillary prices."""

    highest_of: Annotated[tuple[Literal["day-ahead", "real-time", "ancillary", "mean"], ...], Field(min_length=1)]
    cap_paise: Paise | None = None


class UnknownLaw(Shape):
    """Why some classes cannot be priced. With no `classes`, none can."""

    reason: str = Field(min_length=1)
    classes: Classes = ()


class FrequencyRate(Shape):
    """Two straight lines: from the ceiling down to the day's price, and from that down to zero."""

    ceiling_paise: Paise
    ceiling_hz: Hertz
    price_hz: Hertz
    zero_hz: Hertz

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.ceiling_hz < self.price_hz < self.zero_hz:
            raise ValueError("ceiling_hz, price_hz and zero_hz must rise in that order")
        return self


class EnergyRounding(Shape):
    """Under these treatments each slab is rounded before it is priced."""

    mwh_decimals: Annotated[int, Field(ge=0, le=6)]
    treatments: tuple[Name, ...]


class ViolationCharge(Shape):
    """`percent[i]` of the day's or the block's base is due for each violation from number `from_violation[i]`."""

    of: Literal["day", "block"]
    percent: tuple[Percent, ...]
    from_violation: tuple[Blocks, ...] = (1,)

    @model_validator(mode="after")
    def _paired(self) -> Self:
        starts = self.from_violation
        if len(starts) != len(self.percent) or starts[:1] != (1,) or not is_rising(starts):
            raise ValueError("from_violation must rise from 1, with one number for each percent")
        return self


class ReactiveRate(Shape):
    """Paise per kVArh on `since`, and what is added each year."""

    paise: Paise
    since: date
    yearly_rise_paise: Paise = Decimal(0)


class VoltageBand(Shape):
    """Percent of nominal voltage between which, inclusive, nothing is due."""

    low: Percent
    high: Annotated[Decimal, Field(ge=100, le=200, decimal_places=2)]


# The keys that end in a name: for each, its built-in names and the type of its value.
_NAMED: dict[str, tuple[Any, Any]] = {
    "deviation.treatment": (Literal[EntityClass, Exceptional], Treatment),
    "deviation.exceptions": (EntityClass, tuple[BlockException, ...]),
    "deviation.table": (TableName, Bands),
    "deviation.limit_percent": (LimitsName, Annotated[tuple[Percent, ...], AfterValidator(_limits)]),
    "deviation.limit_mw": (LimitsName, Annotated[tuple[Megawatts, ...], AfterValidator(_limits)]),
    "deviation.capacity_share": (Literal["solar", "wind"], Annotated[int, Field(ge=0, le=100)]),
    "deviation.cap_paise": (CapName, Paise),
}
FAMILIES = {prefix: kind for prefix, (_, kind) in _NAMED.items()}

KEYS: dict[str, Any] = {
    **{f"{prefix}.{name}": kind for prefix, (names, kind) in _NAMED.items() for name in get_args(names)},
    "deviation.refuse": tuple[UnknownLaw, ...],
    "deviation.cap_by_reference": bool,
    "deviation.limit_floor_mw": Megawatts,
    "deviation.rate": Literal["normal", "frequency"],
    "deviation.rate_decimals": Annotated[int, Field(ge=0, le=3)],
    "deviation.normal_rate_from_market": bool,
    "deviation.normal_rate": NormalRate,
    "deviation.day_ahead_for_reference": tuple[Name, ...],
    "deviation.frequency_rate": FrequencyRate,
    "deviation.price_cap_paise": Paise,
    "deviation.last_price_stands": bool,
    "deviation.last_block_price_stands": bool,
    "deviation.last_price_days": Annotated[int, Field(ge=0, le=366, strict=True)],
    "deviation.high_frequency.from_hz": Hertz,
    "deviation.high_frequency.price": Literal["day-average", "normal"],
    "deviation.high_frequency.cap_paise": Paise,
    "deviation.itemised": Classes,
    "deviation.energy_rounding": EnergyRounding,
    "deviation.small_buyer.below_mw": Megawatts,
    "deviation.small_buyer.at_threshold": bool,
    "deviation.outage.classes": Classes,
    "deviation.outage.blocks": Blocks,
    "deviation.infirm.plant": Literal["thermal", "storage", "solar", "wind", "other"],
    "deviation.storage.pumped": bool,
    "deviation.storage.pumped_charging_as": Literal["solar", "storage"],
    "deviation.daily_limit.buyer_percent": Percent,
    "deviation.daily_limit.seller_percent": Percent,
    "deviation.daily_limit.charge_percent": Percent,
    "deviation.daily_limit.exempt_classes": Classes,
    "pooling.share_by": Literal["actual", "capacity"],
    "pooling.reference_rate_by": Literal["capacity", "schedule"],
    "sign_change.allowed_blocks": Blocks,
    "sign_change.tolerance_mw": Megawatts,
    "sign_change.exempt_classes": Classes,
    "sign_change.outage_exempt": bool,
    "sign_change.method": Literal["percent", "regional-share"],
    "sign_change.charge": ViolationCharge,
    "reactive.form": Literal["payable-only", "two-way", "none"],
    "reactive.embedded_entities": bool,
    "reactive.band_percent": VoltageBand,
    "reactive.rate": ReactiveRate,
    "reactive.rise_month": Annotated[int, Field(ge=1, le=12)],
}
