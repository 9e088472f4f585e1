"""Letters of credit: what each entity must hold, what it holds, and what is to be drawn."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from santulan.blocks import DAY, Period, add_months
from santulan.calc.fund.calendar import Calendar
from santulan.calc.fund.dues import Dues
from santulan.calc.fund.ledger import Entry, outstanding
from santulan.units import indian, nearest, rupees


class Holder(NamedTuple):
    """An entity on a day. `since` is its first day in the master data, if that has one."""

    entity: str
    entity_class: str
    pack: str
    since: date | None


class Letter(NamedTuple):
    lc: str
    entity: str
    amount_paise: int
    first_day: date
    last_day: date


@dataclass(frozen=True)
class Position:
    entity: str
    required_paise: int
    working: str
    available: dict[str, int]  # By LC in force, the one that expires first coming first.
    drawn_paise: int
    restore_by: date | None
    to_draw_paise: int
    expires_on: date | None
    expiring: bool
    cover_ends_on: date | None = None  # The last day before the LCs fall below the requirement, if that is near.

    @property
    def held_paise(self) -> int:
        return sum(self.available.values())

    @property
    def shortfall_paise(self) -> int:
        return max(self.required_paise - self.held_paise, 0)


def in_force(letters: Iterable[Letter], day: date) -> list[Letter]:
    """Each LC as last amended, unless it has expired or was cancelled by an amount of zero."""
    latest = {each.lc: each for each in sorted(letters, key=lambda each: each.first_day) if each.first_day <= day}
    valid = (each for each in latest.values() if each.last_day >= day and each.amount_paise)
    return sorted(valid, key=lambda each: (each.last_day, each.lc))


def position(
    calendar: Calendar, holder: Holder, letters: Sequence[Letter], entries: Sequence[Entry], dues: Dues, day: date
) -> Position:
    """`entries` are the entity's entries in force up to `day`, and `dues` what follows from them."""
    entity, _, pack, _ = holder
    valid = in_force(letters, day)
    unrestored = outstanding(entries, "lc-draw", "lc-restore")
    drawn = {each.lc: sum(amount for _, amount in unrestored.get(each.lc, ())) for each in valid}
    available = {each.lc: max(each.amount_paise - drawn[each.lc], 0) for each in valid}
    first_draw = min((unrestored[lc][0][0] for lc in drawn if drawn[lc]), default=None)
    restore = first_draw and calendar.get(pack, "payment.lc.restore", first_draw, entity)
    drawable = dues.overdue_paise and calendar.get(pack, "payment.lc.draw", day, entity)
    expires_on = min((_last_day(letters, each) for each in valid), default=None)
    # Not counted as used: it bears on no figure of a statement.
    notice = calendar.rules.peek(pack, "payment.lc.notice_days", calendar.nearest(pack, day), entity)
    required_paise, working = required(calendar, holder, entries, dues, day)
    return Position(
        entity,
        required_paise,
        working,
        available=available,
        drawn_paise=sum(drawn.values()),
        restore_by=calendar.due(pack, restore, first_draw) if first_draw and restore else None,
        to_draw_paise=min(dues.overdue_paise, sum(available.values())) if drawable else 0,
        expires_on=expires_on,
        expiring=bool(expires_on and notice and (expires_on - day).days <= notice.value),
        cover_ends_on=_cover_ends(letters, required_paise, day, day + notice.value * DAY) if notice else None,
    )


def _cover_ends(letters: Sequence[Letter], required_paise: int, first: date, last: date) -> date | None:
    """The first of these days after which an expiry or an amendment leaves less than is required."""

    def cover(day: date) -> int:
        return sum(letter.amount_paise for letter in in_force(letters, day))

    ends = {letter.last_day for letter in letters} | {letter.first_day - DAY for letter in letters}
    near = (day for day in sorted(ends) if first <= day <= last)
    return next((day for day in near if cover(day + DAY) < min(required_paise, cover(day))), None)


def _last_day(letters: Iterable[Letter], current: Letter) -> date:
    """An LC's last day, with the amendments that are already known and that leave no break in it."""
    last = current.last_day
    for later in sorted(letters, key=lambda each: each.first_day):
        if later.lc == current.lc and current.first_day < later.first_day and later.first_day - DAY <= last:
            last = later.last_day if later.amount_paise else later.first_day - DAY
    return last


def required(calendar: Calendar, holder: Holder, entries: Sequence[Entry], dues: Dues, day: date) -> tuple[int, str]:
    """The amount in paise, and how it comes about."""
    rule = calendar.get(holder.pack, "payment.lc.rule", day, holder.entity)
    if rule in (None, "none"):
        return 0, "The rules ask for none"
    if holder.entity_class in (calendar.get(holder.pack, "payment.lc.exempt", day, holder.entity) or ()):
        return 0, "Its class is exempt"
    weeks: Counter[Period] = Counter()
    for entry in entries:
        if entry.kind == "bill" and entry.period and entry.period.span == "week":
            weeks[entry.period] -= entry.amount_paise
    if rule == "highest-weeks":
        amount, working = _highest_weeks(calendar, holder, weeks, day)
    else:
        amount, working = _after_default(calendar, holder, weeks, dues, day)
    least = int((calendar.get(holder.pack, "payment.lc.minimum_rs", day, holder.entity) or 0) * 100)
    return (least, f"The minimum. {working}") if amount < least else (amount, working)


def _highest_weeks(calendar: Calendar, holder: Holder, weeks: Counter[Period], day: date) -> tuple[int, str]:
    """Regulation 6 of West Bengal's Code."""
    rule = calendar.value(holder.pack, "payment.lc.highest_weeks", day, holder.entity)
    started = holder.since or min((week.first for week in weeks), default=day)
    if day < add_months(started, rule.months):
        return 0, f"In its first {rule.months} months"
    combined = calendar.value(holder.pack, "payment.lc.highest_weeks_as", day, holder.entity)
    until = day.replace(day=1)
    since = add_months(until, -rule.months)
    payable = [(week, paise) for week, paise in weeks.most_common() if paise > 0 and since <= week.last < until]
    if not (highest := payable[: rule.weeks]):
        return 0, f"No payable week ended from {since} to {until - DAY}"
    amount = nearest(Fraction(sum(paise for _, paise in highest), len(highest) if combined == "mean" else 1))
    named = " and ".join(f"{week.label} (Rs {indian(rupees(paise))})" for week, paise in highest)
    return amount, f"The {combined} of the highest weeks: {named}"


def _after_default(
    calendar: Calendar, holder: Holder, weeks: Counter[Period], dues: Dues, day: date
) -> tuple[int, str]:
    """CERC's rule. A default belongs to the year in which the bill fell due, and a week to that in which it ended."""
    year = Period.of("year", day).previous()
    bills = (debt for debt in dues.debts if debt.entry.kind == "bill" and debt.days_late)
    if not any(debt.due_on and year.first <= debt.due_on <= year.last for debt in bills):
        return 0, f"No late payment in {year.label}"
    percent = calendar.value(holder.pack, "payment.lc.average_percent", day, holder.entity)
    over = calendar.value(holder.pack, "payment.lc.average_over", day, holder.entity)
    billed = [paise for week, paise in weeks.items() if year.first <= week.last <= year.last]
    payable = [paise for paise in billed if paise > 0]
    count = len(payable if over == "payable-weeks" else billed)
    amount = nearest(Fraction(percent) * sum(payable) / (100 * count)) if count else 0
    return amount, f"Paid late in {year.label}: {percent}% of Rs {indian(rupees(sum(payable)))} over {count} weeks"
