"""The scheduled work. It asks the database what is due, so downtime loses nothing."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

from santulan.accounts.engine.account import Account, NotApplicable
from santulan.accounts.engine.nil_revision import is_nil
from santulan.accounts.engine.settle import fingerprint, is_stale, settle
from santulan.accounts.fund import jobs as fund_jobs
from santulan.blocks import DAY, Period, Span
from santulan.errors import Refusal
from santulan.kinds.inputs import READINGS, SCHEDULES
from santulan.site import Site
from santulan.store import changes, runs
from santulan.store.database import DatabaseUnavailable, try_lock
from santulan.store.status import note_refusal
from santulan.workflows.accounts import ACCOUNTS, accounts_of
from santulan.workflows.issue import issue

log = logging.getLogger(__name__)

KEEP_DRAFTS = 7 * DAY


@dataclass
class Outcome:
    """What a job did. `ran` is false if another daemon was doing it."""

    ran: bool = True
    settled: list[str] = field(default_factory=list)
    issued: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)


def due(site: Site, span: Span) -> list[tuple[Account, Period]]:
    """Periods that have ended and have readings or schedules, and that are unsettled or stale. Oldest first."""
    with site.database.snapshot() as connection:
        touches = changes.changed_ranges(connection)
        marks = {(mark.account, mark.first_day): mark for mark in runs.all_settled(connection)}
    days: set[date] = {t.first_day for t in touches if t.kind in (READINGS.name, SCHEDULES.name)}
    accounts = accounts_of(span)
    days |= {first_day for name, first_day in marks if name in ACCOUNTS and ACCOUNTS[name].span == span}
    periods = sorted(period for period in {Period.of(span, day) for day in days} if period.last < site.today())
    return [
        (account, period)
        for period in periods
        for account in accounts
        if (mark := marks.get((account.name, period.first))) is None
        or is_stale(account, period, mark, touches, fingerprint(site, account, period))
    ]


def run_job(site: Site, span: Span, stopping: Callable[[], bool] = lambda: False) -> Outcome:
    """Settle all that is due by day, week or month. One period's refusal does not hold up the others."""
    with site.database.transaction() as connection:
        if not try_lock(connection, f"job {span}"):
            return Outcome(ran=False)
        outcome = Outcome()
        _each(site, due(site, span), _settle, outcome, stopping)
        if site.settings.site.automatic_issue:
            _each(site, issuable(site, span), _issue, outcome, stopping)
        if span == "day":
            fund_jobs.daily(site)
            runs.prune_drafts(connection, site.now() - KEEP_DRAFTS)
    return outcome


def _each(
    site: Site,
    work: list[tuple[Account, Period]],
    step: Callable[[Site, Account, Period, Outcome], None],
    outcome: Outcome,
    stopping: Callable[[], bool],
) -> None:
    for account, period in work:
        if stopping():
            return
        try:
            step(site, account, period, outcome)
        except NotApplicable:
            continue
        except DatabaseUnavailable:
            raise
        except Exception as error:
            outcome.failed.append(f"{account.name} {period.label}: {error}")
            log.error("%s", outcome.failed[-1], exc_info=not isinstance(error, Refusal))
            with site.database.transaction() as connection:
                note_refusal(connection, account.name, period, str(error), site.now())


def _settle(site: Site, account: Account, period: Period, outcome: Outcome) -> None:
    run = settle(site, account, period)
    outcome.settled.append(f"{account.name} {period.label}")
    log.info("settled %s%s", outcome.settled[-1], f" as a draft with {len(run.gaps)} gaps" if run.gaps else "")


def _issue(site: Site, account: Account, period: Period, outcome: Outcome) -> None:
    run = settle(site, account, period)
    if run.gaps or is_nil(site, run):  # One lost line of the settings must not take back years of bills.
        return
    issued = issue(site, account, period)
    if issued.new:
        outcome.issued.append(issued.statement.number)
        log.info("issued %s", issued.statement.number)


def issuable(site: Site, span: Span) -> list[tuple[Account, Period]]:
    """Complete drafts of ended periods that differ from what was last issued."""
    with site.database.connection() as connection:
        waiting = runs.awaiting_issue(connection)
    accounts = {account.name: account for account in accounts_of(span) if account.issued}
    found = [(accounts[name], Period.of(span, first_day)) for name, first_day in waiting if name in accounts]
    return [(account, period) for account, period in found if period.last < site.today()]
