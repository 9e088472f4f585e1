"""The availability rules that a pack may hold, and the type of each."""

from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from santulan.blocks import BLOCKS_PER_DAY
from santulan.rules.keys.deviation import Hertz, Percent
from santulan.rules.model import Shape

Block = Annotated[int, Field(ge=1, le=BLOCKS_PER_DAY)]
Rupees = Annotated[Decimal, Field(ge=0, le=10**9, decimal_places=2)]


class Hours(Shape):
    """Both blocks are included."""

    first_block: Block
    last_block: Block

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_block < self.first_block:
            raise ValueError("last_block is before first_block")
        return self


class Penalty(Shape):
    """For each mis-declared block: a sum, plus a rate on the capacity that was not shown."""

    rs_per_block: Rupees = Decimal(0)
    rs_per_mwh_short: Rupees = Decimal(0)


KEYS: dict[str, Any] = {
    "availability.misdeclaration": Literal["least-ratio"],
    "availability.demonstration_tolerance_percent": Percent,
    "availability.high_frequency_hz": Hertz,
    "availability.high_frequency_escapes_scaling": bool,
    "availability.fully_scheduled": Literal["declared", "generated"],
    "availability.penalty": Penalty,
    "availability.evening": Hours,
    "availability.achieved_tolerance_percent": Percent,
    "availability.paf": Literal["ex-bus", "installed"],
    "availability.plf": Literal["implemented", "generated"],
    "availability.reliability_index": Literal["scheduled-blocks", "all-blocks"],
}
