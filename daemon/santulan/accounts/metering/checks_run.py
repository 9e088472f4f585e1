"""Keeps each day's findings up to date, for the daemon and for the report."""

import logging
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Self

from santulan.accounts.engine.freshness import fingerprint_of, is_fresh
from santulan.accounts.metering.checks_load import due_block, load_day
from santulan.accounts.metering.load import METERED
from santulan.blocks import DAY, Period
from santulan.calc.metering.checks.ranking import report
from santulan.calc.metering.checks.run import validate_day, validate_month
from santulan.errors import Refusal
from santulan.kinds import KINDS
from santulan.kinds.inputs import FREQUENCY, READINGS, REGISTERS, SCHEDULES
from santulan.kinds.master import ENTITIES
from santulan.settings import site_packs
from santulan.site import Site
from santulan.store import changes
from santulan.store import findings as stored
from santulan.store.database import DatabaseUnavailable, lock, try_lock
from santulan.tables import Table

log = logging.getLogger(__name__)

# A day on which nothing at all arrived is looked for this far back.
SILENT_DAYS = 35
_DEPENDS = (*METERED, ENTITIES.name, SCHEDULES.name, FREQUENCY.name, REGISTERS.name)


@dataclass
class Outcome:
    """What the job did. `ran` is false if another daemon was doing it."""

    ran: bool = True
    validated: list[date] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Progress:
    """What has arrived, and how much of it each day's findings have seen."""

    site: Site
    watermark: int
    touches: list[changes.ChangedRange]
    marks: dict[date, stored.Mark]
    intake: dict[date, dict[str, int]]

    @classmethod
    def read(cls, site: Site) -> Self:
        with site.database.snapshot() as connection:
            arrived = changes.watermark(connection), changes.changed_ranges(connection)
            return cls(site, *arrived, stored.marks(connection), stored.intake_counts(connection))

    @cached_property
    def packs(self) -> str:
        """A site pack may say whether one of its classes draws or injects."""
        return fingerprint_of(site_packs(self.site.home))

    def days_with(self, kind: str) -> set[date]:
        return {change.first_day for change in self.touches if change.kind == kind}

    def mark(self, day: date) -> stored.Mark:
        settings = self.site.settings
        terms = settings.metering, settings.validation, due_block(self.site, day), self.intake.get(day)
        return stored.Mark(self.watermark, fingerprint_of(*terms, self.packs))

    def stale(self, days: Iterable[date], *, unhurried: date | None = None) -> list[date]:
        """Oldest first. New readings alone do not make the `unhurried` day stale."""
        today = self.site.today()
        oldest = min((mark.watermark for mark in self.marks.values()), default=0)
        recent = [change for change in self.touches if change.seq > oldest]
        return [day for day in sorted(days) if day <= today and self._is_stale(day, recent, day == unhurried)]

    def stale_around(self, period: Period) -> list[date]:
        first, last = period.first.replace(day=1), Period.of("month", period.last).last
        return self.stale({day for day in self.days_with(READINGS.name) if first <= day <= last} | set(period.days))

    def _is_stale(self, day: date, touches: list[changes.ChangedRange], unhurried: bool) -> bool:
        mark, fingerprint = self.marks.get(day), self.mark(day).fingerprint
        disputed = self.intake.get(day, {}).keys() & KINDS.keys()
        kinds = {*_DEPENDS, *disputed} - ({READINGS.name} if unhurried else set())
        undated = [kind for kind in disputed if "date" not in KINDS[kind].key]
        windows = (kinds, (day, day)), ([REGISTERS.name], (day, day + DAY)), (undated, changes.ALWAYS)
        return not all(is_fresh(mark, fingerprint, touches, *window) for window in windows)


def _validate(site: Site, day: date, mark: stored.Mark) -> None:
    """`mark` was read before the data, so a change that arrives meanwhile leaves the day stale."""
    month = Period.of("month", day)
    with site.database.transaction() as connection:
        lock(connection, f"validate {month.label}")
        found, sums = validate_day(load_day(site, day))
        stored.save_day(connection, day, mark, site.now(), found, sums)
        percent = site.settings.validation.check_percent
        stored.save_month(connection, month, validate_month(stored.check_sums(connection, month), month, percent))


def validate_due(site: Site, stopping: Callable[[], bool] = lambda: False) -> Outcome:
    """Validate the days that have changed, newest first. Today is validated once a block, not once a reading."""
    with site.database.transaction() as connection:
        if not try_lock(connection, "job validation"):
            return Outcome(ran=False)
        progress, outcome = _Progress.read(site), Outcome()
        for day in reversed(progress.stale(_watched_days(progress), unhurried=site.today())):
            if stopping():
                break
            try:
                _validate(site, day, progress.mark(day))
                outcome.validated.append(day)
            except DatabaseUnavailable:
                raise
            except Exception as error:
                outcome.failed.append(f"validation {day}: {error}")
                log.error("%s", outcome.failed[-1], exc_info=not isinstance(error, Refusal))
    return outcome


def _watched_days(progress: _Progress) -> Collection[date]:
    read = progress.days_with(READINGS.name)
    days = read | progress.days_with(SCHEDULES.name) | progress.marks.keys() | progress.intake.keys()
    today = progress.site.today()
    first = min(read, default=today)
    return days | {day for back in range(SILENT_DAYS) if (day := today - back * DAY) >= first}


def refresh(site: Site, period: Period) -> None:
    """Bring the period's findings up to date, with the rest of its months for the comparison of main and check."""
    progress = _Progress.read(site)
    for day in progress.stale_around(period):
        _validate(site, day, progress.mark(day))


def stale_days(site: Site, period: Period) -> list[date]:
    """The days that `refresh` would validate."""
    return _Progress.read(site).stale_around(period)


def findings(site: Site, period: Period, entity: str | None = None) -> list[Table]:
    refresh(site, period)
    with site.database.connection() as connection:
        return report(stored.findings(connection, period, entity), str(period), fold_crowds=entity is None)
