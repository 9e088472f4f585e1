"""The worked examples that a pack keeps beside its rules, for `santulan rules check`."""

import datetime
from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from santulan.rules.shape import Shape

_Mwh = Annotated[Decimal, Field(ge=-50_000, le=50_000, decimal_places=6)]
_Paise = Annotated[Decimal, Field(ge=0, le=100_000, decimal_places=3)]
_Rupees = Annotated[Decimal, Field(ge=-(10**13), le=10**13, decimal_places=2)]


class BlockExample(Shape):
    """One block, under the column names of `santulan price`. It comes to `total_rs`, or else it is `refused`."""

    about: str = Field(min_length=1)
    entity: str = "EXAMPLE"
    entity_class: str = Field(alias="class")
    date: datetime.date
    frequency_hz: Annotated[Decimal, Field(ge=45, le=55, decimal_places=3)] | None = None
    schedule_mwh: _Mwh
    actual_mwh: _Mwh
    ancillary_mwh: _Mwh | None = None
    capacity_mwh: _Mwh | None = None
    outage: bool = False
    normal_rate: _Paise | None = None
    reference_rate: _Paise | None = None
    day_ahead_price: _Paise | None = None
    real_time_price: _Paise | None = None
    ancillary_price: _Paise | None = None
    total_rs: _Rupees | None = None
    refused: bool = False

    @model_validator(mode="after")
    def _has_one_outcome(self) -> Self:
        if self.refused == (self.total_rs is not None):
            raise ValueError("give either `total_rs` or `refused = true`")
        return self


class DayExample(BlockExample):
    """So many equal blocks in a row. `total_rs` includes the charges for sign change and for the daily limit."""

    blocks: int = Field(ge=1, le=96)


class PaymentExample(Shape):
    """One bill that is paid in full on one day, with no holidays but the pack's weekly days off."""

    about: str = Field(min_length=1)
    entity: str = "EXAMPLE"
    billed_on: Annotated[datetime.date, Field(le=datetime.date(9000, 1, 1))]
    amount_rs: Annotated[_Rupees, Field(gt=0)]
    paid_on: Annotated[datetime.date, Field(le=datetime.date(9000, 1, 1))]
    due_on: datetime.date
    interest_rs: _Rupees


class Examples(Shape):
    block: tuple[BlockExample, ...] = ()
    day: tuple[DayExample, ...] = ()
    payment: tuple[PaymentExample, ...] = ()
