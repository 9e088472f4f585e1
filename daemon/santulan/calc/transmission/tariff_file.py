"""What a transmission tariff file may say: the licensees' revenue requirements and the users' demands."""

from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from santulan.calc.transmission.fields import (
    Capacity,
    Crore,
    Day,
    Figure,
    Filed,
    Mw,
    Name,
    PowerFactor,
    SignedCrore,
    SomeMu,
)
from santulan.rules.keys.transmission import LossPercent, Method
from santulan.rules.model import Shape

Months = Annotated[list[Mw], Field(min_length=1, max_length=12)]
Growth = Annotated[Figure, Field(gt=-100, le=100)]


class User(Shape):
    """A long-term user. Each list of peaks has a figure for each month that the user was in operation."""

    ncpd_mw: Months | None = None
    cpd_mw: Months | None = None
    ncpd_mva: Months | None = None
    cpd_mva: Months | None = None
    mean_mw: Months | None = None  # The mean of the two peaks, where only that is published.
    power_factor: PowerFactor | None = None
    at_periphery: bool = False
    allotted_mw: Capacity | None = None
    approved_mw: Capacity | None = None
    growth_percent: Annotated[tuple[Growth, ...], Field(max_length=10)] = ()
    exempt: bool = False
    contracted_mw: Capacity | None = None
    joins: Day | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.ncpd_mw and self.ncpd_mva) or (self.cpd_mw and self.cpd_mva):
            raise ValueError("gives a peak in both MW and MVA: keep one")
        if bool(self.ncpd_mva or self.cpd_mva) != bool(self.power_factor):
            raise ValueError("peaks in MVA and power_factor go together: give both, or neither")
        if self.mean_mw and (self.ncpd_mw or self.ncpd_mva or self.cpd_mw or self.cpd_mva):
            raise ValueError("gives mean_mw beside the peaks that it is the mean of: keep one")
        if self.allotted_mw and self.approved_mw:
            raise ValueError("gives both allotted_mw and approved_mw: keep one")
        own, coincident = self.ncpd_mw or self.ncpd_mva, self.cpd_mw or self.cpd_mva
        if own and coincident and len(own) != len(coincident):
            raise ValueError(f"has {len(own)} non-coincident peaks but {len(coincident)} coincident: give one a month")
        if bool(self.ncpd_mw) == bool(self.cpd_mw):  # In one unit.
            for month, (highest, at_peak) in enumerate(zip(own or (), coincident or (), strict=False), 1):
                if at_peak > highest:
                    raise ValueError(f"in month {month} its coincident peak is above its own, {highest}: correct one")
        if not (own or self.mean_mw or self.allotted_mw or self.approved_mw or self.exempt):
            raise ValueError("has no capacity: give ncpd_mw, mean_mw, allotted_mw, approved_mw or exempt = true")
        return self


class TariffFile(Filed):
    rules: Name | None = None
    method: Method | None = None
    revenue_requirement_crore: Annotated[dict[Name, Crore], Field(min_length=1)]
    past_gap_crore: dict[Name, SignedCrore] = Field(default_factory=dict)
    short_term_revenue_crore: Crore = Decimal(0)
    energy_mu: SomeMu | None = None
    average_capacity_mw: Capacity | None = None
    loss_percent: LossPercent | None = None
    additional_charge_percent: Annotated[Figure, Field(ge=0, le=1000)] | None = None
    users: Annotated[dict[Name, User], Field(min_length=1)]

    @model_validator(mode="after")
    def _recoverable(self) -> Self:
        for licensee, gap in self.past_gap_crore.items():
            if licensee not in self.revenue_requirement_crore:
                raise ValueError(f"past_gap_crore.{licensee}: is not under revenue_requirement_crore: correct the name")
            if self.revenue_requirement_crore[licensee] + gap < 0:
                raise ValueError(f"past_gap_crore.{licensee}: the surplus is more than its revenue requirement")
        whole = sum(self.revenue_requirement_crore.values()) + sum(self.past_gap_crore.values())
        if whole <= self.short_term_revenue_crore:
            raise ValueError("revenue_requirement_crore: leaves nothing to recover: check the figures")
        return self
