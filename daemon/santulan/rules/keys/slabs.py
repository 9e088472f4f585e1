"""A table of charges: for each band of frequency, the rate of each slab of the deviation. + is receivable."""

from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from santulan.rules.keys.quantities import MAX_SLICES, ChargePercent, Hertz, is_rising
from santulan.rules.model import Shape

# `grid` is the rate that `deviation.rate` names.
PriceName = Literal["grid", "normal", "reference", "day-ahead", "real-time"]


class Term(Shape):
    """A percentage of a price, or fixed paise per kWh. With no `of`, the price is the treatment's own rate."""

    percent: ChargePercent | None = None
    of: PriceName | None = None
    paise: Annotated[Decimal, Field(ge=-100_000, le=100_000, decimal_places=3)] | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.percent is None) == (self.paise is None) or (self.of and self.percent is None):
            raise ValueError("give either `percent`, with the price that it is `of`, or `paise`")
        return self

    @property
    def figure(self) -> Decimal:
        return self.percent or self.paise or Decimal(0)


class TwoTerms(Shape):
    """The greater of two rates, by size, or their sum."""

    greater: tuple[Term, Term] | None = None
    sum: tuple[Term, Term] | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.greater is None) == (self.sum is None):
            raise ValueError("give either `greater` or `sum`")
        if self.greater and self.greater[0].figure * self.greater[1].figure < 0:
            raise ValueError("both rates under `greater` must be payable (-), or both receivable (+)")
        return self


def _form(value: Any) -> str:
    if isinstance(value, dict):
        return "two rates" if value.keys() & {"greater", "sum"} else "rate"
    return "two rates" if isinstance(value, TwoTerms) else "rate" if isinstance(value, Term) else "percent"


# A bare number is a percentage of the treatment's own rate.
SlabRate = Annotated[
    Annotated[ChargePercent, Tag("percent")] | Annotated[Term, Tag("rate")] | Annotated[TwoTerms, Tag("two rates")],
    Discriminator(_form),
]


def terms_of(rate: SlabRate) -> tuple[Term, ...]:
    if isinstance(rate, TwoTerms):
        return rate.greater or rate.sum or ()
    return (rate if isinstance(rate, Term) else Term.model_construct(percent=rate),)


class Band(Shape):
    """The rate of each slab from `from_hz` up to the next band. `long` is under-drawal or over-injection.

    A step is added to the first slab's percentage for each 0.01 Hz above `from_hz`.
    """

    from_hz: Hertz | None = None
    long: Annotated[tuple[SlabRate, ...], Field(min_length=1, max_length=MAX_SLICES)]
    short: Annotated[tuple[SlabRate, ...], Field(min_length=1, max_length=MAX_SLICES)]
    long_step: ChargePercent = Decimal(0)
    short_step: ChargePercent = Decimal(0)

    @model_validator(mode="after")
    def _steps_a_percentage(self) -> Self:
        for step, first in ((self.long_step, self.long[0]), (self.short_step, self.short[0])):
            if step and not isinstance(first, Decimal):
                raise ValueError("a step needs a bare percentage in the first slab")
        return self


def _check_bands(bands: tuple[Band, ...]) -> tuple[Band, ...]:
    starts = [band.from_hz for band in bands]
    if not bands or starts[0] is not None or None in starts[1:] or not is_rising(starts[1:]):
        raise ValueError("the first band has no from_hz, and each later band has a higher one than the band before")
    if len({len(side) for band in bands for side in (band.long, band.short)}) > 1:
        raise ValueError("every band needs the same number of slices, long and short")
    if any(band.long_step or band.short_step for band in (bands[0], bands[-1])):
        raise ValueError("the first and last bands are open-ended, so they cannot have a step")
    return bands


Bands = Annotated[tuple[Band, ...], AfterValidator(_check_bands)]
