"""Finds the periods that are unsettled or stale, in a time that does not grow with the site's history.

The process remembers its last answer, and judges again only the periods that something has touched since.
"""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from threading import Lock
from weakref import WeakKeyDictionary

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.settle import fingerprint, is_stale
from santulan.blocks import Period
from santulan.kinds.inputs import READINGS, SCHEDULES
from santulan.settings import site_packs
from santulan.site import Site
from santulan.store import changes, runs, status
from santulan.store.changes import ChangedRange
from santulan.store.database import Connection, Database
from santulan.store.runs import Settled


@dataclass
class _Known:
    """What is known of one account, as of `watermark`. Periods go by their first days."""

    marks: dict[date, Settled] = field(default_factory=dict)
    windows: list[tuple[date, date, date]] = field(default_factory=list)  # Each mark's window (last, first), and day.
    stale: set[date] = field(default_factory=set)
    unmarked: set[date] = field(default_factory=set)  # Those with readings or schedules, and no mark.


@dataclass
class _Memory:
    terms: object
    watermark: int = 0
    marks_version: object = None
    accounts: dict[str, _Known] = field(default_factory=dict)


_MEMORIES: WeakKeyDictionary[Database, dict[tuple[str, ...], _Memory]] = WeakKeyDictionary()
_LOCK = Lock()


def unsettled_periods(
    site: Site, accounts: Sequence[Account], owed: Mapping[str, Iterable[Period]]
) -> list[tuple[Account, Period]]:
    """List the ended periods that need settling, by period and then in the order of `accounts`."""
    names, found = tuple(account.name for account in accounts), []
    terms = site.settings, site_packs(site.home)
    with site.database.connection() as connection, _LOCK:
        memories = _MEMORIES.setdefault(site.database, {})
        memory = memories.pop(names, None)  # It is put back only if the update succeeds.
        watermark = changes.watermark(connection)
        if memory is None or memory.terms != terms or watermark < memory.watermark:
            memory = _Memory(terms, accounts={name: _Known() for name in names})
        if not _update(site, connection, accounts, memory, watermark):
            memory = _Memory(terms, accounts={name: _Known() for name in names})
            _update(site, connection, accounts, memory, watermark)
        memories[names] = memory
        for account in accounts:
            known = memory.accounts[account.name]
            never_settled = {period.first for period in owed[account.name] if period.first not in known.marks}
            found += [(account, Period.of(account.span, day)) for day in known.stale | known.unmarked | never_settled]
    return sorted((each for each in found if each[1].last < site.today()), key=lambda each: each[1])


def _update(site: Site, connection: Connection, accounts: Sequence[Account], memory: _Memory, watermark: int) -> bool:
    """Bring the memory up to date, or return False if a mark was deleted and the memory must be made anew."""
    version = status.marks_version(connection, list(memory.accounts))
    replaced: dict[str, list[Settled]] = {name: [] for name in memory.accounts}
    if version != memory.marks_version:
        marks = [mark for mark in runs.all_settled(connection) if mark.account in replaced]
        kept = {(mark.account, mark.first_day) for mark in marks}
        if any((name, day) not in kept for name, known in memory.accounts.items() for day in known.marks):
            return False
        for mark in marks:
            if memory.accounts[mark.account].marks.get(mark.first_day) != mark:
                replaced[mark.account].append(mark)
    oldest = min([memory.watermark, *(mark.watermark for marks in replaced.values() for mark in marks)])
    changed = changes.changed_ranges(connection, oldest) if oldest < watermark else []
    for account in accounts:
        _judge(site, account, memory.accounts[account.name], replaced[account.name], changed)
    memory.watermark, memory.marks_version = watermark, version
    return True


def _judge(site: Site, account: Account, known: _Known, replaced: list[Settled], changed: list[ChangedRange]) -> None:
    """Take in the marks that were written, and then the changes of data."""
    for mark in replaced:
        day, period = mark.first_day, Period.of(account.span, mark.first_day)
        if day not in known.marks:
            first, last = account.reach(period)
            known.windows.append((last, first, day))
        known.marks[day] = mark
        known.unmarked.discard(day)
        known.stale.discard(day)
        if is_stale(account, period, mark, (), fingerprint(site, account, period)):
            known.stale.add(day)
    if replaced:
        known.windows.sort()
    for change in changed:
        if change.kind in (READINGS.name, SCHEDULES.name):
            day = Period.of(account.span, change.first_day).first
            if day not in known.marks:
                known.unmarked.add(day)
        if change.kind in account.depends:
            known.stale.update(day for day in _touched(known, change) if change.seq > known.marks[day].watermark)


def _touched(known: _Known, change: ChangedRange) -> Iterable[date]:
    """The periods whose dependency windows meet a change. A later window never starts before an earlier one."""
    for at in range(bisect_left(known.windows, (change.first_day,)), len(known.windows)):
        _, first, day = known.windows[at]
        if first > change.last_day:
            return
        yield day
