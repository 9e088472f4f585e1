"""The part of `status` that is about drafts and statements, for every account alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.settle import fingerprint
from santulan.accounts.engine.status_items import Deadlines, Item, State, StatusQuery
from santulan.blocks import IST, Period
from santulan.site import Site
from santulan.store import changes, runs, status
from santulan.store.database import Connection
from santulan.store.runs import Settled, Statement
from santulan.workflows import jobs
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.status_trial import Trial

_Key = tuple[str, date]


@dataclass(frozen=True)
class _Progress:
    """How far each account and period has got."""

    query: StatusQuery
    marks: dict[_Key, Settled]
    issued: dict[_Key, Statement]  # The last revision.
    unsettled: set[_Key]
    issuable: set[_Key]
    refusals: dict[_Key, str]
    trial: Trial


def account_items(site: Site, connection: Connection, deadlines: Deadlines, *, by_entity: bool) -> Iterator[Item]:
    """List each statement and revision that is owed. These lines name no entity, so there are none `by_entity`."""
    if by_entity:
        return
    query, spans = StatusQuery(site, connection, deadlines), {account.span for account in ACCOUNTS.values()}
    progress = _Progress(
        query,
        {(mark.account, mark.first_day): mark for mark in runs.all_settled(connection)},
        {(s.account, s.period.first): s for s in runs.statements(connection) if s.issued_on <= site.today()},
        {(account.name, period.first) for span in spans for account, period in jobs.due(site, span)},
        {(account.name, period.first) for span in spans for account, period in jobs.issuable(site, span)},
        status.refusals(connection),
        Trial(site, connection),
    )
    for account in ACCOUNTS.values():
        owed = set(jobs.timetable(account).owed_periods(site))
        issued = {Period.of(account.span, day) for name, day in progress.issued if name == account.name}
        for period in sorted({*query.ended_periods(account.span), *owed, *issued}, reverse=True):
            yield from _period_items(progress, account, period, owed=period in owed)
        yield from _not_kept(progress, account)


def _period_items(progress: _Progress, account: Account, period: Period, *, owed: bool) -> Iterator[Item]:
    key, subject = (account.name, period.first), f"{account.name} {period.label}"
    cause = progress.refusals.get(key) if key in progress.unsettled or key in progress.issuable else None
    if cause:
        yield Item("refused", "account", subject, detail=cause)
    mark, issued = progress.marks.get(key), progress.issued.get(key)
    if not account.issued or (mark and mark.skipped and key not in progress.unsettled):
        return
    state, detail = _stage(progress, key)
    if issued and state:
        yield from _revision(progress, account, issued, Item(state, "revision", issued.number, detail=detail))
    elif not issued:
        query, timetable = progress.query, jobs.timetable(account)
        due = timetable.statement_due(query, period)
        detail = ". ".join(filter(None, [detail, timetable.waits_for(query, period)]))
        # An account that has never been tried, and has no deadline, may well not apply to this site.
        if due or (state and (mark or owed or timetable.every_site)):
            yield query.deadlines.item(due, state or "missing", "statement", subject, detail)


def _stage(progress: _Progress, key: _Key) -> tuple[State | None, str]:
    """What stands between the period and its next statement. The state is None if there is nothing to do."""
    mark = progress.marks.get(key)
    if mark is None:
        return ("waiting", "Not settled yet") if key in progress.unsettled else (None, "No readings or schedules")
    if key in progress.unsettled:
        return "stale", "Data or rules have changed since it was settled: settle it again"
    if key in progress.issuable:
        return "waiting", "A complete draft is ready to issue"
    if mark.run_id and (gaps := runs.run(progress.query.connection, mark.run_id).gaps):
        return "missing", "The draft has gaps: " + "; ".join(gaps[:2]) + ("; and more" if len(gaps) > 2 else "")
    return None, "Issued on a later day"


def _revision(progress: _Progress, account: Account, issued: Statement, line: Item) -> Iterator[Item]:
    """Give a revision its deadline, provided that a figure changes.

    The error counts as found at the first change of data since the statement was last known to be right. If the data
    has not changed, it counts as found at the new draft.
    """
    query, period, deadline = progress.query, issued.period, jobs.timetable(account).correction
    key = account.name, period.first
    if deadline is None or key not in progress.marks:
        yield line
        return
    mark, confirmed = progress.marks[key], max(issued.watermark, status.confirmed(query.connection, issued))
    since = changes.between(query.connection, account.depends, *account.reach(period), confirmed)
    if key in progress.unsettled:
        differs = progress.trial.differs(account, issued, since) if since else None
        if not differs:
            same_terms = mark.fingerprint == fingerprint(query.site, account, period)
            if differs is None or not same_terms:
                yield line
            return
    found = since[0].received_at if since else mark.settled_at
    due = query.deadlines.after(deadline, found.astimezone(IST).date())
    yield query.deadlines.item(due, line.state, line.topic, line.subject, line.detail or "")


def _not_kept(progress: _Progress, account: Account) -> Iterator[Item]:
    """Name an account whose latest period lacked its inputs. A weekly account for rare events is not listed."""
    marks = [mark for (name, _), mark in progress.marks.items() if name == account.name]
    regular = account.span == "month" or jobs.timetable(account).every_site
    if marks and marks[-1].skipped and account.issued and regular:
        period = Period.of(account.span, marks[-1].first_day)
        yield Item("not kept", "account", f"{account.name} {period.label}", detail=marks[-1].skipped)
