"""The numbers and names that deviation rules are made of.

The bounds and decimals are those that the engine's integer columns hold exactly.
"""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field

MAX_SLICES = 100
MAX_CHARGE_PERCENT = 1000
NAME_PATTERN = r"^[a-z][a-z0-9-]{0,49}$"

Percent = Annotated[Decimal, Field(ge=0, le=100, decimal_places=2)]
ChargePercent = Annotated[Decimal, Field(ge=-MAX_CHARGE_PERCENT, le=MAX_CHARGE_PERCENT, decimal_places=2)]
Megawatts = Annotated[Decimal, Field(ge=0, le=200_000, decimal_places=3)]
Paise = Annotated[Decimal, Field(ge=0, le=100_000, decimal_places=3)]
Hertz = Annotated[Decimal, Field(ge=45, le=55, decimal_places=2)]
Blocks = Annotated[int, Field(ge=1, le=10_000)]
# The name of a class, treatment, table, set of limits or cap.
Name = Annotated[str, Field(pattern=NAME_PATTERN)]


def is_rising(values: Sequence[Any]) -> bool:
    return all(a < b for a, b in pairwise(values))
