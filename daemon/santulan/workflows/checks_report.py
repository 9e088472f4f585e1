"""Shows checks before issue: as a table, on a statement, in `status` and as metrics."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from santulan.accounts.engine.status_items import Item, StatusQuery
from santulan.accounts.engine.subject import Gauge, Subject, period_report
from santulan.blocks import Period
from santulan.calc.checks.model import Check
from santulan.columns import day, rs, sheet, text
from santulan.site import Site
from santulan.store import checks as stored
from santulan.tables import Table

ACCEPTED = "accepted"
_SHOWN = 10
_COLUMNS = {
    "check": text("Check"),
    "entity": text("Entity"),
    "subject": text("Subject"),
    "from_date": day("From"),
    "to_date": day("To"),
    "stake_rs": rs("At stake", summed=False),
    "detail": text("What was found"),
}


def _cells(check: Check, entity: str | None) -> tuple[object, ...]:
    return check.name, entity, check.subject, check.first_day, check.last_day, check.stake_paise, check.detail


def _only_entity(check: Check) -> str | None:
    return check.entities[0] if len(check.entities) == 1 else None


def checks_table(checks: Sequence[Check], title: str, accounts: Mapping[Check, Sequence[str]] | None = None) -> Table:
    columns = _COLUMNS | {"action": text("What to do"), "state": text("State"), "accounts": text("Accounts")}
    rows = [
        (*_cells(c, _only_entity(c)), c.action, "open" if c.open else "note", " ".join((accounts or {}).get(c, ())))
        for c in checks
    ]
    note = "Stakes overlap, so they are not added up." if checks else "No check is open."
    return sheet("checks", title, columns, rows, notes=[note])


def accepted_table(checks: Sequence[Check], reason: str, actor: str) -> Table:
    """The open checks that a statement was issued with, and why."""
    rows = [_cells(check, _only_entity(check)) for check in checks if check.open]
    notes = [f"Accepted by {actor}, for this reason: {reason}"]
    return sheet(ACCEPTED, "Checks accepted at issue", _COLUMNS, rows, notes=notes)


def list_checks(subject: str, checks: Sequence[Check]) -> str:
    """Write the first few checks as a message."""
    count = sum(check.open for check in checks)
    opening = f"{subject} has {count} open check{'s' * (count != 1)}:" if count else f"{subject} has a note:"
    more = [f"and {len(checks) - _SHOWN} more: `santulan report checks` lists them"] if len(checks) > _SHOWN else []
    return "\n  ".join([opening, *(f"- {check}" for check in checks[:_SHOWN]), *more])


def _status_items(query: StatusQuery) -> Iterator[Item]:
    for draft in stored.checked_drafts(query.connection):
        found = [c for c in draft.checks if c.open and (query.entity is None or query.entity in c.entities)]
        subject = f"{draft.account} {draft.period.label}"
        for check in found[:_SHOWN]:
            detail = f"Open check `{check.name}` on {check.subject}. {check.detail}"
            yield Item(
                "waiting", "checks", subject, query.entity or _only_entity(check), None, check.stake_paise, detail
            )
        if len(found) > _SHOWN:
            detail = f"{len(found) - _SHOWN} more open checks: `santulan report checks` lists them"
            yield Item("waiting", "checks", subject, query.entity, detail=detail)


def check_gauges(site: Site) -> Iterator[Gauge]:
    with site.database.connection() as connection:
        drafts = stored.checked_drafts(connection)
    # One series is always there, so that a site with no open check shows 0 and not a lack of data.
    counts = Counter({("deviation", "finding"): 0})
    stakes = counts.copy()
    for draft in drafts:
        for check in draft.checks:
            if check.open and draft.period.last < site.today():
                counts[draft.account, check.name] += 1
                stakes[draft.account, check.name] += check.stake_paise or 0
    labels = ["account", "check"]
    yield Gauge("checks_open", "Open checks on drafts to be issued.", labels, [([*k], n) for k, n in counts.items()])
    about = "Rupees at stake in those checks."
    yield Gauge("checks_stake_rupees", about, labels, [([*key], paise / 100) for key, paise in stakes.items()])


def _report(site: Site, period: Period, entity: str | None) -> list[Table]:
    from santulan.workflows.checks import checks_report  # That module reads the subjects, and this is one of them.

    return checks_report(site, period, entity)


SUBJECT = Subject(
    reports=[period_report("checks", "What stands between a draft and a safe statement", _report)],
    gauges={"checks": check_gauges},
    status=[_status_items],
)
