"""Reads one pack's TOML into dated rules, and refuses gaps, overlaps and unknown keys by name."""

import tomllib
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

from pydantic import TypeAdapter, ValidationError

from santulan.blocks import DAY
from santulan.errors import Refusal, describe
from santulan.rules.keys import KEYS, value_type
from santulan.rules.model import Entry, PackFile, Rule
from santulan.rules.names import check_classes, check_names, hint


@dataclass(frozen=True)
class Pack:
    """`rules` lists each key's rules in order of precedence: the pack's own before those it inherits."""

    name: str
    title: str
    first: date
    last: date
    rules: dict[str, list[Rule]]
    classes: dict[str, str] = field(default_factory=dict)  # As in a pack's file, with the inherited classes.


@lru_cache(maxsize=64)
def parse(name: str, text: str) -> PackFile:
    try:
        document = tomllib.loads(text, parse_float=Decimal)
        if isinstance(document.get("rules"), dict):
            document["rules"] = dict(_entries(document["rules"]))
        file = PackFile.model_validate(document)
    except tomllib.TOMLDecodeError as error:
        raise Refusal(f"pack {name}: not valid TOML: {error}") from None
    except ValidationError as error:
        raise Refusal(f"pack {name}: {describe(error)}") from None
    if file.name not in (None, name):
        raise Refusal(f"pack {name}: it calls itself {file.name}: rename the file or drop the name")
    return file


def _entries(table: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """Flatten dotted keys, so that [[rules.fund.payment_days]] and its quoted form mean the same."""
    found: list[tuple[str, Any]] = []
    for name, item in table.items():
        if isinstance(item, dict) and prefix + name not in KEYS and "value" not in item:
            found += _entries(item, f"{prefix}{name}.")
        else:
            found.append((prefix + name, [item] if isinstance(item, dict) else item))
    return found


def build(name: str, file: PackFile, parent: Pack | None, lender: Pack | None) -> Pack:
    first = file.first or (parent.first if parent else None)
    last = file.last or (parent.last if parent else date.max)
    if first is None or last < first:
        raise Refusal(f"pack {name}: give `from`, its first date and not after `to`, or a pack that it `extends`")
    inherited = {key: list(rules) for key, rules in parent.rules.items()} if parent else {}
    if lender and file.stand_in:
        for key, rules in lender.rules.items():
            lent = next((r for r in rules if r.entity is None and r.covers(file.stand_in.on)), None)
            if lent and key.startswith(file.stand_in.keys):
                clause = f"Stand-in from {lender.name}: {lent.clause}"
                borrowed = replace(lent, pack=name, clause=clause, basis="assumed", first=first, last=last)
                inherited.setdefault(key, []).insert(0, borrowed)
    for key in file.confirm:
        if key not in inherited:
            raise Refusal(f"pack {name}: confirms {key}, which it does not inherit{hint(key)}")
        inherited[key] = [replace(r, basis="confirmed") if r.basis == "assumed" else r for r in inherited[key]]
    for key, entries in file.rules.items():
        inherited[key] = _dated(name, key, entries, first, last) + inherited.get(key, [])
    for key, rules in inherited.items():
        _refuse_gap(name, key, rules, first, last)
    lent_classes = lender.classes if lender else {}
    classes = {new: base for new, base in lent_classes.items() if f"deviation.treatment.{new}" in inherited}
    classes |= (parent.classes if parent else {}) | file.classes
    check_classes(name, file.classes)
    check_names(name, inherited, file.rules, classes)
    return Pack(name, file.title or (parent.title if parent else name), first, last, inherited, classes)


@cache
def adapter(key: str) -> TypeAdapter[Any]:
    return TypeAdapter(value_type(key))


def _dated(name: str, key: str, entries: list[Entry], first: date, last: date) -> list[Rule]:
    """An entry with no `to` runs until the next entry for the same entity, or to the pack's end."""
    if value_type(key) is None:
        raise Refusal(f"pack {name}: unknown key {key}{hint(key)}")
    rules = []
    for entity in dict.fromkeys(entry.entity for entry in entries):
        series = sorted((e for e in entries if e.entity == entity), key=lambda e: e.first or first)
        for entry, following in pairwise([*series, None]):
            assert entry is not None
            start = entry.first or first
            limit = (following.first or first) - DAY if following else last
            end = entry.last or limit
            if following and not start <= end <= limit:
                raise Refusal(f"pack {name}: {key} has an overlap: two values on {limit + DAY}")
            if end < start:
                raise Refusal(f"pack {name}: {key} ends on {end}, before it starts on {start}")
            try:
                value = adapter(key).validate_python(entry.value)
            except ValidationError as error:
                raise Refusal(f"pack {name}: {key}: {describe(error)}") from None
            rules.append(Rule(name, key, value, entry.clause, entry.basis, start, end, entity))
    return rules


def _refuse_gap(name: str, key: str, rules: list[Rule], first: date, last: date) -> None:
    """A rule may start after its pack does, but from then on it must hold on every day."""
    general = sorted((rule.first, rule.last) for rule in rules if rule.entity is None)
    if not general:
        return
    reached = general[0][1]
    for start, end in general:
        if reached < last and start > reached + DAY:
            break
        reached = max(reached, end)
    if reached < last:
        raise Refusal(f"pack {name}: {key} has a gap: no value on {max(first, reached + DAY)}")
