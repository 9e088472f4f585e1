"""Finds, among the parties of a file, the one that an option names."""

import re
from collections.abc import Collection
from difflib import SequenceMatcher

from santulan.files.limits import invalid
from santulan.files.parsed import ReadOptions, listed
from santulan.files.values.cells import plain_key

_ALIKE = 0.7
_STEM = 4
_MOST_LISTED = 30


def same_party(name: str, parties: Collection[str]) -> str | None:
    """Return the party of this name, or the only one that differs from it in case and punctuation alone."""
    if name in parties:
        return name
    alike = [party for party in set(parties) if _key(party) == _key(name)]
    return alike[0] if len(alike) == 1 else None


def _key(name: str) -> str:
    """Punctuation between digits is kept: units 1&2 are not unit 12."""
    return plain_key(re.sub(r"(?<=[0-9])[\W_]+(?=[0-9])", "and", name))


def resembles_a_party(name: str, parties: Collection[str]) -> bool:
    key = plain_key(name)
    return any(
        key[:_STEM] == other[:_STEM]
        or key in other
        or other in key
        or SequenceMatcher(None, key, other).ratio() > _ALIKE
        for other in map(plain_key, parties)
    )


def chosen_parties(
    file: str, row: int | None, parties: Collection[str], options: ReadOptions, notes: list[str]
) -> dict[str, str]:
    """Return the entity that each party to be loaded is stored as: every party, or the one that an option names."""
    wanted = options.party or options.entity
    if wanted is None:
        return {party: party for party in parties}
    party = same_party(wanted, parties)
    if party is None:
        names = listed(list(parties), _MOST_LISTED)
        remedy = f"--party one of {names}" if options.party else f"--entity one of {names}, or name one with --party"
        raise invalid(file, f"has no figures for {wanted}: give {remedy}", row)
    entity = options.entity or party
    if entity != party:
        notes.append(f"the figures of {party} were loaded as those of {entity}")
    return {party: entity}
