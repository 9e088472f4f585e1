"""How a kind of input is declared: its columns in a file, and the same columns in frames and in SQL."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import polars as pl

FieldType = Literal["name", "text", "choice", "date", "block", "from", "until", "number", "flag"]

_DTYPES: dict[FieldType, pl.DataType] = {
    "name": pl.String(),
    "text": pl.String(),
    "choice": pl.String(),
    "date": pl.Date(),
    "block": pl.Int16(),
    "from": pl.Datetime("us", "UTC"),
    "until": pl.Datetime("us", "UTC"),
    "number": pl.Int64(),
    "flag": pl.Boolean(),
}


@dataclass(frozen=True)
class Field:
    """One column.

    - `name`: an identifier of at most 100 characters, without control characters.
    - `from`, `until`: a date, or a date and an Indian time on a block boundary. A bare `until` date is
      inclusive, so it is held as the following midnight.
    - `number`: held as an integer scaled by 10 ** `places`. More decimals are refused, unless `floor` says to
      drop them. `low` and `high` are inclusive, in the file's unit.

    `stored` is the column's name in frames and SQL, where it differs from `header`. `default` is the held value
    of a blank cell. `power` names another header that gives this MWh column as average MW. `headed` means that
    a file must have the column, though its cells may be blank. With `zero_is_blank`, a figure of 0 means
    that there is no value.
    """

    header: str
    type: FieldType
    stored: str = ""
    required: bool = False
    places: int = 0
    low: int | Decimal = 0
    high: int | Decimal = 10**9
    floor: bool = False
    choices: Sequence[str] = ()
    default: int | str | bool | None = None
    power: str = ""
    headed: bool = False
    zero_is_blank: bool = False

    @property
    def column(self) -> str:
        return self.stored or self.header

    @property
    def dtype(self) -> pl.DataType:
        return _DTYPES[self.type]


@dataclass(frozen=True)
class Check:
    """A rule across the cells of one row: rows where `broken` is true are invalid."""

    header: str
    broken: Callable[[], pl.Expr]
    cause: str


@dataclass(frozen=True)
class Kind:
    """A kind of input. Rows with the same `key` (stored names) speak of the same thing.

    `fills` lets a later row add values that the row in force left blank, without being a conflict.
    `refers` maps a stored column to the kind in which its value must already be stored.
    """

    name: str
    about: str
    key: Sequence[str]
    fields: Sequence[Field]
    checks: Sequence[Check] = ()
    refers: Sequence[tuple[str, str]] = ()
    fills: bool = False

    @property
    def table(self) -> str:
        return self.name.replace("-", "_")

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return {field.column: field.dtype for field in self.fields}

    @property
    def values(self) -> list[str]:
        return [field.column for field in self.fields if field.column not in self.key]


ENTITY = Field("entity", "name", required=True)
METER = Field("meter", "name", required=True)
DATE = Field("date", "date", required=True)
BLOCK = Field("block", "block", required=True)
KNOWN_ENTITY = (("entity", "entities"),)
KNOWN_METER = (("meter", "meters"),)

# 50,000 MWh a block is 200,000 MW. The pricing engine's 128-bit products rely on these bounds.
MAX_BLOCK_MWH = 50_000
MAX_RATE_PAISE = 100_000


def energy(name: str, *, required: bool = False, signed: bool = True, power: str = "") -> Field:
    """`<name>_mwh` in a file, `<name>_wh` when held."""
    low = -MAX_BLOCK_MWH if signed else 0
    return Field(f"{name}_mwh", "number", f"{name}_wh", required, 6, low, MAX_BLOCK_MWH, power=power)


def rate(name: str, *, required: bool = False) -> Field:
    """Paise per kWh in a file, `<name>_millipaise` when held."""
    return Field(name, "number", f"{name}_millipaise", required, 3, 0, MAX_RATE_PAISE)


def money(name: str, *, required: bool = True, signed: bool = False) -> Field:
    """`<name>_rs` in a file, `<name>_paise` when held."""
    return Field(f"{name}_rs", "number", f"{name}_paise", required, 2, -(10**13) if signed else 0, 10**13)


def frequency(*, required: bool) -> Field:
    # Rates step by the floor of 100 f, which dropping decimals past the third never changes.
    return Field("frequency_hz", "number", "frequency_millihz", required, 3, 45, 55, floor=True)
