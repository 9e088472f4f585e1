"""Reads an amount in rupees as an operator types it."""

import re
from decimal import Decimal

from santulan.errors import Refusal

# Commas must group as in 12,34,567 or 1,234,567, so that a decimal comma is never read as a separator.
_RUPEES = re.compile(r"[+-]?(\d{1,13}|\d{1,2}(,\d\d){0,4},\d{3}|\d{1,3}(,\d{3}){1,3})(\.\d{1,2})?")


def typed_paise(text: str) -> int:
    if not _RUPEES.fullmatch(text.strip()):
        raise Refusal(f"{text!r} is not an amount in rupees: write it like 1250000.50 or 12,50,000.50")
    return int(Decimal(text.replace(",", "")) * 100)
