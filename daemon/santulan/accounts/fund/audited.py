"""Keeps the deviation fund's audited years closed to new entries (regulation 5(iv) of the Code)."""

from datetime import date

from santulan.errors import Refusal
from santulan.kinds.fund import AUDITS, DEVIATION_BOOK
from santulan.store import inputs
from santulan.store.database import Connection


def audited_to(connection: Connection, book: str, today: date) -> date:
    """The last day of the book's latest audited year. An earlier entry would change that year's balances too."""
    if book != DEVIATION_BOOK:
        return date.min
    audits = inputs.current(connection, AUDITS).select("year_ended", "audited_on")
    return max((ended for ended, audited_on in audits.iter_rows() if audited_on <= today), default=date.min)


def audited_cause(last_day: date) -> str:
    return f"would change the accounts to {last_day}, which are audited"


def refuse_audited(connection: Connection, book: str, day: date, today: date, remedy: str = "") -> None:
    if day <= (last_day := audited_to(connection, book, today)):
        raise Refusal(f"an entry dated {day} {audited_cause(last_day)}: {remedy or f'date it after {last_day}'}")
