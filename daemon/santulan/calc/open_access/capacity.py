"""Checks an open-access customer's allotted capacity, on which its transmission charge rests (DERC 2008, 11 and 16)."""

from collections.abc import Sequence
from datetime import date
from fractions import Fraction

from santulan.calc.open_access.surcharge import Surcharges
from santulan.columns import WH_PER_MWH
from santulan.units import Exact, indian, nearest, rounded, rupees


def _plain(value: Exact) -> str:
    return indian(rounded(value, 3).normalize())


def below_minimum(rates: Surcharges, name: str, day: date) -> list[str]:
    """Warn of a load below the least that open access is for. The Commission may allow one, so it is not refused."""
    capacity_mw = rates.file.customers[name].capacity_mw
    least = rates.book.get(rates.file.rules, "open_access.minimum_mw", day)
    if least is None or capacity_mw >= least:
        return []
    return [
        f"{name} has a capacity of {_plain(capacity_mw)} MW, but open access is for loads of {_plain(least)} MW and "
        "above: correct capacity_mw, unless the Commission has allowed it"
    ]


def capacity_warnings(
    rates: Surcharges, name: str, days: Sequence[date], schedule_wh: int | None, transmission_paise: int
) -> list[str]:
    """Warn of a capacity that is below the minimum, or that cannot carry the schedule of these days."""
    found = below_minimum(rates, name, days[0])
    capacity_mw, hours = Fraction(rates.file.customers[name].capacity_mw), 24 * len(days)
    needed_mw = Fraction(schedule_wh or 0, WH_PER_MWH * hours)
    if needed_mw > capacity_mw > 0:
        right_paise = nearest(transmission_paise * needed_mw / capacity_mw)
        found.append(
            f"{name} is scheduled {_plain(needed_mw * hours)} MWh, but its capacity of {_plain(capacity_mw)} MW "
            f"carries at most {_plain(capacity_mw * hours)} MWh in {len(days)} days. The schedule needs at least "
            f"{_plain(needed_mw)} MW, for which transmission would be Rs {indian(rupees(right_paise))} and not "
            f"Rs {indian(rupees(transmission_paise))}: check capacity_mw and the schedule"
        )
    return found
