"""Checks the names that a pack makes up, so that a misspelt name is refused and not silently ignored."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import get_args

from santulan.errors import Refusal
from santulan.rules.keys import KEYS
from santulan.rules.keys.deviation import PARTY_CLASSES, EntityClass, Exceptional, Treatment
from santulan.rules.keys.quantities import NAME_PATTERN
from santulan.rules.model import Rule

BUILT_IN_CLASSES: tuple[str, ...] = get_args(EntityClass)
_TREATMENT, _EXCEPTIONS = "deviation.treatment.", "deviation.exceptions."
_CLASS_LISTS = (
    "deviation.itemised",
    "deviation.outage.classes",
    "deviation.daily_limit.exempt_classes",
    "sign_change.exempt_classes",
    "payment.lc.exempt",
)


def hint(key: str, known: Iterable[str] = KEYS) -> str:
    close = difflib.get_close_matches(key, list(known), n=1)
    return f": did you mean {close[0]}?" if close and close[0] != key else ""


def check_classes(pack: str, classes: Mapping[str, str]) -> None:
    for name, base in classes.items():
        if name in (*BUILT_IN_CLASSES, *PARTY_CLASSES, *get_args(Exceptional), "unknown"):
            raise Refusal(f"pack {pack}: classes: {name} is a built-in name: choose another")
        if not re.fullmatch(NAME_PATTERN, name):
            raise Refusal(f"pack {pack}: classes: write {name!r} in at most 50 small letters, digits and hyphens")
        if base not in BUILT_IN_CLASSES:
            raise Refusal(f"pack {pack}: classes: {name} must count as one of {', '.join(BUILT_IN_CLASSES)}")


def check_names(pack: str, rules: Mapping[str, Sequence[Rule]], written: Iterable[str], own: Iterable[str]) -> None:
    """Every name in the `written` keys must lead somewhere, and be used. `own` are the classes that the pack adds."""
    classes = [*BUILT_IN_CLASSES, *own]
    used = {prefix + name for name in classes for prefix in (_TREATMENT, _EXCEPTIONS)}
    used |= {key for dated in rules.values() for rule in dated for keys in _references(rule) for key in keys}
    for key in written:
        if key not in KEYS and key not in used:
            remedy = hint(key, used | KEYS.keys()) or "."
            raise Refusal(
                f"pack {pack}: unknown key {key}{remedy} A new name must be under [classes], "
                "or be used by a treatment or an exception"
            )
        for rule in (rule for rule in rules[key] if rule.pack == pack):
            for keys in _references(rule):
                if not any(each in rules or each in KEYS for each in keys):
                    raise Refusal(f"pack {pack}: {key} needs {keys[0]}, which has no value{hint(keys[0], rules)}")
            for name in _named_classes(rule):
                if name not in classes and not (name in PARTY_CLASSES and key == "payment.lc.exempt"):
                    raise Refusal(f"pack {pack}: {key}: {name} is not a class{hint(name, classes)}")
    for name in own:
        if _TREATMENT + name not in rules:
            raise Refusal(f"pack {pack}: the class {name} has no treatment: add {_TREATMENT}{name}")


def _references(rule: Rule) -> Iterator[tuple[str, ...]]:
    """For each name in a rule's value, the keys that may define that name."""
    value = rule.value
    if isinstance(value, Treatment):
        if value.table:
            yield (f"deviation.table.{value.table}",)
        if value.cap:
            yield (f"deviation.cap_paise.{value.cap}",)
        if value.limits:
            yield tuple(f"deviation.{kind}.{value.limits}" for kind in ("limit_percent", "limit_mw", "capacity_share"))
    elif rule.key.startswith(_EXCEPTIONS):
        yield from ((_TREATMENT + exception.target,) for exception in value)
    elif rule.key == "deviation.energy_rounding":
        yield from ((_TREATMENT + name,) for name in value.treatments)
    elif rule.key == "deviation.day_ahead_for_reference":
        yield from ((_TREATMENT + name,) for name in value)


def _named_classes(rule: Rule) -> Iterable[str]:
    if rule.key.startswith(_EXCEPTIONS):
        return [exception.as_class for exception in rule.value if exception.as_class]
    if rule.key == "deviation.refuse":
        return [name for refusal in rule.value for name in refusal.classes]
    return rule.value if rule.key in _CLASS_LISTS else ()
