"""The working-day calendar, and the due dates that are counted on it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from santulan.blocks import DAY, add_months
from santulan.rules.book import RuleBook
from santulan.rules.keys.fund import WEEKDAYS, Deadline, OffDay


def is_working_day(day: date, off_days: Iterable[OffDay]) -> bool:
    week_of_month = (day.day - 1) // 7 + 1
    return not any(off.day == WEEKDAYS[day.weekday()] and week_of_month in (off.weeks or range(6)) for off in off_days)


@dataclass(frozen=True)
class Calendar:
    """The packs and the site's own days: true for a day off that is worked, false for a holiday."""

    rules: RuleBook
    declared: Mapping[date, bool]

    def nearest(self, pack: str, day: date) -> date:
        """A bill may be issued or paid after its pack has ended. The terms of the pack's last day then hold."""
        loaded = self.rules.pack(pack)
        return min(max(day, loaded.first), loaded.last)

    def get(self, pack: str, key: str, day: date, entity: str | None = None) -> Any:
        return self.rules.get(pack, key, self.nearest(pack, day), entity)

    def value(self, pack: str, key: str, day: date, entity: str | None = None) -> Any:
        return self.rules.value(pack, key, self.nearest(pack, day), entity)

    def is_working(self, pack: str, day: date) -> bool:
        if day in self.declared:
            return self.declared[day]
        return is_working_day(day, self.value(pack, "calendar.off_days", day))

    def due(self, pack: str, deadline: Deadline, event: date) -> date:
        """The last day that is in time. The day of the event is not counted."""
        day = add_months(event, deadline.months) + deadline.days * DAY
        if deadline.day_of_month:
            day = add_months(day, int(day.day > deadline.day_of_month)).replace(day=deadline.day_of_month)
        for _ in range(deadline.working_days):
            day = self._first_working(pack, day + DAY)
        return self._first_working(pack, day) if deadline.or_next_working_day else day

    def _first_working(self, pack: str, day: date) -> date:
        while not self.is_working(pack, day):
            day += DAY
        return day
