"""Payload profiles: a vendor's topic, field names, scales and form of time."""

import hashlib
import re
import tomllib
from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from santulan_drivers.mqtt.options import InvalidSetup
from santulan_drivers.readings import Reading, reading_type

METER = "{meter}"
MAX_TOLERANCE_SECONDS = 149  # Under half of a 5-minute record, so that a stamp is near one boundary only.
MAX_TOTAL = 10**15
Quantity = Literal["forward_wh", "reverse_wh", "forward_varh", "reverse_varh", "frequency_hz", "voltage_kv"]


class Limits(NamedTuple):
    low: int
    high: int
    required: bool = False
    floor: bool = False


# In the order of a Reading's fields, and with the bounds of an imported readings file.
QUANTITIES: dict[Quantity, Limits] = {
    "forward_wh": Limits(0, 5 * 10**10, required=True),
    "reverse_wh": Limits(0, 5 * 10**10, required=True),
    "forward_varh": Limits(0, 5 * 10**10),
    "reverse_varh": Limits(0, 5 * 10**10),
    "frequency_hz": Limits(45, 55, floor=True),  # Rates step by the floor of 100 f, which this never changes.
    "voltage_kv": Limits(0, 2000),
}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Time(_Section):
    field: str = Field("start", min_length=1)
    form: str = "iso"
    marks: Literal["start", "end"] = "start"
    utc_offset: str | None = Field(None, pattern=r"^[+-](0\d|1[0-4]):[0-5]\d$")
    tolerance_seconds: int = Field(0, ge=0, le=MAX_TOLERANCE_SECONDS)

    @field_validator("form")
    @classmethod
    def _known(cls, form: str) -> str:
        if form in ("iso", "epoch-seconds", "epoch-milliseconds"):
            return form
        sample = datetime(2025, 7, 28, 13, 15, tzinfo=UTC)
        try:
            if datetime.strptime(sample.strftime(form), form).replace(tzinfo=UTC) == sample:
                return form
        except (ValueError, re.error):
            pass
        raise ValueError("use iso, epoch-seconds, epoch-milliseconds or a whole pattern such as %d-%m-%Y %H:%M")

    @property
    def zone(self) -> tzinfo | None:
        return datetime.strptime(self.utc_offset, "%z").tzinfo if self.utc_offset else None


class Value(_Section):
    field: str = Field(min_length=1)
    scale: Decimal = Field(Decimal(1), ge=Decimal("1e-12"), le=Decimal("1e12"), max_digits=24)
    round: bool = False
    absent: tuple[Decimal, ...] = ()
    cumulative: bool = False
    modulus: Decimal | None = Field(None, gt=0, le=MAX_TOTAL)


class Column(NamedTuple):
    """A quantity, laid out for the decoder's inner loop."""

    name: str
    field: str | None
    to_milli: Decimal
    low_milli: Decimal
    high_milli: Decimal
    limits: Limits
    round: bool
    absent: tuple[Decimal, ...]


class Profile(_Section):
    topic: str
    blocks: str | None = None
    meter_field: str = "meter"
    time: Time = Time()
    values: dict[Quantity, Value] = {name: Value(field=name) for name in QUANTITIES}

    @field_validator("topic")
    @classmethod
    def _names_the_meter(cls, topic: str) -> str:
        levels = topic.split("/")
        plain = all(level in (METER, "+") or not re.search(r"[+#{}$]", level) for level in levels)
        if levels.count(METER) > 1 or not plain or not topic.isprintable():
            raise ValueError(f"needs {METER} as one whole level; each other level is plain text or +")
        return topic

    @field_validator("values")
    @classmethod
    def _has_energy(cls, values: dict[Quantity, Value]) -> dict[Quantity, Value]:
        if missing := [name for name, limits in QUANTITIES.items() if limits.required and name not in values]:
            raise ValueError(f"needs {' and '.join(missing)}")
        for name, value in values.items():
            if value.cumulative != (values["forward_wh"].cumulative and name.endswith(("_wh", "_varh"))):
                raise ValueError(f"{name}: either every energy is cumulative or none is, and nothing else can be")
            if value.modulus and not value.cumulative:
                raise ValueError(f"{name}: only a cumulative value has a modulus")
        return values

    @model_validator(mode="after")
    def _finds_the_meter(self) -> Self:
        if METER not in self.topic and (self.blocks or "").rpartition(".")[2] != METER:
            raise ValueError(f"topic: needs {METER} as one whole level, unless blocks ends with it")
        return self

    @cached_property
    def cumulative(self) -> bool:
        return self.values["forward_wh"].cumulative

    @cached_property
    def identity(self) -> str:
        """Changes with the counters' fields or scales, after which earlier totals cannot be compared."""
        counters = sorted(
            (name, v.field, f"{v.scale.normalize():f}") for name, v in self.values.items() if v.cumulative
        )
        return f"mqtt {hashlib.sha256(repr(counters).encode()).hexdigest()[:8]}"

    @cached_property
    def moduli(self) -> tuple[int | None, ...]:
        given = (self.values.get(name) for name in list(QUANTITIES)[:4])
        return tuple(int(value.modulus * value.scale * 1000) if value and value.modulus else None for value in given)

    @cached_property
    def reading(self) -> type[Reading]:
        return reading_type(None, self.time.marks == "end")

    @property
    def filter(self) -> str:
        return self.topic.replace(METER, "+")

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        wild = {METER: "([^/]*)", "+": "[^/]*"}
        return re.compile("/".join(wild.get(level, re.escape(level)) for level in self.topic.split("/")))

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        columns = []
        for name, limits in QUANTITIES.items():
            value = self.values.get(name, Value(field=name))
            field = value.field if name in self.values else None
            limits = limits._replace(high=MAX_TOTAL) if value.cumulative else limits
            low, high = Decimal(limits.low * 1000), Decimal(limits.high * 1000)
            columns.append(Column(name, field, value.scale * 1000, low, high, limits, value.round, value.absent))
        return tuple(columns)


Profiles = Mapping[str, Profile]
STANDARD = Profile(topic=f"santulan/meters/{METER}/blocks")


def load_profiles(folder: Path | None = None) -> dict[str, Profile]:
    """The standard profile, `santulan`, and each TOML file in the folder by its name. The folder need not exist."""
    profiles = {"santulan": STANDARD}
    for path in sorted(folder.glob("*.toml")) if folder else ():
        profile = _read(path)
        for name, other in profiles.items():
            if name != path.stem and _overlap(profile, other):
                raise InvalidSetup(f"{path}: topic: overlaps that of profile {name}: give each its own topics")
        profiles[path.stem] = profile
    return profiles


def _read(path: Path) -> Profile:
    try:
        return Profile.model_validate(tomllib.loads(path.read_text("utf-8-sig"), parse_float=Decimal))
    except ValidationError as error:
        findings = (
            ": ".join(filter(None, (".".join(map(str, item["loc"])), item["msg"].removeprefix("Value error, "))))
            for item in error.errors()
        )
        raise InvalidSetup(f"{path}: {'; '.join(findings)}") from None
    except (ValueError, ArithmeticError) as error:
        raise InvalidSetup(f"{path}: not valid UTF-8 TOML: {error}") from None


def _overlap(one: Profile, other: Profile) -> bool:
    ours, theirs = one.filter.split("/"), other.filter.split("/")
    return len(ours) == len(theirs) and all(a == b or "+" in (a, b) for a, b in zip(ours, theirs, strict=True))
