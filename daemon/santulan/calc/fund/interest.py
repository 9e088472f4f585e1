"""A bill's terms of payment, and the interest that they put on a late payment."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from santulan.blocks import DAY, add_months
from santulan.calc.fund.calendar import Calendar


class Terms(NamedTuple):
    """Fixed on the billing date, so that a later change to a pack or a holiday moves no bill."""

    pack: str
    due_on: date
    interest_percent: Decimal | None = None
    interest_per: str | None = None
    grace_days: int = 0
    grace_charged: bool = False


def runs_from_receipt(calendar: Calendar, pack: str, party: str, billed_on: date) -> bool:
    """Say whether the time to pay is counted from the day on which the party receives the bill."""
    return bool(calendar.get(pack, "payment.due_from", billed_on, party) == "receipt")


def terms_of(calendar: Calendar, pack: str, party: str, day: date, key: str = "payment.due") -> Terms:
    """The terms of what is billed, or under another key collected, on this day."""
    counted_from = day
    if key == "payment.due" and runs_from_receipt(calendar, pack, party, day):
        counted_from += (calendar.get(pack, "payment.due_delivery_days", day, party) or 0) * DAY
    terms = Terms(pack, calendar.due(pack, calendar.value(pack, key, day, party), counted_from))
    if interest := calendar.get(pack, "payment.interest", day, party):
        terms = terms._replace(interest_percent=interest.percent, interest_per=interest.per)
        if grace := calendar.get(pack, "payment.grace", day, party):
            terms = terms._replace(grace_days=grace.days, grace_charged=grace.charged)
    return terms


def periods_late(terms: Terms, paid_on: date) -> int:
    """The days, or the months begun, for which a payment on this day bears interest."""
    grace_ends = terms.due_on + terms.grace_days * DAY
    if paid_on <= grace_ends:
        return 0
    start = terms.due_on if terms.grace_charged else grace_ends
    if terms.interest_per != "month":
        return (paid_on - start).days
    months = (paid_on.year - start.year) * 12 + paid_on.month - start.month
    return months + (add_months(start, months) < paid_on)


def interest_on(terms: Terms, payments: Iterable[tuple[date, int]]) -> int:
    """The interest in paise on a bill that is paid in these parts. It is rounded once."""
    if not terms.interest_percent:
        return 0
    late = sum(paise * periods_late(terms, day) for day, paise in payments if paise)
    numerator, denominator = terms.interest_percent.as_integer_ratio()
    return (late * numerator + 50 * denominator) // (100 * denominator)
