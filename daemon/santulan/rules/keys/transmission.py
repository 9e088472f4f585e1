"""The transmission rules that a pack may hold, and the type of each."""

from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from santulan.rules.model import Shape


def _short_of_all(percent: Decimal) -> Decimal:
    if percent >= 100:
        raise ValueError(f"a loss of {percent}% leaves no energy: give less than 100")
    return percent


Method = Literal["ncpd", "average-cpd-ncpd", "allotted"]
Portion = Annotated[Decimal, Field(ge=0, le=100, decimal_places=6)]
LossPercent = Annotated[Decimal, Field(ge=0, decimal_places=6), AfterValidator(_short_of_all)]


class ByCapacity(Shape):
    """Rupees per MW a day: `percent` of the yearly cost of a MW of base right, or of average capacity."""

    per: Literal["base-right", "average-capacity"]
    percent: Portion
    minimum_hours: int = Field(ge=0, le=24)


class ByEnergy(Shape):
    """Rupees per kWh: the yearly cost over the energy transmitted."""

    per: Literal["energy"]


class LossBand(Shape):
    low: Portion
    high: LossPercent

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be less than high")
        return self


class Margin(Shape):
    percent: Annotated[Portion, Field(gt=0)]
    left_out: tuple[Literal["liquid-fuel", "renewable", "over-drawal"], ...]


class PurchaseLoss(Shape):
    inter_state: LossPercent
    state: LossPercent


class Fall(Shape):
    to_percent: Portion
    years: int = Field(ge=1, le=50)


KEYS: dict[str, Any] = {
    "transmission.method": Method,
    "transmission.year_days": Annotated[int, Field(ge=360, le=366)],
    "transmission.approved_loss_percent": LossPercent,
    "transmission.plausible_loss_percent": LossBand,
    "transmission.peaks_ex_bus": bool,
    "transmission.short_term": Annotated[ByCapacity | ByEnergy, Field(discriminator="per")],
    "transmission.short_term_kept_percent": Portion,
    "transmission.short_term_credit": Literal["same-month", "held"],
    "transmission.excess_demand": Literal["short-term-rate", "none"],
    "transmission.pool_price": Literal["demand-weighted", "time-weighted"],
    "open_access.margin": Margin,
    "open_access.purchase_loss_percent": PurchaseLoss,
    "open_access.surcharge_fall": Fall,
    "open_access.billed_energy": Literal["schedule", "meter", "lesser"],
    "open_access.minimum_mw": Annotated[Decimal, Field(ge=0, le=10_000, decimal_places=3)],
    "balance.part_week": Literal["next-month"],
}
