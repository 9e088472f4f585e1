"""What is late, missing or due. It only reads: nothing is settled or booked."""

from dataclasses import replace
from datetime import date
from typing import get_args

from santulan.accounts.engine.status_items import Deadlines, State, StatusQuery
from santulan.blocks import block_start
from santulan.columns import day, rupee_column, sheet, text
from santulan.errors import Refusal
from santulan.kinds.master import ENTITIES
from santulan.site import Site
from santulan.store import inputs, ledger
from santulan.tables import Table
from santulan.workflows.status_accounts import account_items
from santulan.workflows.subjects import SUBJECTS

_COLUMNS = {
    **{name: text(name.capitalize()) for name in ("state", "topic", "subject", "entity")},
    "due_on": day("Due on"),
    "amount_rs": rupee_column("Amount Rs"),
    "detail": text("Detail"),
}


def status(site: Site, on: date | None = None, entity: str | None = None) -> Table:
    """As of now, or of the start of another day. Drafts and readings are always as they are stored now."""
    if on and on != site.today():
        site = replace(site, now=lambda: block_start(on))
    with site.database.snapshot() as connection:
        if entity not in (None, *inputs.names(connection, ENTITIES)) and not ledger.has_account(connection, entity):
            raise Refusal(f"{entity} is no entity and has no account in the ledger: check the name")
        deadlines = Deadlines.load(site, connection)
        query = StatusQuery(site, connection, deadlines, entity)
        items = list(account_items(site, connection, deadlines, by_entity=entity is not None))
        items += [item for subject in SUBJECTS for source in subject.status for item in source(query)]
    order = get_args(State)
    items.sort(key=lambda i: (order.index(i.state), i.due_on or date.max, i.topic, i.subject, i.entity or ""))
    assumed = sorted({rule.key for rule in deadlines.calendar.rules.used() if rule.basis == "assumed"})
    return sheet(
        "status",
        f"Late, missing or due on {site.today()}",
        _COLUMNS,
        (item for item in items if entity in (None, item.entity)),
        notes=[f"Assumed, not confirmed: {', '.join(assumed)}."] if assumed else [],
    )
