"""The fund's figures that are exported as metrics."""

from collections.abc import Iterator
from typing import NamedTuple

from santulan.accounts.engine.subject import Gauge
from santulan.accounts.fund.jobs import is_fresh
from santulan.accounts.fund.load import Books
from santulan.site import Site
from santulan.store import ledger


class FundFigures(NamedTuple):
    overdue_paise: dict[str, int]  # By party, both books together, with interest. Only those with something overdue.
    lc_shortfall_paise: dict[str, int]  # By entity, zero included.


def fund_figures(site: Site) -> FundFigures:
    """As of today. It writes nothing, and reads the day job's tables while they are up to date."""
    with site.database.snapshot() as connection:
        if is_fresh(site, connection):
            by_book, shortfall = ledger.derived_figures(connection)
        else:
            books = Books.load(site, connection, site.today())
            by_book = {key: paise for key, dues in books.dues.items() if (paise := dues.overdue_paise)}
            shortfall = {each.entity: each.shortfall_paise for each in books.positions()[0]}
    overdue: dict[str, int] = {}
    for (_, party), paise in by_book.items():
        overdue[party] = overdue.get(party, 0) + paise
    return FundFigures(overdue, shortfall)


def fund_gauges(site: Site) -> Iterator[Gauge]:
    overdue, shortfall = fund_figures(site)
    # An entity that the books know, and that is not listed as overdue, is known to owe nothing.
    owed = [([party], paise / 100) for party, paise in (dict.fromkeys(shortfall, 0) | overdue).items()]
    short = [([entity], paise / 100) for entity, paise in shortfall.items()]
    yield Gauge("overdue_rupees", "Dues past their date, with interest.", ["entity"], owed)
    yield Gauge("lc_shortfall_rupees", "The letter of credit required, less that held.", ["entity"], short)
