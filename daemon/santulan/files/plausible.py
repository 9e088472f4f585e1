"""Warns of prices whose size suggests that they are in another unit than the one that they were read in."""

from santulan.files.parsed import Parsed
from santulan.kinds.inputs import PRICES
from santulan.units import indian, unscaled

# These only choose when to warn, and enter no account. A usual price is 200 to 1,000 paise/kWh, which is
# 2,000 to 10,000 in Rs/MWh and 2 to 10 in Rs/kWh.
_HIGHEST_PAISE = 2000
_HIGHEST_MEDIAN_PAISE = 1200
_LOWEST_PEAK_PAISE = 25
WARNING = "warning: "


def price_notes(parsed: Parsed) -> list[str]:
    notes = []
    for field in PRICES.fields:
        if field.type != "number" or (values := parsed.rows[field.column].drop_nulls().sort()).is_empty():
            continue
        median, highest = (unscaled(values[index], field.places) for index in (len(values) // 2, -1))
        if highest > _HIGHEST_PAISE or median > _HIGHEST_MEDIAN_PAISE:
            size, unit = "high", "Rs/MWh"
        elif 0 < highest < _LOWEST_PEAK_PAISE:
            size, unit = "low", "Rs/kWh"
        else:
            continue
        notes.append(
            f"{WARNING}{field.header} is implausibly {size}, with a peak of {indian(highest.normalize())} paise/kWh. "
            f"If the file is in {unit}, import it again with --unit {unit.lower()} and --reason"
        )
    return notes
