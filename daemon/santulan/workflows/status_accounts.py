"""The part of `status` that is about readings, drafts and statements."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from santulan.accounts.deviation.load import MONTHLY_ACCOUNT
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.account import Account
from santulan.accounts.engine.status_items import Deadlines, Due, Item, State, some
from santulan.accounts.metering.load import load_master
from santulan.blocks import BLOCK, IST, Period
from santulan.calc.metering.master import Master
from santulan.kinds.inputs import READINGS, REGIONAL_BILLS, SCHEDULES
from santulan.site import Site
from santulan.store import changes, inputs, runs, status
from santulan.store.database import Connection
from santulan.store.runs import Settled, Statement
from santulan.workflows import jobs
from santulan.workflows.accounts import ACCOUNTS

_Key = tuple[str, date]


@dataclass(frozen=True)
class _Progress:
    """How far each account and period has got."""

    connection: Connection
    deadlines: Deadlines
    marks: dict[_Key, Settled]
    issued: dict[_Key, Statement]  # The last revision.
    unsettled: set[_Key]
    issuable: set[_Key]
    refusals: dict[_Key, str]
    regional: dict[date, date]  # When each week's regional statement came.


def account_items(site: Site, connection: Connection, deadlines: Deadlines, *, by_entity: bool) -> Iterator[Item]:
    today = site.today()
    spans = {account.span for account in ACCOUNTS.values()}
    bills = inputs.current(connection, REGIONAL_BILLS).filter(pl.col("received_on") <= today)
    progress = _Progress(
        connection,
        deadlines,
        {(mark.account, mark.first_day): mark for mark in runs.all_settled(connection)},
        {(s.account, s.period.first): s for s in runs.statements(connection) if s.issued_on <= today},
        {(account.name, period.first) for span in spans for account, period in jobs.due(site, span)},
        {(account.name, period.first) for span in spans for account, period in jobs.issuable(site, span)},
        status.refusals(connection),
        dict(bills.select("date", "received_on").iter_rows()),
    )
    days = [t.first_day for t in changes.changed_ranges(connection) if t.kind in (READINGS.name, SCHEDULES.name)]
    first = min([*days, *progress.regional], default=today)
    master = load_master(connection)
    for week in _ended(Period.of("week", first), today):
        if (DEVIATION.name, week.first) not in progress.issued:
            yield from _readings(connection, deadlines, master, week, by_entity=by_entity)
    for account in ACCOUNTS.values():
        periods = {*_ended(Period.of(account.span, first), today)}
        periods |= {Period.of(account.span, day) for name, day in progress.issued if name == account.name}
        for period in sorted(periods):
            yield from _account(progress, account, period)
        yield from _not_kept(progress, account)


def _ended(period: Period, today: date) -> Iterator[Period]:
    while period.last < today:
        yield period
        period = period.next()


def _readings(
    connection: Connection, deadlines: Deadlines, master: Master, week: Period, *, by_entity: bool
) -> Iterator[Item]:
    """One line for each entity, naming its meters that lack a block of the week.

    A week with no reading at all takes a single line, unless the lines are wanted `by_entity`.
    """
    start, end = (pl.lit(moment).dt.convert_time_zone("UTC") for moment in (week.start, week.end))

    def in_week(rows: pl.DataFrame) -> pl.DataFrame:
        clipped = rows.with_columns(
            start=pl.max_horizontal("valid_from", start), end=pl.min_horizontal("valid_to", end)
        )
        return clipped.filter(pl.col("start") < pl.col("end"))

    points = in_week(master.points)
    meters = in_week(master.meters).join(points, on="point", how="semi")
    if meters.is_empty():
        return
    blocks = (pl.col("end") - pl.col("start")).dt.total_seconds() // BLOCK.seconds
    read = status.blocks_read(connection, week, meters)
    lacking = (
        meters.group_by("meter_id", "meter")
        .agg(pl.col("point").last(), expected=blocks.sum())
        .join(read, on="meter_id", how="left")
        .with_columns(missing=pl.col("expected") - pl.col("read").fill_null(0))
        .filter(pl.col("missing") > 0)
    )
    due = deadlines.after("readings", week.last)
    if read.is_empty() and not by_entity:
        yield deadlines.item(due, "missing", "readings", str(week), "No meter has a reading")
        return
    ends = points.unpivot(["from_party", "to_party"], index="point", value_name="entity").select("point", "entity")
    owners = ends.unique().join(master.entities, on="entity", how="semi")
    named = lacking.join(owners, on="point", how="left").sort("entity", "meter")
    for (entity,), rows in named.group_by("entity", maintain_order=True):
        detail = "Blocks missing: " + some(f"{m} ({n})" for m, n in rows.select("meter", "missing").iter_rows())
        yield deadlines.item(due, "missing", "readings", str(week), detail)._replace(entity=entity)


def _account(progress: _Progress, account: Account, period: Period) -> Iterator[Item]:
    key, subject = (account.name, period.first), f"{account.name} {period.label}"
    cause = progress.refusals.get(key) if key in progress.unsettled or key in progress.issuable else None
    if cause:
        yield Item("refused", "account", subject, detail=cause)
    mark, issued = progress.marks.get(key), progress.issued.get(key)
    if not account.issued or (mark and mark.skipped and key not in progress.unsettled):
        return
    state, detail = _stage(progress, key)
    if issued and state:
        due = _correction_due(progress, account, issued)
        yield progress.deadlines.item(due, state, "revision", issued.number, detail)
    elif not issued:
        due = _statement_due(progress, account, period)
        if account is DEVIATION and period.first not in progress.regional:
            detail += ". The regional statement has not come"
        # An account that has never been tried, and has no deadline, may well not apply to this site.
        if due or (state and (mark or account is DEVIATION)):
            yield progress.deadlines.item(due, state or "missing", "statement", subject, detail)


def _stage(progress: _Progress, key: _Key) -> tuple[State | None, str]:
    """What stands between the period and its next statement. The state is None if there is nothing to do."""
    mark = progress.marks.get(key)
    if mark is None:
        return ("waiting", "Not settled yet") if key in progress.unsettled else (None, "No readings or schedules")
    if key in progress.unsettled:
        return "stale", "Data or rules have changed since it was settled: settle it again"
    if key in progress.issuable:
        return "waiting", "A complete draft is ready to issue"
    if mark.run_id and (gaps := runs.run(progress.connection, mark.run_id).gaps):
        return "missing", "The draft has gaps: " + "; ".join(gaps[:2]) + ("; and more" if len(gaps) > 2 else "")
    return None, "Issued on a later day"


def _statement_due(progress: _Progress, account: Account, period: Period) -> Due | None:
    if account.name == MONTHLY_ACCOUNT:
        return progress.deadlines.after("monthly_account", period.last)
    arrived = progress.regional.get(period.first) if account is DEVIATION else None
    return progress.deadlines.after("weekly_statement", arrived) if arrived else None


def _correction_due(progress: _Progress, account: Account, issued: Statement) -> Due | None:
    """An error counts as found when the first change to the statement's data came, or else at the new draft."""
    if account is not DEVIATION:
        return None
    since = changes.between(progress.connection, account.depends, *account.reach(issued.period), issued.watermark)
    key = account.name, issued.period.first
    drafted = [] if key in progress.unsettled else [progress.marks[key].settled_at]
    found = next(iter([change.received_at for change in since] or drafted), None)
    return progress.deadlines.after("correction", found.astimezone(IST).date()) if found else None


def _not_kept(progress: _Progress, account: Account) -> Iterator[Item]:
    """An account that its latest period lacked the inputs for. Most weeks have no late order on gaming, rightly."""
    marks = [mark for (name, _), mark in progress.marks.items() if name == account.name]
    if marks and marks[-1].skipped and account.issued and (account.span == "month" or account is DEVIATION):
        period = Period.of(account.span, marks[-1].first_day)
        yield Item("not kept", "account", f"{account.name} {period.label}", detail=marks[-1].skipped)
