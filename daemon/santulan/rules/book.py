"""The rule book: answers what a pack says on a date, and remembers what it was asked."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from functools import cache
from importlib.resources import files
from typing import Any, Self

import polars as pl

from santulan.errors import Refusal
from santulan.rules.loader import Pack, adapter, build, parse
from santulan.rules.model import Rule
from santulan.tables import Table

# A site may have given one of these names to a pack of its own before they were shipped. Its own pack then counts.
_SHIPPED_LATER = ("cerc-2022", "merc-re-2018")


@cache
def shipped_sources() -> dict[str, str]:
    """A built-in pack is a folder: pack.toml, then a file for each subject, read as one text."""
    sources = {}
    for folder in (files("santulan.rules") / "packs").iterdir():
        parts = sorted(folder.iterdir(), key=lambda part: (part.name != "pack.toml", part.name))
        sources[folder.name] = "\n".join(part.read_text("utf-8") for part in parts)
    return sources


class RuleBook:
    """Packs by name, from their TOML text. A run stores `sources()`, and so can always be recomputed."""

    def __init__(self, sources: Mapping[str, str]) -> None:
        self._sources = dict(sources)
        self._packs: dict[str, Pack] = {}
        self._used: dict[tuple[str, str, date, str | None, str], Rule] = {}

    @classmethod
    def shipped(cls, site_packs: Mapping[str, str] | None = None) -> Self:
        for name in site_packs or {}:
            if name in shipped_sources() and name not in _SHIPPED_LATER:
                raise Refusal(f'pack {name} is built in: name the site\'s pack otherwise, with extends = "{name}"')
        return cls({**shipped_sources(), **(site_packs or {})})

    @property
    def names(self) -> list[str]:
        return sorted(self._sources)

    def pack(self, name: str, _through: tuple[str, ...] = ()) -> Pack:
        if name not in self._packs:
            if name in _through:
                raise Refusal(f"pack {name} extends itself: {' -> '.join((*_through, name))}")
            if name not in self._sources:
                raise Refusal(f"there is no pack {name}: the packs are {', '.join(self.names)}")
            file, through = parse(name, self._sources[name]), (*_through, name)
            parent = self.pack(file.extends, through) if file.extends else None
            lender = self.pack(file.stand_in.pack, through) if file.stand_in else None
            self._packs[name] = build(name, file, parent, lender)
        return self._packs[name]

    def valid_packs(self) -> list[Pack]:
        """Every pack that loads. A broken pack stops only the work that needs it."""
        packs = []
        for name in self.names:
            with suppress(Refusal):
                packs.append(self.pack(name))
        return packs

    def added_classes(self) -> list[str]:
        """The classes that any pack adds to the built-in ones."""
        return sorted({name for pack in self.valid_packs() for name in pack.classes})

    def base_class(self, pack: str, entity_class: str) -> str:
        """The built-in class that a class counts as."""
        return self.pack(pack).classes.get(entity_class, entity_class)

    def covers(self, pack: str, day: date) -> bool:
        return self.pack(pack).first <= day <= self.pack(pack).last

    def peek(self, pack: str, key: str, day: date, entity: str | None = None) -> Rule | None:
        """The rule in force, without counting it as used. An entity's override comes before the general rule."""
        loaded = self.pack(pack)
        if not self.covers(pack, day):
            until = "" if loaded.last == date.max else f" to {loaded.last}"
            raise Refusal(f"pack {pack} does not cover {day}: it runs from {loaded.first}{until}. Choose another pack")
        in_force = [rule for rule in loaded.rules.get(key, ()) if rule.covers(day)]
        own = [rule for rule in in_force if rule.entity == entity]
        return next(iter(own or [rule for rule in in_force if rule.entity is None]), None)

    def get(self, pack: str, key: str, day: date, entity: str | None = None) -> Any:
        """The value in force, or None if the pack has no such rule on that day. It counts as used."""
        rule = self.peek(pack, key, day, entity)
        if rule is None:
            return None
        self._used[rule.pack, key, rule.first, rule.entity, rule.basis] = rule
        return rule.value

    def value(self, pack: str, key: str, day: date, entity: str | None = None) -> Any:
        """As `get`, for a rule that the calculation cannot do without."""
        value = self.get(pack, key, day, entity)
        if value is None:
            raise Refusal(f"pack {pack} has no value for {key} on {day}: add it in a site pack")
        return value

    def overridden(self, pack: str) -> set[str]:
        """The entities that have a rule of their own in this pack."""
        return {rule.entity for rules in self.pack(pack).rules.values() for rule in rules if rule.entity}

    def in_force(self, pack: str, day: date, entity: str | None = None) -> list[Rule]:
        found = (self.peek(pack, key, day, entity) for key in sorted(self.pack(pack).rules))
        return [rule for rule in found if rule]

    def used(self) -> list[Rule]:
        return sorted(self._used.values(), key=lambda r: (r.pack, r.key, r.first, r.entity or ""))

    def source(self, name: str) -> str:
        return self._sources[name]

    def sources(self) -> dict[str, str]:
        """The text of every pack opened so far."""
        return {name: self._sources[name] for name in sorted(self._packs)}

    def fingerprint(self, packs: Iterable[str], first: date, last: date) -> str:
        """Changes when a value or basis in force between these dates does, and not for other edits."""
        digest = hashlib.sha256()
        for name in sorted(packs):
            if name in self._sources and (classes := self.pack(name).classes):
                digest.update(repr((name, sorted(classes.items()))).encode())
            for key, rules in sorted(self.pack(name).rules.items()) if name in self._sources else ():
                for rule in rules:
                    if rule.first <= last and rule.last >= first:
                        dates = max(first, rule.first), min(last, rule.last)
                        digest.update(repr((name, key, rule.entity, dates, rule.basis, written(rule))).encode())
        return digest.hexdigest()


def written(rule: Rule) -> str:
    """A rule's value on one line."""
    plain = adapter(rule.key).dump_python(rule.value, mode="json", exclude_defaults=True, by_alias=True)
    return json.dumps(plain, ensure_ascii=False).replace('"', "")


def rules_table(name: str, title: str, rules: Iterable[Rule]) -> Table:
    columns = ("pack", "key", "entity", "from", "to", "value", "basis", "clause")
    rows = [
        (
            r.pack,
            r.key,
            r.entity,
            r.first,
            None if r.last == date.max else r.last,
            written(r),
            r.basis,
            r.clause,
        )
        for r in rules
    ]
    schema = {column: pl.Date if column in ("from", "to") else pl.String for column in columns}
    return Table(name, title, pl.DataFrame(rows, schema=schema, orient="row"))
