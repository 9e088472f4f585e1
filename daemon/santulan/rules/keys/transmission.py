"""The transmission rules that a pack may hold, and the type of each."""

from typing import Any

KEYS: dict[str, Any] = {}
