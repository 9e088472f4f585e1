"""The one check of whether a stored result is still up to date.

A stored result keeps a watermark, which is the last change that it had seen, and a fingerprint of everything else
that it was calculated from. It is stale if the fingerprint differs, or if a later change touches its kinds and days.
"""

import hashlib
from collections.abc import Collection, Iterable
from datetime import date
from functools import cache
from pathlib import Path
from typing import Protocol

from santulan.store.changes import ChangedRange


class Mark(Protocol):
    @property
    def watermark(self) -> int: ...

    @property
    def fingerprint(self) -> str: ...


def fingerprint_of(*terms: object) -> str:
    """Digest the settings, rules and other terms of a result, together with the program that calculates it."""
    return hashlib.sha256(repr((_program(), terms)).encode()).hexdigest()


@cache
def _program() -> str:
    """Digest Santulan's own source, so that no result is reused by a program that might calculate it differently."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def is_fresh(
    mark: Mark | None,
    fingerprint: str,
    changed: Iterable[ChangedRange] = (),
    kinds: Collection[str] = (),
    days: tuple[date, date] = (date.min, date.max),
) -> bool:
    """Say whether a result that depends on these kinds of input, from the first of `days` to the last, is current."""
    first, last = days
    return (
        mark is not None
        and mark.fingerprint == fingerprint
        and not any(
            each.seq > mark.watermark and each.first_day <= last and each.last_day >= first and each.kind in kinds
            for each in changed
        )
    )
