"""What a distribution licensee's open-access file may say: its costs, tariffs, charges and customers."""

from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from santulan.blocks import Period
from santulan.calc.transmission.fields import (
    Capacity,
    Crore,
    Dated,
    Filed,
    Mu,
    Mw,
    Name,
    Paise,
    PowerFactor,
    Rupees,
    SomeMu,
)
from santulan.errors import Refusal
from santulan.rules.keys.transmission import LossPercent
from santulan.rules.model import Shape


def _financial_year(text: str) -> str:
    try:
        return Period.parse("year", text).label
    except Refusal as error:
        raise ValueError(str(error)) from None


class Purchase(Shape):
    """`measured` says where its energy and its price are taken: they are referred from there to the periphery."""

    mu: SomeMu
    paise: Paise
    kind: Literal["conventional", "liquid-fuel", "renewable", "over-drawal"] = "conventional"
    measured: Literal["periphery", "state", "inter-state"] = "periphery"


class Cost(Shape):
    """C. `adopted_paise` overrides what the purchases give, and `margin_mu` the size of the costliest part."""

    purchases: dict[Name, Purchase] = Field(default_factory=dict)
    periphery_mu: SomeMu | None = None
    margin_mu: SomeMu | None = None
    adopted_paise: Paise | None = None

    @model_validator(mode="after")
    def _given(self) -> Self:
        if not self.purchases and self.adopted_paise is None:
            raise ValueError("give purchases or adopted_paise")
        return self


class Voltage(Shape):
    loss_percent: LossPercent
    wheeling_paise: Paise


class Slab(Shape):
    """A row of a tariff schedule for a year. Charges by kVA or kVAh need the power factor."""

    sales_mu: Mu
    consumers: int | None = Field(None, ge=0, le=10**9)
    load_mw: Mw | None = None
    rs_per_month: Rupees | None = None
    rs_per_kw_month: Rupees | None = None
    rs_per_kva_month: Rupees | None = None
    paise_per_kwh: Paise | None = None
    paise_per_kvah: Paise | None = None
    power_factor: PowerFactor | None = None

    @model_validator(mode="after")
    def _chargeable(self) -> Self:
        needs = (
            ("rs_per_month", "consumers"),
            ("rs_per_kw_month", "load_mw"),
            ("rs_per_kva_month", "load_mw"),
            ("rs_per_kva_month", "power_factor"),
            ("paise_per_kvah", "power_factor"),
        )
        for rate, quantity in needs:
            if getattr(self, rate) is not None and getattr(self, quantity) is None:
                raise ValueError(f"{rate} needs {quantity}")
        if (self.paise_per_kwh is None) == (self.paise_per_kvah is None):
            raise ValueError("give one of paise_per_kwh and paise_per_kvah")
        return self


class Category(Shape):
    """T. `adopted_paise` overrides what the slabs, or the revenue and sales, give."""

    slabs: dict[Name, Slab] = Field(default_factory=dict)
    revenue_crore: Crore | None = None
    sales_mu: SomeMu | None = None
    adopted_paise: Paise | None = None
    temporary_paise: Paise | None = None

    @model_validator(mode="after")
    def _given(self) -> Self:
        if (self.revenue_crore is None) != (self.sales_mu is None) or (self.slabs and self.sales_mu):
            raise ValueError("give revenue_crore with sales_mu, or slabs, but not both")
        if self.slabs and not any(slab.sales_mu for slab in self.slabs.values()):
            raise ValueError("its slabs have no sales")
        if not self.slabs and self.sales_mu is None and self.adopted_paise is None:
            raise ValueError("give slabs, revenue_crore with sales_mu, or adopted_paise")
        return self


class Charges(Shape):
    """The rates of paragraph 15 that other orders fix, and who receives them."""

    transmission_licensee: Name
    despatch_centre: Name
    long_term_rs_per_mw_month: Rupees | None = None
    short_term_rs_per_mw_day: Rupees | None = None
    scheduling_rs_per_day: Rupees
    reactive_paise_per_kvarh: Paise


class Customer(Dated):
    category: Name
    voltage: Name
    capacity_mw: Capacity
    term: Literal["long", "short"] = "long"
    seller: Name
    energy_paise: Paise
    exempt: bool = False  # From the cross-subsidy surcharge, as a captive user is.
    additional_surcharge_paise: Paise = Decimal(0)
    metering_rs_per_month: Rupees = Decimal(0)
    other_rs_per_month: Rupees = Decimal(0)


class OpenAccessFile(Filed):
    licensee: Name
    rules: Name = "derc-2008"
    opening_year: Annotated[str, AfterValidator(_financial_year)] | None = None
    cost: Cost
    voltages: Annotated[dict[Name, Voltage], Field(min_length=1)]
    categories: Annotated[dict[Name, Category], Field(min_length=1)]
    charges: Charges | None = None
    customers: dict[Name, Customer] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _billable(self) -> Self:
        for name, customer in self.customers.items():
            for what, given, known in (
                ("voltage level", customer.voltage, self.voltages),
                ("category", customer.category, self.categories),
            ):
                if given not in known:
                    raise ValueError(f"customers.{name}: there is no {what} {given}: the file has {', '.join(known)}")
            rate = "long_term_rs_per_mw_month" if customer.term == "long" else "short_term_rs_per_mw_day"
            if getattr(self.charges, rate, None) is None:
                raise ValueError(f"customers.{name}: its bill needs {rate} under [charges]")
            if name == self.licensee:
                raise ValueError(f"customers.{name}: is the licensee itself: correct the name")
        return self
