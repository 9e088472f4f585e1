"""Turns the open findings on billed energy into checks before issue."""

from collections.abc import Iterator
from datetime import date

from santulan.accounts.metering.checks_run import refresh, stale_days
from santulan.blocks import Period
from santulan.calc.checks.model import Check, count_days, worth_paise
from santulan.site import Site
from santulan.store import findings, readings

# Validation reads every meter, and takes longer than settlement. Quick checks validate up to this many meter-days.
QUICK_METER_DAYS = 10_000


def finding_checks(
    site: Site,
    period: Period,
    charges_paise: dict[tuple[str, date], int],
    rate_millipaise: int | None,
    idle_wh: dict[str, int],
    *,
    quick: bool,
) -> Iterator[Check]:
    """Make one check for each subject and kind of finding. Without energy at stake, the charges of its days are.

    An idle plant draws a small, constant power. So a `stuck` finding within the entity's `idle_wh` is only a note.
    """
    waiting = stale_days(site, period)
    with site.database.connection() as connection:
        slow = quick and len(waiting) * readings.meter_ids(connection).height > QUICK_METER_DAYS
    if slow:
        detail = "The meter data has changed since it was validated, so there may be more findings"
        action = "Run `santulan report checks`, or wait for the daemon. `santulan issue` validates it in any case"
        yield Check("validation", "meter data", period.first, period.last, None, detail, action)
    elif waiting:
        refresh(site, period)
    with site.database.connection() as connection:
        found = findings.open_billed(connection, period)
    ranked = found.sort("stake_wh", "date", "detail", descending=[True, False, False], nulls_last=True)
    for (kind, subject), rows in ranked.group_by("check", "subject", maintain_order=True):
        worst, days = rows.row(0, named=True), set(rows["date"])
        entities = tuple(sorted({entity for names in rows["entities"].to_list() for entity in names}))
        stake = worth_paise(int(rows["stake_wh"].sum()), rate_millipaise) if rows["stake_wh"].count() else None
        if stake is None and charges_paise:
            own = ((key, paise) for key, paise in charges_paise.items() if key[1] in days)
            stake = sum(paise for (entity, _), paise in own if not entities or entity in entities)
        whose = f" of {', '.join(entities)}" if 0 < len(entities) <= 2 else ""
        detail = f"{count_days(days)}An open `{kind}` finding on billed energy{whose}: {worst['detail']}"
        first, last = (period.first, period.last) if kind == findings.MONTHLY_CHECK else (min(days), max(days))
        action = worst["action"] + (
            "" if "dismiss" in worst["action"] else ". `santulan dismiss` it if the bill is right"
        )
        idle = kind == "stuck" and 0 < int(rows["stake_wh"].sum()) < min(
            (idle_wh.get(e, 0) for e in entities), default=0
        )
        yield Check("finding", subject, first, last, stake, detail, action, entities, open=not idle)
