"""The conditions under which a block leaves its class's treatment, such as `schedule_mw == 0`."""

import re
from functools import lru_cache
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from santulan.rules.keys.quantities import Name
from santulan.rules.model import Shape

FLAGS = ("long", "short", "outage", "small_schedule", "zero_capacity")
POWERS = ("schedule_mw", "actual_mw", "deviation_mw", "capacity_mw")
FREQUENCY = "frequency_hz"
# The keys, after `deviation.`, that say what kind of plant an entity is; and the values that they may have.
PLANT_KEYS = {
    "infirm.plant": ("thermal", "storage", "solar", "wind", "other"),
    "storage.pumped": ("true",),
    "storage.pumped_charging_as": ("solar", "storage"),
}
_COMPARISON = re.compile(r"\s*([^\s<>=!]+)\s*(<=|>=|==|!=|<|>)\s*([^\s<>=!]+)\s*")
_MEGAWATTS, _HERTZ = re.compile(r"-?[0-9]{1,6}(\.[0-9]{1,3})?"), re.compile(r"[45][0-9](\.[0-9]{1,2})?")
_POWERS = (*POWERS, *(f"abs({name})" for name in POWERS))


class Condition(NamedTuple):
    """A comparison, or a flag alone in `left`."""

    left: str
    operator: str = ""
    right: str = ""


@lru_cache(maxsize=1024)
def parse_condition(text: str) -> Condition:
    if text in FLAGS:
        return Condition(text)
    if match := _COMPARISON.fullmatch(text):
        left, operator, right = match.groups()
        if (
            (left in _POWERS and (right in _POWERS or _MEGAWATTS.fullmatch(right)))
            or (left == FREQUENCY and _HERTZ.fullmatch(right))
            or (operator == "==" and right in PLANT_KEYS.get(left, ()))
        ):
            return Condition(left, operator, right)
    raise ValueError(
        f"{text!r} is not a condition: write one of {', '.join(FLAGS)}; or compare one of {', '.join(POWERS)} or "
        f"{FREQUENCY}, as in 'schedule_mw <= 10'; or test one of {', '.join(PLANT_KEYS)}, as in 'infirm.plant == wind'"
    )


def _check_condition(text: str) -> str:
    parse_condition(text)
    return text


class BlockException(Shape):
    """A block that meets every condition takes `treatment`, or is priced `as_class` with that class's exceptions."""

    treatment: Name | None = None
    as_class: Name | None = None
    when: Annotated[tuple[Annotated[str, AfterValidator(_check_condition)], ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if (self.treatment is None) == (self.as_class is None):
            raise ValueError("give either `treatment` or `as_class`")
        return self

    @property
    def target(self) -> str:
        return self.treatment or self.as_class or ""


def _exceptions(*listed: tuple[str, ...]) -> tuple[BlockException, ...]:
    return tuple(BlockException(treatment=name, when=tuple(conditions)) for name, *conditions in listed)


# It comes before all others, for the classes in `deviation.outage.classes`.
(OUTAGE,) = _exceptions(("outage", "outage"))
_PUMPING = ("storage.pumped == true", "schedule_mw < 0")
_NO_CAPACITY = _exceptions(
    ("zero-capacity-injection", "zero_capacity", "schedule_mw == 0", "deviation_mw >= 0"),
    ("zero-capacity", "zero_capacity"),
)
# For a class whose pack lists no exceptions. Packs stored with old runs rely on these, so they must never change.
DEFAULT_EXCEPTIONS = {
    "buyer": _exceptions(("small-buyer", "small_schedule")),
    "seller": _exceptions(
        ("unscheduled-injection", "schedule_mw == 0", "long"),
        ("zero-schedule", "schedule_mw == 0"),
        ("doubled-drawal", "schedule_mw < 0", "deviation_mw < schedule_mw"),
    ),
    "solar": _NO_CAPACITY,
    "wind": _NO_CAPACITY,
    "storage": _exceptions(
        ("solar", *_PUMPING, "storage.pumped_charging_as == solar"),
        ("storage", *_PUMPING, "storage.pumped_charging_as == storage"),
        ("storage", *_PUMPING),
    ),
    "infirm": _exceptions(
        ("start-up", "short"),
        ("infirm-thermal", "infirm.plant == thermal"),
        ("infirm-storage", "infirm.plant == storage"),
    ),
}
