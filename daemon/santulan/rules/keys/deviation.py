"""The deviation, sign-change and reactive rules that a pack may hold, and the type of each."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from santulan.rules.model import Shape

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

MAX_SLICES = 4
MAX_CHARGE_PERCENT = 1000

# The bounds and decimals are those that the engine's integer columns hold exactly.
Percent = Annotated[Decimal, Field(ge=0, le=100, decimal_places=2)]
ChargePercent = Annotated[Decimal, Field(ge=-MAX_CHARGE_PERCENT, le=MAX_CHARGE_PERCENT, decimal_places=2)]
Megawatts = Annotated[Decimal, Field(ge=0, le=200_000, decimal_places=3)]
Paise = Annotated[Decimal, Field(ge=0, le=100_000, decimal_places=3)]
Hertz = Annotated[Decimal, Field(ge=45, le=55, decimal_places=2)]
Blocks = Annotated[int, Field(ge=1, le=10_000)]
Classes = tuple[EntityClass, ...]


def _rising(values: Sequence[Any]) -> bool:
    return all(a < b for a, b in pairwise(values))


def _limits(values: tuple[Decimal, ...]) -> tuple[Decimal, ...]:
    if len(values) >= MAX_SLICES or not _rising(values):
        raise ValueError(f"give at most {MAX_SLICES - 1} limits, each above the one before")
    return values


class Treatment(Shape):
    """How a class, or an exceptional block, is priced. With no `table` all of the deviation is at the plain rate.
    With a table and no `limits`, all of it is in the first slice.

    - `rate`: `grid` is what `deviation.rate` names; `nil` is charged at nothing; `uncharged` is outside the mechanism.
    - `limits_of`: what a limit's percentage is taken of. `despatch` is schedule plus ancillary.
    - `choose`: between a limit's percentage and its MW. `least` takes the lesser for each limit; `by-first` takes
      all the MW limits once the first percentage exceeds the first of them.
    """

    rate: Literal["grid", "reference", "nil", "uncharged"]
    cap: CapName | None = None
    table: TableName | None = None
    limits: LimitsName | None = None
    limits_of: Literal["schedule", "despatch", "capacity"] = "schedule"
    choose: Literal["least", "by-first"] = "least"
    high_frequency: bool = False

    @model_validator(mode="after")
    def _sliced(self) -> Self:
        if self.limits and not self.table:
            raise ValueError("limits need a table, which prices each slice")
        return self


class Band(Shape):
    """Percent of the rate for each slice, + receivable, from `from_hz` up to the next band.

    A step is added to the first slice for each 0.01 Hz above `from_hz`.
    """

    from_hz: Hertz | None = None
    long: Annotated[tuple[ChargePercent, ...], Field(min_length=1, max_length=MAX_SLICES)]
    short: Annotated[tuple[ChargePercent, ...], Field(min_length=1, max_length=MAX_SLICES)]
    long_step: ChargePercent = Decimal(0)
    short_step: ChargePercent = Decimal(0)


def _bands(bands: tuple[Band, ...]) -> tuple[Band, ...]:
    starts = [band.from_hz for band in bands]
    if not bands or starts[0] is not None or None in starts[1:] or not _rising(starts[1:]):
        raise ValueError("the first band has no from_hz, and each later band has a higher one than the band before")
    if len({len(side) for band in bands for side in (band.long, band.short)}) > 1:
        raise ValueError("every band needs the same number of slices, long and short")
    if any(band.long_step or band.short_step for band in (bands[0], bands[-1])):
        raise ValueError("the first and last bands are open-ended, so they cannot have a step")
    return bands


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
    """Under these treatments each slice is rounded before it is priced."""

    mwh_decimals: Annotated[int, Field(ge=0, le=6)]
    treatments: tuple[EntityClass | Exceptional, ...]


class ViolationCharge(Shape):
    """`percent[i]` of the day's or the block's base is due for each violation from number `from_violation[i]`."""

    of: Literal["day", "block"]
    percent: tuple[Percent, ...]
    from_violation: tuple[Blocks, ...] = (1,)

    @model_validator(mode="after")
    def _paired(self) -> Self:
        starts = self.from_violation
        if len(starts) != len(self.percent) or starts[:1] != (1,) or not _rising(starts):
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


def _each(prefix: str, names: Any, kind: Any) -> dict[str, Any]:
    return {f"deviation.{prefix}.{name}": kind for name in get_args(names)}


KEYS: dict[str, Any] = {
    **_each("treatment", EntityClass, Treatment),
    **_each("treatment", Exceptional, Treatment),
    **_each("table", TableName, Annotated[tuple[Band, ...], AfterValidator(_bands)]),
    **_each("limit_percent", LimitsName, Annotated[tuple[Percent, ...], AfterValidator(_limits)]),
    **_each("limit_mw", LimitsName, Annotated[tuple[Megawatts, ...], AfterValidator(_limits)]),
    **_each("capacity_share", Literal["solar", "wind"], Annotated[int, Field(ge=0, le=100)]),
    **_each("cap_paise", CapName, Paise),
    "deviation.cap_by_reference": bool,
    "deviation.limit_floor_mw": Megawatts,
    "deviation.rate": Literal["normal", "frequency"],
    "deviation.rate_decimals": Annotated[int, Field(ge=0, le=3)],
    "deviation.normal_rate_from_market": bool,
    "deviation.frequency_rate": FrequencyRate,
    "deviation.price_cap_paise": Paise,
    "deviation.last_price_stands": bool,
    "deviation.high_frequency.from_hz": Hertz,
    "deviation.high_frequency.cap_paise": Paise,
    "deviation.itemised": Classes,
    "deviation.energy_rounding": EnergyRounding,
    "deviation.small_buyer.below_mw": Megawatts,
    "deviation.small_buyer.at_threshold": bool,
    "deviation.outage.classes": Classes,
    "deviation.outage.blocks": Blocks,
    "deviation.infirm.plant": Literal["thermal", "storage", "other"],
    "deviation.storage.pumped": bool,
    "deviation.storage.pumped_charging_as": Literal["solar", "storage"],
    "deviation.daily_limit.buyer_percent": Percent,
    "deviation.daily_limit.seller_percent": Percent,
    "deviation.daily_limit.charge_percent": Percent,
    "sign_change.allowed_blocks": Blocks,
    "sign_change.tolerance_mw": Megawatts,
    "sign_change.exempt_classes": Classes,
    "sign_change.outage_exempt": bool,
    "sign_change.method": Literal["percent", "regional-share"],
    "sign_change.charge": ViolationCharge,
    "reactive.form": Literal["payable-only", "two-way"],
    "reactive.band_percent": VoltageBand,
    "reactive.rate": ReactiveRate,
    "reactive.rise_month": Annotated[int, Field(ge=1, le=12)],
}
