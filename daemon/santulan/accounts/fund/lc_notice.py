"""The notice to the Commission of entities that lack their letter of credit (regulation 6 of West Bengal's Code)."""

from collections.abc import Iterable
from datetime import date

from santulan.accounts.fund.load import Books, books_for_report
from santulan.accounts.fund.tables import money_table
from santulan.blocks import Period
from santulan.calc.fund.letters_of_credit import Position
from santulan.kinds.fund import LC_NOTICES
from santulan.site import Site
from santulan.store import inputs
from santulan.store.database import Connection
from santulan.tables import Table

_HEADINGS = {
    "entity": "Entity",
    "fault": "Non-compliance",
    "required_rs": "Required Rs",
    "held_rs": "Held Rs",
    "shortfall_rs": "Shortfall Rs",
    "working": "How the requirement is reached",
    "last_told_on": "Last reported on",
}
_NOTICE = (
    "The entities above do not hold the letter of credit that regulation 6 of the Balancing and Settlement Code "
    "requires. The Commission is informed, for action under section 142 of the Electricity Act, 2003."
)


def not_complying(books: Books, positions: Iterable[Position]) -> list[Position]:
    """The positions that are short, under a pack that has the Commission told."""
    packs = {holder.entity: holder.pack for holder in books.holders}
    short = (position for position in positions if position.shortfall_paise)
    return [p for p in short if books.calendar.get(packs[p.entity], "payment.lc.tell_commission", books.day, p.entity)]


def last_notices(connection: Connection, day: date) -> dict[str, date]:
    return dict(inputs.current(connection, LC_NOTICES, last=day).sort("date").select("entity", "date").iter_rows())


def _fault(position: Position) -> str:
    if not position.available:
        return "No LC is in force"
    return "Drawn and not restored" if position.drawn_paise >= position.shortfall_paise else "The LC is too small"


def lc_notice_report(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    books = books_for_report(site, period, entity)
    with site.database.connection() as connection:
        told = last_notices(connection, books.day)
    positions, refused = books.positions()
    rows = [
        (p.entity, _fault(p), p.required_paise, p.held_paise, p.shortfall_paise, p.working, told.get(p.entity))
        for p in not_complying(books, positions)
    ]
    assumed = sorted({rule.key for rule in books.calendar.rules.used() if rule.basis == "assumed"})
    notes = [_NOTICE if rows else "There is nothing to report to the Commission.", *refused]
    notes += [f"Assumed, not confirmed: {', '.join(assumed)}."] if rows and assumed else []
    footer = [("Signed for the State Load Despatch Centre", "_" * 24)] if rows else []
    title = f"Notice to the Commission: letters of credit not held on {books.day}"
    return [money_table("lc-notice", title, _HEADINGS, rows, footer=footer, notes=notes)]
