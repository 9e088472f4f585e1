"""Books an issued statement in its ledger."""

from collections.abc import Sequence
from dataclasses import replace

from santulan.accounts.fund.audited import refuse_audited
from santulan.accounts.fund.load import Books, load_calendar
from santulan.accounts.fund.tables import lc_table, money_table
from santulan.calc.fund.calendar import Calendar
from santulan.calc.fund.dues import Dues
from santulan.calc.fund.interest import terms_of
from santulan.calc.fund.ledger import Entry
from santulan.kinds.fund import DEVIATION_BOOK
from santulan.rules.book import rules_table
from santulan.site import Site
from santulan.store import ledger as stored
from santulan.store.database import Connection
from santulan.store.runs import Statement
from santulan.tables import Line, Table

_HEADINGS = {
    "entity": "Entity",
    "payable_rs": "Payable on this statement Rs",
    "due_on": "Due on",
    "receivable_rs": "Receivable on this statement Rs",
    "brought_forward_rs": "Brought forward Rs",
    "to_pay_rs": "To pay in all Rs",
    "to_receive_rs": "To receive in all Rs",
}


def book_statement(
    site: Site, connection: Connection, ledger: str, statement: Statement, owed: Sequence[Line]
) -> list[Table]:
    """Post what each party is to pay or receive, and return the tables that the statement carries about it."""
    stored.hold(connection)
    refuse_audited(connection, ledger, statement.issued_on, site.today())
    calendar = load_calendar(site, connection)
    bills = stored.append(connection, _bills(calendar, ledger, statement, owed), site.actor, site.now())
    books = replace(Books.load(site, connection, statement.issued_on), calendar=calendar)
    tables = [_amounts_due(statement, bills, books)]
    if ledger == DEVIATION_BOOK:
        tables.append(lc_table(f"Letters of credit on {statement.issued_on}", *books.positions()))
    if assumed := [rule for rule in calendar.rules.used() if rule.basis == "assumed"]:
        table = rules_table("assumed-terms", "Assumed terms of payment", assumed)
        tables.append(replace(table, rows=table.rows.drop("basis")))
    return tables


def _bills(calendar: Calendar, book: str, statement: Statement, owed: Sequence[Line]) -> list[Entry]:
    """One entry for each party, for the net of its heads."""
    parties: dict[str, list[Line]] = {}
    for line in owed:
        if line.amount_paise:
            parties.setdefault(line.party, []).append(line)
    return [
        Entry(
            *(book, "bill", statement.issued_on, party, sum(line.amount_paise for line in lines), statement.number),
            period=statement.period,
            terms=terms_of(calendar, lines[0].pack, party, statement.issued_on),
            heads=[(line.head, line.amount_paise) for line in lines],
        )
        for party, lines in sorted(parties.items())
    ]


def _amounts_due(statement: Statement, bills: Sequence[Entry], books: Books) -> Table:
    rows = []
    for bill in bills:
        assert bill.party and bill.terms
        dues, amount = books.dues.get((bill.book, bill.party), Dues()), bill.amount_paise
        this = max(-amount, 0), bill.terms.due_on if amount < 0 else None, max(amount, 0)
        earlier = dues.credit_paise - dues.owes_paise - amount
        rows.append((bill.party, *this, earlier, dues.owes_paise, dues.credit_paise))
    notes = [
        *(["A revision books only its difference from the statement before it."] if statement.revision else []),
        "What is brought forward is positive when the entity is to receive it. It includes interest to the billing"
        " date, and keeps its own due date.",
        f"Quote {statement.number} with a payment.",
    ]
    return money_table("amounts-due", f"Amounts due, billed on {statement.issued_on}", _HEADINGS, rows, notes=notes)
