"""Meter profiles: a model's register map and quirks, read from TOML."""

from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from santulan_drivers.counting.bounds import COUNTERS as COUNTERS
from santulan_drivers.polled.profiles import InvalidProfile as InvalidProfile
from santulan_drivers.polled.profiles import read_profile

DEFAULT_PROFILE = "santulan-load-profile"
QUANTITIES = (*COUNTERS, "frequency_hz", "voltage_kv")  # In the order of a Reading's fields.
ADDRESS_SPACE = 65536

Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Type = Literal[
    "uint16", "int16", "uint32", "int32", "uint48", "uint64", "int64", "float32", "float64", "ascii",
    "mod10k32", "mod10k48", "mod10k64",
]  # fmt: skip
TableName = Literal["holding", "input"]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ScaleRegister(_Table):
    """A register that holds the scale of another value. A blank `order` or `table` is that value's."""

    address: int = Field(ge=0, lt=ADDRESS_SPACE)
    type: Literal["uint16", "int16", "uint32", "int32", "float32"]
    order: Order | None = None
    table: TableName | None = None


class Register(_Table):
    """One value. Its address counts from 0, and within a record from the record's first register."""

    address: int = Field(ge=0, lt=ADDRESS_SPACE)
    type: Type
    order: Order = "ABCD"
    scale: Decimal = Field(Decimal(1), gt=0)
    length: int | None = Field(None, ge=1, le=125)
    modulus: int | None = Field(None, gt=1)
    missing: int | None = None
    table: TableName | None = None  # Where it is not the profile's.
    exponent: ScaleRegister | None = None  # The value is multiplied by ten to this power.
    multiplier: ScaleRegister | None = None
    plus: tuple[Annotated[int, Field(ge=0, lt=ADDRESS_SPACE)], ...] = Field((), max_length=7)  # Addresses to add.
    secondary: bool = False  # A voltage before the PT.
    to_neutral: bool = False  # A voltage from phase to neutral.

    @property
    def derived(self) -> bool:
        """Whether the value needs more than its own register and a fixed scale."""
        return bool(self.exponent or self.multiplier or self.plus or self.secondary or self.to_neutral)

    def parts(self, name: str) -> dict[str, "Register"]:
        """Return every register that is read for this value, the value's own first."""
        parts = {name: self}
        for number, address in enumerate(self.plus):
            parts[f"{name}.plus.{number}"] = self.model_copy(update={"address": address})
        for key, held in (("exponent", self.exponent), ("multiplier", self.multiplier)):
            if held:
                order, table = held.order or self.order, held.table or self.table
                parts[f"{name}.{key}"] = Register(address=held.address, type=held.type, order=order, table=table)
        return parts

    @property
    def width(self) -> int:
        """How many 16-bit registers the value takes."""
        return self.length or int(self.type[-2:]) // 16

    @model_validator(mode="after")
    def _text_has_a_length(self) -> Self:
        if (self.type == "ascii") != (self.length is not None):
            raise ValueError("an ascii value needs a length, and no other type takes one")
        if self.plus and self.modulus:
            raise ValueError("a sum of registers cannot have a modulus, because each register wraps by itself")
        if self.exponent and self.exponent.type == "float32":
            raise ValueError("an exponent is a whole number: use multiplier for a float")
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
    refresh_seconds: int = Field(0, ge=0, le=900)  # How long the meter may leave its counters unchanged under load.


class Profile(_Table):
    """A meter with a `log` keeps a load profile; one with `sampling` offers only cumulative registers."""

    description: str = ""
    table: TableName = "holding"
    unit: int = Field(1, ge=0, le=255)
    clock: MeterClock = MeterClock()
    quirks: Quirks = Quirks()
    registers: dict[str, Register]
    log: Log | None = None
    sampling: Sampling | None = None

    def live_parts(self) -> dict[str, Register]:
        """Return every register that is read at each visit. So is a scale register that lies outside its record."""
        parts = _parts(self.registers)
        if self.log:
            inside = self.record_parts()
            parts |= {f"record.{name}": part for name, part in _parts(self.log.record).items() if name not in inside}
        return parts

    def record_parts(self) -> dict[str, Register]:
        log = self.log
        parts = _parts(log.record) if log else {}
        return {name: part for name, part in parts.items() if log and not _is_live_scale(name, part, log.length)}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.log is None) == (self.sampling is None):
            raise ValueError("give either [log] or [sampling]")
        needed = ("records_written", "clock") if self.log else COUNTERS[:1]
        _check_names("registers", self.registers, needed, ("serial", "clock", *QUANTITIES))
        for table in get_args(TableName):
            own = {name: part for name, part in self.live_parts().items() if (part.table or self.table) == table}
            _check_places("registers", own, ADDRESS_SPACE)
        widest = max(register.width for register in self.live_parts().values())
        if log := self.log:
            _check_names("log.record", log.record, ("sequence", "stamp", *COUNTERS[:1]), QUANTITIES)
            _check_places("log.record", self.record_parts(), log.length)
            if any(register.table for register in log.record.values()):
                raise ValueError("a record is read whole, from the profile's table: its values cannot name their own")
            if log.address + log.depth * log.length > ADDRESS_SPACE:
                raise ValueError("the log runs past register 65535: check its address, depth and length")
            widest = max(widest, log.length)
        if widest > self.quirks.max_registers:
            raise ValueError(f"quirks.max_registers must be at least {widest}: a value or record is read whole")
        return self


def _parts(registers: dict[str, Register]) -> dict[str, Register]:
    return {key: part for name, register in registers.items() for key, part in register.parts(name).items()}


def _is_scale(name: str) -> bool:
    return name.endswith((".exponent", ".multiplier"))


def _is_live_scale(name: str, part: Register, record_length: int) -> bool:
    return _is_scale(name) and (part.address >= record_length or part.table is not None)


def _check_names(
    where: str, registers: dict[str, Register], needed: tuple[str, ...], optional: tuple[str, ...]
) -> None:
    if absent := [name for name in needed if name not in registers]:
        raise ValueError(f"{where} lacks {', '.join(absent)}")
    known = dict.fromkeys(needed + optional)
    for name, register in registers.items():
        if name not in known:
            raise ValueError(f"{where}.{name} is not one of {', '.join(known)}")
        if register.type == "ascii" and name != "serial":
            raise ValueError(f"{where}.{name} must be a number")
        if name not in QUANTITIES and (register.type.startswith("float") or register.scale != 1 or register.derived):
            raise ValueError(f"{where}.{name} cannot be a float or have a scale")
        if name != "voltage_kv" and (register.secondary or register.to_neutral):
            raise ValueError(f"{where}.{name} cannot be secondary or to_neutral: only voltage_kv can")


def _check_places(where: str, parts: dict[str, Register], size: int) -> None:
    """No two registers overlap, except that several values may share one scale register."""
    free, shared = 0, None
    for name, register in sorted(parts.items(), key=lambda item: item[1].address):
        scale = (register.address, register.width) if _is_scale(name) else None
        if register.address < free and not (scale and scale == shared):
            raise ValueError(f"{where}.{name} overlaps the value before it")
        if (free := register.address + register.width) > size:
            raise ValueError(f"{where}.{name} runs past register {size - 1}")
        shared = scale


def load_profiles(folder: Path | None = None) -> dict[str, Profile]:
    """Return the shipped profiles and the folder's `*.toml`, by file name. A site's file replaces a shipped one."""
    paths = sorted((Path(__file__).parent / "profiles").glob("*.toml"))
    if folder is not None:
        paths += sorted(folder.glob("*.toml"))
    return {path.stem: read_profile(path, Profile) for path in paths}
