"""The Indian block calendar: blocks, days, weeks, months and financial years."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from typing import Literal, Self

from santulan.errors import Refusal

ZONE_NAME = "Asia/Kolkata"
IST = timezone(timedelta(hours=5, minutes=30), "IST")  # India has no daylight saving.
BLOCK_MINUTES = 15
BLOCK = timedelta(minutes=BLOCK_MINUTES)
BLOCKS_PER_HOUR = 60 // BLOCK_MINUTES
BLOCKS_PER_DAY = 24 * BLOCKS_PER_HOUR
DAY = timedelta(days=1)
FIRST_YEAR, LAST_YEAR = 1990, 2199

Span = Literal["day", "week", "month", "year"]
_EXAMPLES = {"day": "2025-07-28", "week": "2025-07-28", "month": "2025-07", "year": "2025-26"}


def block_start(day: date, block: int = 1) -> datetime:
    return datetime.combine(day, time(), IST) + (block - 1) * BLOCK


def block_of(moment: datetime) -> tuple[date, int]:
    """The Indian date and the block, from 1, in which a moment falls."""
    day = moment.astimezone(IST).date()
    return day, (moment - block_start(day)) // BLOCK + 1


def add_months(day: date, months: int) -> date:
    """The same day of a later or earlier month, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    following = date(year + (month == 11), (month + 1) % 12 + 1, 1)
    return date(year, month + 1, min(day.day, (following - DAY).day))


@dataclass(frozen=True, order=True)
class Period:
    """A day, a Monday-to-Sunday week, a calendar month or an April-to-March year; `last` is inclusive."""

    first: date
    last: date
    span: Span

    @classmethod
    def of(cls, span: Span, day: date) -> Self:
        """The period of this span that holds `day`."""
        if span == "day":
            return cls(day, day, span)
        if span == "week":
            monday = day - day.weekday() * DAY
            return cls(monday, monday + 6 * DAY, span)
        first = day.replace(day=1) if span == "month" else date(day.year - (day.month < 4), 4, 1)
        return cls(first, add_months(first, 1 if span == "month" else 12) - DAY, span)

    @classmethod
    def parse(cls, span: Span, text: str) -> Self:
        written = text.strip()
        if span == "month":
            written += "-01"
        elif span == "year":
            years = re.fullmatch(r"(\d{4})-(\d{2})", written)
            consecutive = years and (int(years[1]) + 1) % 100 == int(years[2])
            written = f"{written[:4]}-04-01" if consecutive else ""
        try:
            day = date.fromisoformat(written)
        except ValueError:
            day = date.min
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise Refusal(f"{text!r} is not a {span}: write it like {_EXAMPLES[span]}")
        return cls.of(span, day)

    @property
    def days(self) -> list[date]:
        return [self.first + n * DAY for n in range((self.last - self.first).days + 1)]

    @property
    def start(self) -> datetime:
        return block_start(self.first)

    @property
    def end(self) -> datetime:
        """The first moment after the period."""
        return block_start(self.last + DAY)

    @property
    def label(self) -> str:
        """The period as the command line writes it."""
        if self.span == "year":
            return f"{self.first.year}-{self.last.year % 100:02}"
        return f"{self.first:%Y-%m}" if self.span == "month" else self.first.isoformat()

    def next(self) -> Self:
        return self.of(self.span, self.last + DAY)

    def previous(self) -> Self:
        return self.of(self.span, self.first - DAY)

    def __str__(self) -> str:
        return f"{self.span} {self.label}"
