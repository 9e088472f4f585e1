"""A transmission tariff as the tables that an order prints."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

from santulan.calc.transmission.tariff import MONTHS, Tariff
from santulan.columns import PAISE_PER_CRORE, crore, figure, rs, sheet, text
from santulan.tables import Table
from santulan.units import rounded


def _crore(paise: int) -> Decimal:
    return rounded(Fraction(paise, PAISE_PER_CRORE), 2)


def summary(tariff: Tariff) -> dict[str, Any]:
    return {
        "ttsc_crore": _crore(tariff.ttsc_paise),
        "base_tcr_mw": rounded(tariff.base_mw, 2),
        "rs_per_kw_month": rounded(tariff.paise_per_kw_month / 100, 2),
        "annual_share_crore": {name: _crore(paise) for name, paise in tariff.shares_paise(tariff.ttsc_paise).items()},
    }


def tariff_tables(tariff: Tariff, months: int = MONTHS) -> list[Table]:
    """`months` is for how many months of the year the tariff is collected."""
    return [_users(tariff, months), _rates(tariff), _licensees(tariff, months)]


def _users(tariff: Tariff, months: int) -> Table:
    columns = {"user": text("User"), "basis": text("Basis"), "right_mw": figure("Right (MW)")}
    columns |= {"sharing_mw": figure("Sharing (MW)"), "share_percent": figure("Share (%)")}
    columns |= {"annual_crore": crore("Year"), "monthly_crore": crore("Month")}
    columns |= {"collected_crore": crore(f"{months} months"), "annual_rs": rs("Year")}
    shares = tariff.shares_paise(tariff.ttsc_paise)
    rows: list[tuple[Any, ...]] = []
    for name, (mw, basis) in tariff.rights.items():
        user = tariff.file.users[name]
        basis += "; exempt" if user.exempt else ""
        if user.joins:
            monthly = 0 if user.exempt else tariff.paise_per_kw_month * mw * 1000
            rows.append((name, f"{basis}; joins {user.joins}", mw, None, None, None, monthly, None, None))
        else:
            sharing, paise = tariff.sharing_mw[name], shares[name]
            rows.append((name, basis, mw, sharing, 100 * sharing / tariff.base_mw, *_parts(paise, months), paise))
    return sheet("users", "Users' shares", columns, rows)


def _parts(annual_paise: int, months: int) -> tuple[int, Fraction, Fraction]:
    return annual_paise, Fraction(annual_paise, MONTHS), Fraction(annual_paise * months, MONTHS)


def _rates(tariff: Tariff) -> Table:
    short = tariff.short_term_paise
    rows: list[tuple[str, str, Fraction | None]] = [
        ("Total transmission system cost", "Rs crore", Fraction(tariff.ttsc_paise, PAISE_PER_CRORE)),
        ("Base capacity right", "MW", tariff.base_mw),
        ("Long term", "Rs/kW/month", tariff.paise_per_kw_month / 100),
    ]
    if tariff.by_energy:
        rows.append(("Short term", "paise/kWh", short))
    else:
        rows.append(("Long term", "Rs/MW/day", tariff.paise_per_mw_day / 100))
        rows.append(("Short term", "Rs/MW/day", None if short is None else short / 100))
        hours = tariff.rule("short_term").minimum_hours
        if hours < 24:
            rows.append((f"Short term, at least {hours} hours", "Rs/MW/hour", None if short is None else short / 2400))
    notes = [f"The short-term rate needs {tariff.short_term_key} in the tariff file."] if short is None else []
    columns = {"item": text("Item"), "unit": text("Unit"), "value": figure("Value")}
    return sheet("rates", "Transmission tariff", columns, rows, notes=notes)


def _licensees(tariff: Tariff, months: int) -> Table:
    columns = {"licensee": text("Licensee"), "stand_alone_crore": figure("Requirement (Rs crore)")}
    columns |= {"past_gap_crore": figure("Past gap (Rs crore)"), "annual_crore": crore("Year")}
    columns |= {"monthly_crore": crore("Month"), "collected_crore": crore(f"{months} months")}
    file = tariff.file
    rows = [
        (name, file.revenue_requirement_crore[name], file.past_gap_crore.get(name, 0), *_parts(paise, months))
        for name, paise in tariff.requirements_paise.items()
    ]
    earned = file.short_term_revenue_crore
    footer = [("Met from past short-term revenue (Rs crore)", earned)] if earned else []
    return sheet("licensees", "Licensees' recoveries", columns, rows, footer)
