"""A dated rule, and the shape of the pack files that hold rules."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from pydantic import Field

from santulan.rules.examples import Examples
from santulan.rules.shape import Shape

__all__ = ["Basis", "Entry", "PackFile", "Rule", "Shape", "StandIn"]

Basis = Literal["text", "practice", "secondary", "assumed", "confirmed"]


class Entry(Shape):
    value: Any
    clause: str = Field(min_length=1)
    basis: Basis
    first: date | None = Field(None, alias="from")
    last: date | None = Field(None, alias="to")
    entity: str | None = None


class StandIn(Shape):
    """Another pack's values as on one date, borrowed for all dates and marked as assumed."""

    pack: str
    on: date
    keys: tuple[str, ...] = ("",)  # Prefixes of the keys to borrow.


class PackFile(Shape):
    title: str = ""
    name: str | None = None
    extends: str | None = None
    stand_in: StandIn | None = None
    first: date | None = Field(None, alias="from")
    last: date | None = Field(None, alias="to")
    confirm: tuple[str, ...] = ()
    rules: dict[str, list[Entry]] = Field(default_factory=dict)
    # Each class that the pack adds, and the built-in class that it counts as.
    classes: dict[str, str] = Field(default_factory=dict)
    examples: Examples = Examples()


@dataclass(frozen=True)
class Rule:
    """One value in force from `first` to `last` inclusive. `pack` is where it is written."""

    pack: str
    key: str
    value: Any
    clause: str
    basis: Basis
    first: date
    last: date
    entity: str | None = None

    def covers(self, day: date) -> bool:
        return self.first <= day <= self.last
