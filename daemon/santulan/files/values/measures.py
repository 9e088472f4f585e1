"""The units that people write figures in, and how a column in one of them is read exactly."""

from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from santulan.kinds.model import Field


class Unit(NamedTuple):
    """`power` is the power of ten that the unit is of its measure's base. `spellings` have no case or punctuation."""

    name: str
    measure: str
    power: int
    spellings: tuple[str, ...]


_RUPEES = ("rs", "inr", "rupees")


def _priced(coins: tuple[str, ...], *energies: str) -> tuple[str, ...]:
    return tuple(f"{coin}{per}{energy}" for coin in coins for per in ("", "per") for energy in energies)


def _multiple(name: str, power: int, *words: str) -> Unit:
    starts = ("", *_RUPEES, *(f"{coin}in" for coin in _RUPEES))
    return Unit(f"Rs {name}", "money", power, tuple(start + word for start in starts for word in words))


UNITS = {
    "wh": Unit("Wh", "energy", 0, ("wh",)),
    "kwh": Unit("kWh", "energy", 3, ("kwh",)),
    "mwh": Unit("MWh", "energy", 6, ("mwh", "mwhr")),
    "lu": Unit("LU", "energy", 8, ("lu", "lus")),
    "mu": Unit("MU", "energy", 9, ("mu", "mus")),
    "gwh": Unit("GWh", "energy", 9, ("gwh",)),
    "kw": Unit("kW", "power", 3, ("kw",)),
    "mw": Unit("MW", "power", 6, ("mw",)),
    "gw": Unit("GW", "power", 9, ("gw",)),
    "varh": Unit("VArh", "reactive", 0, ("varh",)),
    "kvarh": Unit("kVArh", "reactive", 3, ("kvarh",)),
    "mvarh": Unit("MVArh", "reactive", 6, ("mvarh",)),
    "v": Unit("V", "voltage", 0, ("v", "volts")),
    "kv": Unit("kV", "voltage", 3, ("kv",)),
    "paise/kwh": Unit("paise/kWh", "price", 0, (*_priced(("paise", "paisa", "p"), "kwh", "unit"), "paise")),
    "rs/kwh": Unit("Rs/kWh", "price", 2, _priced(_RUPEES, "kwh", "unit")),
    "rs/mwh": Unit("Rs/MWh", "price", -1, _priced(_RUPEES, "mwh", "mwhr")),
    "rs": Unit("Rs", "money", 0, _RUPEES),
    "thousand": _multiple("thousand", 3, "thousand", "thousands"),
    "lakh": _multiple("lakh", 5, "lakh", "lakhs", "lac", "lacs"),
    "million": _multiple("million", 6, "million", "millions"),
    "crore": _multiple("crore", 7, "crore", "crores"),
}
# A price or a sum of money whose unit is stated nowhere is in the kind's own unit. No other figure is.
ASSUMED_MEASURES = ("price", "money")
_BY_SPELLING = {start + each: key for key, unit in UNITS.items() for each in unit.spellings for start in ("", "in")}


def unit_spelt(squeezed: str) -> str:
    """Return the key in UNITS of a word without case or punctuation, or nothing."""
    return _BY_SPELLING.get(squeezed, "")


def own_unit(header: str) -> str:
    """Return the key in UNITS of the unit that one of a kind's headers is in, or nothing."""
    stem, _, ending = header.rpartition("_")
    return "paise/kwh" if ending in ("rate", "price") else ending if stem and ending in UNITS else ""


def measure_of(header: str) -> str:
    return UNITS[unit].measure if (unit := own_unit(header)) else ""


def headers_by_unit(field: Field) -> dict[str, str]:
    """Map each unit that a field can be written in to the header of a column in that unit."""
    headers = (field.header, field.power) if field.type == "number" else ()
    return {key: header for header in headers for key, unit in UNITS.items() if unit.measure == measure_of(header)}


def in_unit(field: Field, unit: str) -> Field:
    """The field as a column in another unit of its measure. Only the decimal point moves, so nothing is rounded."""
    shift = UNITS[unit].power - UNITS[own_unit(field.header)].power
    low, high = (Decimal(bound).scaleb(-shift).normalize() for bound in (field.low, field.high))
    keeps_header = UNITS[unit].measure in ASSUMED_MEASURES
    header = field.header if keeps_header else f"{field.header.rpartition('_')[0]}_{unit}"
    return replace(field, header=header, places=field.places + shift, low=low, high=high)
