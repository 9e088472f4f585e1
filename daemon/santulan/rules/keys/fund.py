"""The terms of payment, the security and the deadlines that a pack may hold, and the type of each."""

from datetime import time
from decimal import Decimal
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from santulan.rules.keys.deviation import Classes
from santulan.rules.model import Shape

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

Days = Annotated[int, Field(ge=0, le=366, strict=True)]
Rupees = Annotated[Decimal, Field(ge=0, le=10**13, decimal_places=2)]


class Deadline(Shape):
    """How far a due date lies from its event. The steps are taken in the order of these fields.

    `day_of_month` goes on to the first such day. `at` is an Indian time; without it the whole day is allowed.
    """

    months: int = Field(0, ge=0, le=24, strict=True)
    days: Days = 0
    day_of_month: int | None = Field(None, ge=1, le=28, strict=True)
    working_days: Days = 0
    or_next_working_day: bool = False
    at: time | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.model_fields_set & {"months", "days", "day_of_month", "working_days"}:
            raise ValueError("give months, days, day_of_month or working_days")
        if self.at and self.at.tzinfo:
            raise ValueError("give `at` as an Indian time, without a zone")
        return self


class OffDay(Shape):
    """A weekly day off. `weeks = [2, 4]` keeps it to the second and fourth such days of a month."""

    day: Weekday
    weeks: tuple[Annotated[int, Field(ge=1, le=5)], ...] = ()


def _leaves_a_day(off: tuple[OffDay, ...]) -> tuple[OffDay, ...]:
    if {each.day for each in off} == set(WEEKDAYS):
        raise ValueError("leave at least one day of the week as a working day")
    return off


class Interest(Shape):
    """Simple interest on what is paid late. A part of a month counts as a month."""

    percent: Decimal = Field(ge=0, le=100, decimal_places=6)
    per: Literal["day", "month"]


class Grace(Shape):
    """Days past the due date in which a payment bears no interest. If `charged`, a later one pays for them too."""

    days: Days
    charged: bool


class HighestWeeks(Shape):
    weeks: int = Field(ge=1, le=52)
    months: int = Field(ge=1, le=24)


KEYS: dict[str, Any] = {
    "calendar.off_days": Annotated[tuple[OffDay, ...], AfterValidator(_leaves_a_day)],
    **dict.fromkeys(
        (f"deadline.{name}" for name in ("readings", "weekly_statement", "correction", "monthly_account")), Deadline
    ),
    "deadline.audit": Deadline,
    "deadline.audit_submission": Deadline,
    "deadline.committee": Deadline,
    "payment.due": Deadline,
    "payment.due_from": Literal["billing", "receipt"],
    "payment.due_delivery_days": Days,
    "payment.short_fund": Literal["pro-rata", "any-order"],
    "payment.interest": Interest,
    "payment.grace": Grace,
    "payment.pass_on": Deadline,
    "payment.two_signatories_above_rs": Rupees,
    "payment.lc.rule": Literal["highest-weeks", "after-default", "none"],
    "payment.lc.exempt": Classes,
    "payment.lc.minimum_rs": Rupees,
    "payment.lc.highest_weeks": HighestWeeks,
    "payment.lc.highest_weeks_as": Literal["sum", "mean"],
    "payment.lc.average_percent": Annotated[Decimal, Field(ge=0, le=10_000)],
    "payment.lc.average_over": Literal["payable-weeks", "billed-weeks"],
    "payment.lc.draw": bool,
    "payment.lc.restore": Deadline,
    "payment.lc.notice_days": Days,
    "payment.lc.tell_commission": bool,
}
