"""What a subject gives to `status` and to the jobs: lines, deadlines, and the timetable of an account."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property
from typing import Literal, NamedTuple, Self

from santulan.blocks import IST, Period, Span
from santulan.calc.fund.calendar import Calendar
from santulan.errors import Refusal
from santulan.kinds.fund import HOLIDAYS
from santulan.kinds.inputs import READINGS, REGIONAL_BILLS, SCHEDULES
from santulan.kinds.master import ENTITIES
from santulan.site import Site
from santulan.store import changes, inputs
from santulan.store.database import Connection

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


def load_calendar(site: Site, connection: Connection) -> Calendar:
    return Calendar(site.rule_book(), dict(inputs.current(connection, HOLIDAYS).select("date", "working").iter_rows()))


@dataclass(frozen=True)
class Deadlines:
    calendar: Calendar
    packs: Sequence[str]  # The valid packs that the site's entities are under.
    now: datetime

    @classmethod
    def load(cls, site: Site, connection: Connection) -> Self:
        calendar, packs = load_calendar(site, connection), []
        for pack in inputs.current(connection, ENTITIES)["rules"].unique().sort():
            with suppress(Refusal):  # A broken pack has a line of its own in `status`.
                packs.append(calendar.rules.pack(pack).name)
        return cls(calendar, packs, site.now())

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


@dataclass(frozen=True)
class StatusQuery:
    """What `status` was asked. The site's clock is set to the moment asked for. Lines of other entities than
    `entity` are dropped afterwards, so a subject need not leave them out.
    """

    site: Site
    connection: Connection
    deadlines: Deadlines
    entity: str | None = None

    @cached_property
    def regional_arrivals(self) -> dict[date, date]:
        """The day on which the regional statement came, by the first day of its week."""
        bills = inputs.current(self.connection, REGIONAL_BILLS).select("date", "received_on")
        return {week: arrived for week, arrived in bills.iter_rows() if arrived <= self.site.today()}

    @cached_property
    def _first_day(self) -> date:
        ranges = changes.changed_ranges(self.connection)
        days = [each.first_day for each in ranges if each.kind in (READINGS.name, SCHEDULES.name)]
        return min([*days, *self.regional_arrivals], default=self.site.today())

    def ended_periods(self, span: Span) -> Iterator[Period]:
        """Every period that has ended since the site's first reading, schedule or regional statement."""
        period = Period.of(span, self._first_day)
        while period.last < self.site.today():
            yield period
            period = period.next()


@dataclass(frozen=True)
class Timetable:
    """When an account's statements are owed. An account without one is settled for each period that has data.

    - `statement_due` gives the deadline of a period's first statement, if it has one.
    - `waits_for` gives a sentence on what that deadline still waits for, if anything.
    - `correction` names the pack's deadline for a revision: "correction" stands for `deadline.correction`.
    - `every_site` says that each site keeps the account, so a period is listed even before it has been tried.
    - `owed_periods` gives the ended periods that are to be billed whether or not they have readings.
    """

    statement_due: Callable[[StatusQuery, Period], Due | None] = lambda query, period: None
    waits_for: Callable[[StatusQuery, Period], str | None] = lambda query, period: None
    correction: str | None = None
    every_site: bool = False
    owed_periods: Callable[[Site], Iterable[Period]] = lambda site: ()


def some(names: Iterable[str]) -> str:
    listed = list(names)
    more = f" and {len(listed) - _NAMED} more" if len(listed) > _NAMED else ""
    return ", ".join(listed[:_NAMED]) + more


def late_or_due(due_on: date, today: date) -> State:
    return "late" if today > due_on else "due"
