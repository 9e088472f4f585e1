"""Makes each party's bill from a statement and the ledger: who pays whom, how much, by when and why."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from functools import cached_property

import polars as pl

from santulan.accounts.engine.documents import Document
from santulan.blocks import DAY
from santulan.calc.fund.dues import Dues, calculate_dues
from santulan.calc.fund.heads import head_name
from santulan.calc.fund.ledger import Entry, by_party, entries_in_force
from santulan.errors import Refusal
from santulan.output.bill import Bill, Row, Section
from santulan.output.words import rupees_in_words
from santulan.site import Site
from santulan.store import ledger, runs
from santulan.store.runs import Statement
from santulan.tables import Line, Table
from santulan.units import indian, rounded, rupees
from santulan.workflows.parties import Parties

# The regulations set no time for objecting to a bill.
ASSUMED_OBJECTION_DAYS = 15
# These limits keep a bill within two pages. The annexures have every reason and figure in full.
_MOST_REASONS, _MOST_DATES, _MOST_QUANTITIES, _LONGEST_TEXT = 3, 4, 6, 300
_QUANTITY = re.compile(r"_(mwh|kwh|kvarh|mw)$")
_PAYMENTS = {"receipt": "received from you", "lc-draw": "drawn on your LC", "payout": "paid to you"}
_SIDES = ("Payable, Rs", "Receivable, Rs")


def bill_of(site: Site, document: Document, party: str) -> Bill:
    """Make one party's bill."""
    return Bills(Parties(site, document), only=party).of(party)


class Bills:
    """The bills of one statement. With `only`, just that party's ledger is read."""

    def __init__(self, parties: Parties, only: str | None = None) -> None:
        self._parties, self._only = parties, only
        self._site, self._document = parties.site, parties.document
        if self._document.account.ledger is None:
            raise Refusal(f"the {self._document.account.name} account books no money, so it has no bills")
        self._book = self._document.account.ledger
        with self._site.database.connection() as connection:
            self._issued = runs.statements(connection, self._document.account.name, self._document.run.period)

    def of(self, party: str) -> Bill:
        parties, document = self._parties, self._document
        if party not in parties.billed:
            raise Refusal(f"{party} has no bill in the {document.account.name} account of {document.run.period}")
        name, tables = _short(parties.full_names.get(party, party)), parties.own_tables(party)
        heads, earlier = (_by_head(lines.get(party, [])) for lines in (parties.lines, parties.earlier_lines))
        statement = document.statement
        entries = self._known_entries(party, statement) if statement else []
        dues = calculate_dues(entries, statement.issued_on) if statement else None
        net = dues.credit_paise - dues.owes_paise if dues else None if document.run.gaps else heads.total()
        charges, others = (
            self._charges(heads, earlier, net, entries),
            (self._changes(heads, earlier, tables), _quantities(tables)),
        )
        return Bill(
            site=self._site.settings.site.name,
            title=f"{document.account.title}, {document.dates}",
            party=name if name == party else f"{name} ({party})",
            notice=self._notice(),
            headline=self._headline(name, net),
            amount_rs=rupees(abs(net)) if net else None,
            amount_in_words=rupees_in_words(net) if net else "",
            terms=list(self._terms(dues, unchanged=heads == earlier)),
            sections=[charges, *(section for section in others if section.rows)],
            closing=list(self._closing(party)),
        )

    @cached_property
    def _entries(self) -> dict[str, list[Entry]]:
        with self._site.database.connection() as connection:
            entries = ledger.entries(connection, parties=[self._only] if self._only else None)
        return by_party(entry for entry in entries if entry.book == self._book)

    def _known_entries(self, party: str, statement: Statement) -> list[Entry]:
        """The party's entries at the moment of issue. What was booked later, even with an earlier date, is left out."""
        entries = self._entries.get(party, [])
        own = next((e.entry_id for e in entries if e.kind == "bill" and e.reference == statement.number), None)
        known = [
            e
            for e in entries
            if (e.entry_id <= own if own else (e.created_at or statement.created_at) <= statement.created_at)
        ]
        return entries_in_force(known, statement.issued_on)

    def _notice(self) -> str:
        statement, gaps = self._document.statement, self._document.run.gaps
        if statement is None:
            return f"{self._document.status_line}. Do not pay against it." + (f" {_short(gaps[0])}." if gaps else "")
        latest = self._issued[-1]
        if latest.revision == statement.revision:
            return ""
        return f"This bill was replaced by {latest.number} on {_day(latest.issued_on)}. That bill says what is now due."

    def _headline(self, name: str, net: int | None) -> str:
        fund = f"the {self._book} fund of {self._site.settings.site.name}"
        verb = "is to" if self._document.statement else "would"
        if net is None:
            return "The amount is not known until the draft is complete."
        if net == 0:
            return f"{name} has nothing to pay and nothing to receive."
        return f"{name} {verb} pay {fund}" if net < 0 else f"{name} {verb} receive from {fund}"

    def _terms(self, dues: Dues | None, *, unchanged: bool) -> Iterator[tuple[str, str]]:
        statement, earlier = self._document.statement, self._document.earlier
        if statement is None or dues is None:
            return
        if dues.owes_paise:
            yield "Pay by", _due_dates(dues, statement.issued_on)
            yield "Into the account", self._bank_account()
        yield "Reference", statement.number + (". Quote it with the payment." if dues.owes_paise else "")
        yield "Billed on", _day(statement.issued_on)
        if earlier and unchanged:
            yield "Revision", f"Your charges are unchanged from {earlier.number}. Do not pay that bill twice."
        elif earlier:
            yield "Revision", f"This bill replaces {earlier.number}. The amount above is all that is now due."

    def _bank_account(self) -> str:
        account = next((each for book, each in self._site.settings.bill.accounts.items() if book == self._book), None)
        if account is None:
            return f"Ask {self._site.settings.site.name} for the details of the account."
        return f"{account.holder}, number {account.number}, IFSC {account.ifsc}, {account.bank}"

    def _charges(self, heads: Counter[str], earlier: Counter[str], net: int | None, entries: list[Entry]) -> Section:
        document, total = self._document, heads.total()
        rows = [Row(head_name(head), _sides(paise)) for head, paise in heads.items()]
        if document.run.gaps:
            return Section("Charges so far", _SIDES, rows)
        rows.append(Row(f"Net for the {document.account.span}", _sides(total), total=True))
        if document.earlier:
            rows.append(Row(f"Less what {document.earlier.number} billed", _sides(-earlier.total())))
            rows.append(Row("Booked by this revision", _sides(total - earlier.total()), total=True))
        if document.statement and net is not None:
            brought_forward = net - (total - earlier.total())
            rows.append(Row("Balance brought forward, with interest to the billing date", _sides(brought_forward)))
            rows.append(Row("To receive in all" if net > 0 else "To pay in all", _sides(net), total=True))
            return Section("Charges", _SIDES, rows, list(_payments_since_last_bill(entries, document.statement)))
        return Section("Charges", _SIDES, rows)

    def _changes(self, heads: Counter[str], earlier: Counter[str], tables: list[Table]) -> Section:
        changed = [head for head in {**earlier, **heads} if self._document.earlier and heads[head] != earlier[head]]
        rows = [Row(head_name(h), [rupees(-n) for n in (earlier[h], heads[h], heads[h] - earlier[h])]) for h in changed]
        # The reasons beside the party's own blocks are narrower than those of the whole statement, so they come first.
        given = [
            t.rows["reason"]
            for t in tables
            if "reason" in t.rows.columns and t.name.endswith(("differences", "reasons"))
        ]
        reasons = given[0].drop_nulls().unique(maintain_order=True).to_list() if given else []
        notes = ["A minus sign is in your favour."]
        notes += [f"Reason: {_short(reason)}" for reason in reasons[:_MOST_REASONS]]
        notes += ["The annexures give further reasons."] * (len(reasons) > _MOST_REASONS)
        return Section("What changed", ("Was, Rs", "Now, Rs", "Change, Rs"), rows, notes)

    def _closing(self, party: str) -> Iterator[tuple[str, str]]:
        statement, days = self._document.statement, self._site.settings.bill.objection_days
        if statement:
            last_day = _day(statement.issued_on + (days or ASSUMED_OBJECTION_DAYS) * DAY)
            assumed = "" if days else f" ({ASSUMED_OBJECTION_DAYS} days are assumed, as the regulations set no limit)"
            yield "Last day to object", last_day + assumed
        terms = self._parties.assumed_terms(party)
        if (terms is not None and terms.height) or self._parties.assumed(party).rows.height:
            yield (
                "Assumed values",
                "This bill uses assumed values. The annexure of that name, in the workbook, lists them.",
            )
        if statement:
            if statement.accepted:
                yield "Issued with checks open", _short(statement.accepted)
            yield "Prepared by", _short(statement.preparer or statement.actor)
            yield "Approved by", _short(statement.actor) if statement.preparer else "No second officer is on record."


def _by_head(lines: list[Line]) -> Counter[str]:
    amounts: Counter[str] = Counter()
    for line in lines:
        amounts[line.head] += line.amount_paise
    return amounts


def _payments_since_last_bill(entries: list[Entry], statement: Statement) -> Iterator[str]:
    last = max((e.entry_id for e in entries if e.kind == "bill" and e.reference != statement.number), default=0)
    for kind, words in _PAYMENTS.items():
        if paise := sum(entry.amount_paise for entry in entries if entry.kind == kind and entry.entry_id > last):
            said = "returned by your bank" if kind == "receipt" and paise < 0 else words
            yield f"The balance brought forward counts Rs {indian(rupees(abs(paise)))} {said} since your last bill."


def _sides(paise: int) -> tuple[Decimal | None, Decimal | None]:
    """Put an amount under payable or under receivable, so that no figure needs a sign."""
    return (None, rupees(paise)) if paise > 0 else (rupees(-paise), None)


def _quantities(tables: list[Table]) -> Section:
    """The energy and capacity that the party's tables of a single row give, and the energy under each head."""
    rows = [
        Row(table.heading(name), [rounded(value, 3) if name.endswith("wh") else value])
        for table in tables
        if table.rows.height == 1 and not table.name.endswith("differences")
        for name, value in table.rows.row(0, named=True).items()
        if value is not None and _QUANTITY.search(name)
    ]
    for table in (each for each in tables if {"head", "quantity", "unit"} <= set(each.rows.columns)):
        billed = table.rows.filter(pl.col("unit").str.contains("Wh|VArh")).group_by("head", "unit", maintain_order=True)
        rows += [Row(f"{head}, {unit}", [total]) for head, unit, total in billed.agg(pl.sum("quantity")).iter_rows()]
    return Section("Energy", [""], rows[:_MOST_QUANTITIES])


def _due_dates(dues: Dues, today: date) -> str:
    """Say when the amount is due, in parts if an earlier bill is due on another day."""
    parts: Counter[date | None] = Counter()
    for debt in dues.open:
        late = debt.due_on is None or debt.due_on < today
        parts[None if late else debt.due_on] += debt.unpaid_paise + debt.interest_unpaid_paise
    overdue = parts.pop(None, 0)
    dated = sorted((day, paise) for day, paise in parts.items() if day)
    if len(dated) + bool(overdue) == 1:
        return _day(dated[0][0]) if dated else "At once: this amount is overdue."
    said = [f"Rs {indian(rupees(overdue))} at once, as it is overdue"] * bool(overdue)
    said += [f"Rs {indian(rupees(paise))} by {_day(day)}" for day, paise in dated[:_MOST_DATES]]
    return "; ".join(said + ["the rest as the earlier bills say"] * (len(dated) > _MOST_DATES)) + "."


def _day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}..."
