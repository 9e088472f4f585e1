"""Meter profiles: a model's register map and quirks, read from TOML."""

import tomllib
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

DEFAULT_PROFILE = "santulan-load-profile"
COUNTERS = ("forward_wh", "reverse_wh", "forward_varh", "reverse_varh")
QUANTITIES = (*COUNTERS, "frequency_hz", "voltage_kv")  # In the order of a Reading's fields.
ADDRESS_SPACE = 65536

Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Type = Literal["uint16", "int16", "uint32", "int32", "uint48", "uint64", "int64", "float32", "float64", "ascii"]


class InvalidProfile(ValueError):
    """A profile that cannot be used. The message names the file, the key and the cause."""


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Register(_Table):
    """One value. Its address counts from 0, and within a record from the record's first register."""

    address: int = Field(ge=0, lt=ADDRESS_SPACE)
    type: Type
    order: Order = "ABCD"
    scale: Decimal = Field(Decimal(1), gt=0)
    length: int | None = Field(None, ge=1, le=125)
    modulus: int | None = Field(None, gt=1)
    missing: int | None = None

    @property
    def width(self) -> int:
        """How many 16-bit registers the value takes."""
        return self.length or int(self.type[-2:]) // 16

    @model_validator(mode="after")
    def _text_has_a_length(self) -> Self:
        if (self.type == "ascii") != (self.length is not None):
            raise ValueError("an ascii value needs a length, and no other type takes one")
        return self


class MeterClock(_Table):
    epoch: AwareDatetime = datetime(1970, 1, 1, tzinfo=UTC)
    stamps: Literal["start", "end"] = "start"
    tolerance_seconds: int = Field(60, ge=1)


class Quirks(_Table):
    max_registers: int = Field(125, ge=1, le=125)
    max_hole: int = Field(0, ge=0, le=123)
    pause_seconds: float = Field(0, ge=0, le=5)


class Log(_Table):
    """The ring of records: record n, counted from 0, lies at address + (n mod depth) x length."""

    address: int = Field(ge=0)
    depth: int = Field(ge=1)
    length: int = Field(ge=1)
    record: dict[str, Register]


class Sampling(_Table):
    rated_kw: Decimal = Field(gt=0)
    every_seconds: int = Field(30, ge=1, le=900)
    boundary_seconds: int = Field(15, ge=1, le=120)


class Profile(_Table):
    """A meter with a `log` keeps a load profile; one with `sampling` offers only cumulative registers."""

    description: str = ""
    table: Literal["holding", "input"] = "holding"
    unit: int = Field(1, ge=0, le=255)
    clock: MeterClock = MeterClock()
    quirks: Quirks = Quirks()
    registers: dict[str, Register]
    log: Log | None = None
    sampling: Sampling | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.log is None) == (self.sampling is None):
            raise ValueError("give either [log] or [sampling]")
        needed = ("records_written", "clock") if self.log else COUNTERS[:2]
        _check_map("registers", self.registers, needed, ("serial", "clock", *QUANTITIES), ADDRESS_SPACE)
        widest = max(register.width for register in self.registers.values())
        if log := self.log:
            _check_map("log.record", log.record, ("sequence", "stamp", *COUNTERS[:2]), QUANTITIES, log.length)
            if log.address + log.depth * log.length > ADDRESS_SPACE:
                raise ValueError("the log runs past register 65535: check its address, depth and length")
            widest = max(widest, log.length)
        if widest > self.quirks.max_registers:
            raise ValueError(f"quirks.max_registers must be at least {widest}: a value or record is read whole")
        return self


def _check_map(
    where: str, registers: dict[str, Register], needed: tuple[str, ...], optional: tuple[str, ...], size: int
) -> None:
    if absent := [name for name in needed if name not in registers]:
        raise ValueError(f"{where} lacks {', '.join(absent)}")
    known, free = dict.fromkeys(needed + optional), 0
    for name, register in sorted(registers.items(), key=lambda item: item[1].address):
        if name not in known:
            raise ValueError(f"{where}.{name} is not one of {', '.join(known)}")
        if register.type == "ascii" and name != "serial":
            raise ValueError(f"{where}.{name} must be a number")
        if name not in QUANTITIES and (register.type.startswith("float") or register.scale != 1):
            raise ValueError(f"{where}.{name} cannot be a float or have a scale")
        if register.address < free:
            raise ValueError(f"{where}.{name} overlaps the value before it")
        if (free := register.address + register.width) > size:
            raise ValueError(f"{where}.{name} runs past register {size - 1}")


def load_profiles(folder: Path | None = None) -> dict[str, Profile]:
    """The shipped profiles and the folder's `*.toml`, by file name. A site's file replaces a shipped one."""
    paths = sorted((Path(__file__).parent / "profiles").glob("*.toml"))
    if folder is not None:
        paths += sorted(folder.glob("*.toml"))
    return {path.stem: _read(path) for path in paths}


def _read(path: Path) -> Profile:
    try:
        return Profile.model_validate(tomllib.loads(path.read_text("utf-8-sig"), parse_float=Decimal))
    except ValidationError as error:
        faults = (
            ": ".join(filter(None, (".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, "))))
            for fault in error.errors()
        )
        raise InvalidProfile(f"{path}: {'; '.join(faults)}") from None
    except (OSError, ValueError) as error:
        raise InvalidProfile(f"{path}: cannot be read as TOML: {error}") from None
