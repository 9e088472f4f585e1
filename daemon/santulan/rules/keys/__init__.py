"""Every key that a pack may hold, and the type of its value."""

import re
from typing import Any

from santulan.rules.keys import availability, deviation, fund, transmission
from santulan.rules.keys.quantities import NAME_PATTERN

KEYS: dict[str, Any] = deviation.KEYS | fund.KEYS | availability.KEYS | transmission.KEYS


def value_type(key: str) -> Any:
    """The type of a key's value, or None if no pack may hold that key. Some keys end in a name of the pack's own."""
    prefix, _, name = key.rpartition(".")
    return KEYS.get(key, deviation.FAMILIES.get(prefix) if re.fullmatch(NAME_PATTERN, name) else None)
