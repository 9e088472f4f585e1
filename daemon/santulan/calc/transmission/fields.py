"""The kinds of figure that the tariff, wheeling and open-access files hold, with their bounds."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from santulan.blocks import FIRST_YEAR, LAST_YEAR
from santulan.kinds.transmission import MAX_MW
from santulan.rules.model import Shape

MAX_NAME = 100


def _not_zero(capacity: Decimal) -> Decimal:
    if capacity == 0:
        raise ValueError("is zero: give a figure above zero")
    return capacity


def _plain_name(name: str) -> str:
    if not name or name != name.strip() or not name.isprintable() or len(name) > MAX_NAME:
        raise ValueError(f"a name has 1 to {MAX_NAME} printable characters, with no space at either end")
    return name


def _written_date(value: object) -> object:
    if isinstance(value, int | Decimal):
        raise ValueError("is not a date: write it like 2025-04-01")
    return value


def _in_range(day: date) -> date:
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise ValueError(f"is not between the years {FIRST_YEAR} and {LAST_YEAR}")
    return day


Figure = Annotated[Decimal, Field(decimal_places=18)]
Name = Annotated[str, AfterValidator(_plain_name)]
Day = Annotated[date, BeforeValidator(_written_date), AfterValidator(_in_range)]
Mw = Annotated[Figure, Field(ge=0, le=MAX_MW)]
Capacity = Annotated[Mw, AfterValidator(_not_zero)]
Mu = Annotated[Figure, Field(ge=0, le=10**7)]
SomeMu = Annotated[Mu, AfterValidator(_not_zero)]
Crore = Annotated[Figure, Field(ge=0, le=10**6)]
SignedCrore = Annotated[Figure, Field(ge=-(10**6), le=10**6)]
Rupees = Annotated[Figure, Field(ge=0, le=10**9)]
Paise = Annotated[Figure, Field(ge=0, le=100_000)]
RupeesPerKwh = Annotated[Figure, Field(ge=0, le=1000)]
PowerFactor = Annotated[Figure, Field(ge=Decimal("0.1"), le=1)]


class Dated(Shape):
    """In force from `from` to `to`, both included."""

    model_config = ConfigDict(serialize_by_alias=True)

    first: Day | None = Field(None, alias="from")
    last: Day | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.first and self.last and self.last < self.first:
            raise ValueError("`to` is before `from`: correct the dates")
        return self

    def covers(self, day: date) -> bool:
        return (self.first or date.min) <= day <= (self.last or date.max)


class Filed(Dated):
    """A file that a site stores under its `from`. One that is `withdrawn` counts as never imported."""

    withdrawn: bool = False
