"""The scheduled work. It asks the database what is due, so downtime loses nothing."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

from santulan.accounts.engine.account import Account, NotApplicable
from santulan.accounts.engine.nil_revision import is_nil
from santulan.accounts.engine.settle import settle
from santulan.accounts.engine.status_items import Timetable
from santulan.blocks import DAY, Period, Span
from santulan.errors import Refusal
from santulan.kinds.inputs import READINGS, SCHEDULES
from santulan.site import Site
from santulan.store import runs
from santulan.store.database import DatabaseUnavailable, try_lock
from santulan.store.status import first_day_of_books, note_refusal
from santulan.workflows.accounts import accounts_of
from santulan.workflows.checks import current_checks
from santulan.workflows.checks_report import list_checks
from santulan.workflows.issue import issue
from santulan.workflows.jobs_due import unsettled_periods
from santulan.workflows.subjects import SUBJECTS

log = logging.getLogger(__name__)

KEEP_DRAFTS = 7 * DAY


@dataclass
class Outcome:
    """What a job did. `ran` is false if another daemon was doing it."""

    ran: bool = True
    settled: list[str] = field(default_factory=list)
    issued: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    refused: set[tuple[str, Period]] = field(default_factory=set)


def timetable(account: Account) -> Timetable:
    declared = (subject.timetables[account.name] for subject in SUBJECTS if account.name in subject.timetables)
    return next(declared, Timetable())


def due(site: Site, span: Span) -> list[tuple[Account, Period]]:
    """List the ended periods that are unsettled or stale, oldest first.

    A period counts if it has readings or schedules, if it was settled before, or if its account's timetable owes it.
    """
    accounts = accounts_of(span)
    owed = {account.name: timetable(account).owed_periods(site) for account in accounts}
    return unsettled_periods(site, accounts, owed)


def run_job(site: Site, span: Span, stopping: Callable[[], bool] = lambda: False) -> Outcome:
    """Settle all that is due by day, week or month. One period's refusal does not hold up the others."""
    with site.database.transaction() as connection:
        if not try_lock(connection, f"job {span}"):
            return Outcome(ran=False)
        outcome = Outcome()
        _each(site, due(site, span), _settle, outcome, stopping)
        _each(site, issuable(site, span), _check, outcome, stopping)
        if site.settings.site.automatic_issue:
            _each(site, _in_the_books(site, issuable(site, span)), _issue, outcome, stopping)
        if span == "day":
            for daily_job in (job for subject in SUBJECTS for job in subject.daily_jobs):
                daily_job(site)
            runs.prune_drafts(connection, site.now() - KEEP_DRAFTS)
    return outcome


def _in_the_books(site: Site, drafts: list[tuple[Account, Period]]) -> list[tuple[Account, Period]]:
    """Leave out periods that ended before the site began: they may have been billed in some other way.

    A tariff can be years older than the site. An officer can still issue such a period by hand.
    """
    if not drafts:
        return []
    with site.database.connection() as connection:
        began = first_day_of_books(connection, (READINGS.name, SCHEDULES.name)) or site.today()
    return [(account, period) for account, period in drafts if period.last >= began]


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
            outcome.refused.add((account.name, period))
            log.error("%s", outcome.failed[-1], exc_info=not isinstance(error, Refusal))
            with site.database.transaction() as connection:
                note_refusal(connection, account.name, period, str(error), site.now())


def _settle(site: Site, account: Account, period: Period, outcome: Outcome) -> None:
    run = settle(site, account, period)
    outcome.settled.append(f"{account.name} {period.label}")
    log.info("settled %s%s", outcome.settled[-1], f" as a draft with {len(run.gaps)} gaps" if run.gaps else "")


def _check(site: Site, account: Account, period: Period, outcome: Outcome) -> None:
    """Keep a draft's checks up to date for `status` and the metrics."""
    if (account.name, period) not in outcome.refused:
        current_checks(site, account, settle(site, account, period))


def _issue(site: Site, account: Account, period: Period, outcome: Outcome) -> None:
    run = settle(site, account, period)
    if run.gaps or is_nil(site, run):  # One lost line of the settings must not take back years of bills.
        return
    if site.settings.site.strict_issue and any(check.open for check in current_checks(site, account, run)):
        return  # It waits for an officer, and `status` and the metrics say so.
    issued = issue(site, account, period)
    if any(check.open for check in issued.checks):
        log.warning("%s", list_checks(issued.statement.number, issued.checks))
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
