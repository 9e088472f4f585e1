"""Makes every subject's checks on a draft, and keeps them for `status` and the metrics."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date

from santulan.accounts.engine.account import Account, NotApplicable
from santulan.accounts.engine.checks import Draft
from santulan.accounts.engine.freshness import fingerprint_of, is_fresh
from santulan.accounts.engine.nil_revision import is_nil
from santulan.accounts.engine.settle import settle
from santulan.blocks import DAY, Period
from santulan.calc.checks.bills import bill_checks
from santulan.calc.checks.model import Check
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import changes, runs
from santulan.store import checks as stored
from santulan.store.database import Connection, DatabaseUnavailable
from santulan.store.runs import Run
from santulan.tables import Table
from santulan.workflows.accounts import ACCOUNTS, accounts_of
from santulan.workflows.checks_report import checks_table
from santulan.workflows.subjects import SUBJECTS

_PAST_MONTHS = 12
# The checks of a draft read this far back, for earlier days and for the month's comparison of meters.
_LOOK_BACK = 31 * DAY


def draft_checks(site: Site, account: Account, period: Period) -> list[Check]:
    """Settle the period and check its draft. The largest stake comes first, and notes come last."""
    return run_checks(site, account, settle(site, account, period))


def run_checks(site: Site, account: Account, run: Run, *, quick: bool = False) -> list[Check]:
    """Check a run afresh. If `quick`, a large site's pending validation is reported and not done."""
    draft = Draft(account, run, quick)
    with site.database.snapshot() as connection:
        watermark, fingerprint = changes.watermark(connection), _fingerprint(site, connection, draft)
    checkers = (*(checker for subject in SUBJECTS for checker in subject.checks), _monthly_bills)
    # A nil revision is made from no data, so there is nothing to check.
    found = [] if is_nil(site, run) else [check for checker in checkers for check in checker(site, draft)]
    found.sort(key=lambda c: (not c.open, -(c.stake_paise or 0), c.name, c.subject))
    if account.issued:
        with site.database.transaction() as connection:
            stored.save(connection, run, watermark, fingerprint, found)
    return found


def current_checks(site: Site, account: Account, run: Run) -> list[Check]:
    """Give the kept checks of a draft if nothing that they read has changed, and else make them again."""
    draft = Draft(account, run)
    with site.database.snapshot() as connection:
        for kept in stored.checked_drafts(connection, run.run_id):
            changed = changes.changed_ranges(connection, kept.watermark)
            whole = all(check.name != "validation" for check in kept.checks)
            if whole and is_fresh(kept, _fingerprint(site, connection, draft), changed, account.depends, _days(draft)):
                return kept.checks
    return run_checks(site, account, run)


def recheck_drafts(site: Site, period: Period) -> None:
    """Check again the drafts that overlap a period, after a change that does not make them stale."""
    with site.database.connection() as connection:
        kept = [each for each in stored.checked_drafts(connection) if each.period.last >= period.first]
        marks = [runs.settled(connection, k.account, k.period) for k in kept if k.period.first <= period.last]
        drafts = [runs.run(connection, mark.run_id) for mark in marks if mark and mark.run_id]
    for run in drafts:
        run_checks(site, ACCOUNTS[run.account], run, quick=True)


def _days(draft: Draft) -> tuple[date, date]:
    return draft.billed.first - _LOOK_BACK, draft.billed.last


def _fingerprint(site: Site, connection: Connection, draft: Draft) -> str:
    settings = site.settings
    return fingerprint_of(settings.checks, settings.validation, stored.review_state(connection, *_days(draft)))


def _monthly_bills(site: Site, draft: Draft) -> Iterator[Check]:
    period, limits = draft.run.period, site.settings.checks
    if draft.account.ledger and period.span == "month":
        bills: Counter[str] = Counter()
        with site.database.connection() as connection:
            largest = stored.largest_bills(connection, draft.account.name, period.first, _PAST_MONTHS)
            for line in runs.lines(connection, draft.run.run_id):
                bills[line.party] += line.amount_paise
        yield from bill_checks(period, bills, largest, limits.bill_times, limits.small_bill_rs)


def checks_report(site: Site, period: Period, entity: str | None) -> list[Table]:
    """List what stands between the period's drafts and safe statements. A check that accounts share is listed once."""
    accounts: dict[Check, list[str]] = {}
    reasons = []
    for account in (kept := accounts_of(period.span)):
        try:
            run = settle(site, account, period)
            found = [*_incomplete(period, run.gaps), *run_checks(site, account, run)]
        except NotApplicable as reason:
            reasons.append(str(reason))
            continue
        except DatabaseUnavailable:
            raise
        except Refusal as reason:
            found = _incomplete(period, [str(reason)])
        for check in found:
            accounts.setdefault(check, []).append(account.name)
    if len(reasons) == len(kept):
        raise NotApplicable(reasons[0])
    own = [check for check in accounts if entity is None or not check.entities or entity in check.entities]
    return [checks_table(own, f"Checks before issue, {period}", accounts)]


def _incomplete(period: Period, gaps: Sequence[str]) -> list[Check]:
    if not gaps:
        return []
    detail = "The draft cannot be issued: " + "; ".join(gaps[:3]) + ("; and more" if len(gaps) > 3 else "")
    action = "Import what is missing. For a dead meter with no other meter beside it, run `santulan estimate`"
    return [Check("incomplete", "draft", period.first, period.last, None, detail, action)]
