"""The energy account's check before issue."""

from collections.abc import Iterator

from santulan.accounts.availability.account import ENERGY
from santulan.accounts.engine.checks import Draft
from santulan.calc.availability.blocks import late_initial_schedules
from santulan.calc.checks.model import Check
from santulan.site import Site
from santulan.store import runs


def day_ahead_schedules(site: Site, draft: Draft) -> Iterator[Check]:
    if draft.account is not ENERGY:
        return
    with site.database.connection() as connection:
        blocks = runs.frame(connection, draft.run.run_id, runs.INPUT + "blocks")
    for entity, count, first, last in late_initial_schedules(blocks):
        detail = f"In {count} blocks there is no day-ahead schedule, so a later revision is taken as the initial one"
        action = "Import revision 0 of its schedules"
        yield Check("initial-schedule", entity, first, last, None, detail, action, (entity,))
