"""What is late, missing or due. It only reads: nothing is settled or booked."""

from dataclasses import replace
from datetime import date
from typing import get_args

from santulan.accounts.engine.status_items import Deadlines, Item, State, some
from santulan.accounts.fund.load import Books
from santulan.accounts.fund.status import fund_items
from santulan.accounts.fund.tables import money_table
from santulan.blocks import block_start
from santulan.calc.metering.master import on_day
from santulan.errors import Refusal
from santulan.site import Site
from santulan.tables import Table
from santulan.workflows.status_accounts import account_items

_HEADINGS = {
    **{name: name.capitalize() for name in ("state", "topic", "subject", "entity")},
    "due_on": "Due on",
    "amount_rs": "Amount Rs",
    "detail": "Detail",
}


def status(site: Site, on: date | None = None, entity: str | None = None) -> Table:
    """As of now, or of the start of another day. Drafts and readings are always as they are stored now."""
    if on and on != site.today():
        site = replace(site, now=lambda: block_start(on))
    with site.database.snapshot() as connection:
        books = Books.load(site, connection, site.today())
        if (
            entity is not None
            and entity not in books.entities["entity"]
            and all(party != entity for _, party in books.accounts)
        ):
            raise Refusal(f"{entity} is no entity and has no account in the ledger: check the name")
        sound, items = _packs(books)
        deadlines = Deadlines(books.calendar, sound, site.now())
        items += account_items(site, connection, deadlines, by_entity=entity is not None)
        items += fund_items(connection, books, deadlines)
    order = get_args(State)
    items.sort(key=lambda i: (order.index(i.state), i.due_on or date.max, i.topic, i.subject, i.entity or ""))
    assumed = sorted({rule.key for rule in books.calendar.rules.used() if rule.basis == "assumed"})
    return money_table(
        "status",
        f"Late, missing or due on {books.day}",
        _HEADINGS,
        (item for item in items if entity in (None, item.entity)),
        totals=False,
        notes=[f"Assumed, not confirmed: {', '.join(assumed)}."] if assumed else [],
    )


def _packs(books: Books) -> tuple[list[str], list[Item]]:
    """The packs that can be read, and a line for each under which today's entities cannot be settled."""
    rules, today = books.calendar.rules, on_day(books.entities, books.day)
    sound, refused = [], []
    for pack in books.entities["rules"].unique().sort():
        under = today.filter(rules=pack)["entity"]
        try:
            sound.append(rules.pack(pack).name)
            if len(under):
                rules.peek(pack, "payment.due", books.day)  # Refused if the pack has ended.
        except Refusal as error:
            detail = f"{error}. It is the pack of {some(under)}" if len(under) else str(error)
            refused.append(Item("refused", "rules", pack, detail=detail))
    return sound, refused
