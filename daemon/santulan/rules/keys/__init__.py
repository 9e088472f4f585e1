"""Every key that a pack may hold, and the type of its value."""

from typing import Any

from santulan.rules.keys import availability, deviation, fund, transmission

KEYS: dict[str, Any] = deviation.KEYS | fund.KEYS | availability.KEYS | transmission.KEYS
