"""One line of `status`, and the deadlines that the site's packs set."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Literal, NamedTuple

from santulan.blocks import IST
from santulan.calc.fund.calendar import Calendar

# In the order in which they are listed.
State = Literal["late", "refused", "short", "missing", "stale", "due", "waiting", "not kept"]
_NAMED = 5


class Item(NamedTuple):
    state: State
    topic: str
    subject: str
    entity: str | None = None
    due_on: date | None = None
    amount_paise: int | None = None
    detail: str | None = None


class Due(NamedTuple):
    last_moment: datetime
    day: date
    at: time | None


@dataclass(frozen=True)
class Deadlines:
    calendar: Calendar
    packs: Sequence[str]  # The sound packs that the site's entities are under.
    now: datetime

    def after(self, key: str, event: date) -> Due | None:
        """The earliest deadline that a pack in force at the event sets, if any does."""
        found = []
        for pack in self.packs:
            if self.calendar.rules.covers(pack, event) and (rule := self.calendar.get(pack, f"deadline.{key}", event)):
                day = self.calendar.due(pack, rule, event)
                found.append(Due(datetime.combine(day, rule.at or time.max, IST), day, rule.at))
        return min(found, key=lambda due: due.last_moment, default=None)

    def item(self, due: Due | None, otherwise: State, topic: str, subject: str, detail: str) -> Item:
        """Late or due where there is a deadline."""
        state: State = otherwise if due is None else "late" if self.now > due.last_moment else "due"
        by = f"By {due.at:%H:%M}. " if due and due.at else ""
        return Item(state, topic, subject, due_on=due.day if due else None, detail=by + detail)


def some(names: Iterable[str]) -> str:
    listed = list(names)
    more = f" and {len(listed) - _NAMED} more" if len(listed) > _NAMED else ""
    return ", ".join(listed[:_NAMED]) + more


def late_or_due(due_on: date, today: date) -> State:
    return "late" if today > due_on else "due"
