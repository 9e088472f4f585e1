"""Imports receipts and returned payments: chooses the book, warns of duplicates, checks each row and books it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from santulan.accounts.engine.import_steps import Importing
from santulan.accounts.fund.audited import audited_cause, audited_to
from santulan.calc.fund.dues import calculate_dues
from santulan.calc.fund.ledger import Entry, bank_key, by_party, entries_in_force, reversal
from santulan.errors import Problem
from santulan.files.parsed import Parsed
from santulan.kinds.fund import BOOKS, DEVIATION_BOOK, RECEIPTS, TRANSMISSION_BOOK
from santulan.kinds.master import ENTITIES, ISTS
from santulan.store import inputs, ledger, runs
from santulan.store.conflicts import ClassifiedRows
from santulan.units import indian, rupees

Row = dict[str, Any]
# Equal weekly bills are paid a week apart, so only a nearer pair looks like one payment entered twice.
DUPLICATE_DAYS = 3


def _stored(work: Importing) -> dict[str, Row]:
    return {row["reference"]: row for row in inputs.current(work.connection, RECEIPTS).iter_rows(named=True)}


def _members(work: Importing) -> set[str]:
    return {*inputs.names(work.connection, ENTITIES), ISTS}


class _Quotable:
    """The statements that a payment may quote, with their books.

    A revision that changes nothing for a party books nothing, but the party's bill still asks for its balance.
    """

    def __init__(self, work: Importing, entries: Sequence[Entry]) -> None:
        bills = [entry for entry in entries if entry.kind == "bill" and entry.reference]
        self._booked = {(bill.party, bill.reference): bill.book for bill in bills}
        self._by_account = {(bill.party, bill.subject.partition("/")[0]): bill.book for bill in bills}
        self._accounts = {statement.number: statement.account for statement in runs.statements(work.connection)}

    def book(self, row: Row) -> str | None:
        entity, number = row["entity"], row["statement"]
        if number in self._accounts and (entity, number) not in self._booked:
            return self._by_account.get((entity, self._accounts[number]))
        return self._booked.get((entity, number))


def complete(work: Importing, parsed: Parsed) -> Parsed:
    """Fill a blank `book` and `returns`, and warn of a receipt that looks like another."""
    ledger.hold(work.connection)
    in_force = entries_in_force(ledger.entries(work.connection))
    accounts, quotable = by_party(in_force), _Quotable(work, in_force)
    stored, members, rows, notes = _stored(work), _members(work), parsed.rows.to_dicts(), []
    known = stored | {row["reference"]: row for row in rows}
    for row in sorted(rows, key=lambda row: row["amount_paise"] < 0):  # A return takes the book of its receipt.
        own, before = accounts.get(row["entity"], []), stored.get(row["reference"], {})
        if row["amount_paise"] < 0:
            row["returns"] = row["returns"] or before.get("returns") or _returned_receipt(row, known)
        quoted = quotable.book(row)
        row["book"] = row["book"] or known.get(row["returns"], {}).get("book") or quoted or before.get("book")
        if row["book"] is None:
            row["book"], doubt = _book_owed(row, own) if row["entity"] in members else (DEVIATION_BOOK, None)
            notes += [f"row {row['row']}: {row['reference']} names no book, and {doubt}"] if doubt else []
    draws = [entry for entries in accounts.values() for entry in entries if entry.kind == "lc-draw"]
    notes += _duplicates(rows, stored, draws)
    return replace(parsed, rows=pl.DataFrame(rows, parsed.rows.schema), notes=[*parsed.notes, *notes])


def _book_owed(row: Row, own: Sequence[Entry]) -> tuple[str, str | None]:
    """Choose the book in which the payer owed something on that day, and say so unless it is plainly the fund."""
    if all(entry.book == DEVIATION_BOOK for entry in own):
        return DEVIATION_BOOK, None
    fund, other = (calculate_dues((e for e in own if e.book == book), row["date"]).owes_paise for book in BOOKS)
    if other and not fund:
        return TRANSMISSION_BOOK, f"goes to the transmission book, the only one in which {row['entity']} owes anything"
    if fund and not other:
        return DEVIATION_BOOK, None
    return DEVIATION_BOOK, f"goes to the deviation book, though {row['entity']} has bills for transmission too"


def _returned_receipt(row: Row, known: Mapping[str, Row]) -> str | None:
    """Find the one receipt that a return can belong to: by its reference, or else by its amount."""
    paise = -row["amount_paise"]
    possible = [
        each
        for each in known.values()
        if each["entity"] == row["entity"] and each["date"] <= row["date"] and each["amount_paise"] >= paise
    ]
    named = [each for each in possible if _letters(each["reference"]) in _letters(row["reference"])]
    equal = [each for each in named or possible if each["amount_paise"] == paise]
    return next((found[0]["reference"] for found in (named, equal, possible) if len(found) == 1), None)


def _letters(reference: str) -> str:
    return bank_key("".join(filter(str.isalnum, reference)))


def _duplicates(rows: Sequence[Row], stored: Mapping[str, Row], draws: Sequence[Entry]) -> Iterator[str]:
    seen: dict[tuple[str | None, int], list[Row]] = defaultdict(list)
    for each in stored.values():
        seen[each["entity"], each["amount_paise"]].append(each)
    for draw in draws:
        seen[draw.party, draw.amount_paise].append({"reference": draw.reference, "date": draw.date, "statement": None})
    for row in {row["reference"]: row for row in rows if row["reference"] not in stored}.values():
        alike = seen[row["entity"], row["amount_paise"]]
        if other := next((each for each in alike if _looks_the_same(row, each)), None):
            yield (
                f"row {row['row']}: {row['reference']} looks like a duplicate of {other['reference']} of "
                f"{other['date']}: both are Rs {indian(rupees(row['amount_paise']))} from {row['entity']}. "
                "If it is, import it again with an amount of 0 and --reason"
            )
        alike.append(row)


def _looks_the_same(row: Row, other: Row) -> bool:
    two_bills = row["statement"] and other["statement"] and row["statement"] != other["statement"]
    near = abs((row["date"] - other["date"]).days) <= DUPLICATE_DAYS
    return (near and not two_bills) or _letters(row["reference"]) == _letters(other["reference"])


def check(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    ledger.hold(work.connection)
    entries, members, today = entries_in_force(ledger.entries(work.connection)), _members(work), work.site.today()
    known = members | {entry.party for entry in entries}
    quotable = _Quotable(work, entries)
    draws = {bank_key(entry.reference or "") for entry in entries if entry.kind == "lc-draw"}
    stored, rows = _stored(work), parsed.rows.to_dicts()
    spellings = {bank_key(reference): reference for reference in stored}
    offered = {row["reference"]: row for row in rows}
    after = stored | offered if work.reason else offered | stored
    returns = [row for row in after.values() if row["amount_paise"] < 0]
    closed = audited_to(work.connection, DEVIATION_BOOK, today)
    for row in rows:
        reference, entity, book, statement = row["reference"], row["entity"], row["book"], row["statement"]
        spelt, before = spellings.setdefault(bank_key(reference), reference), stored.get(reference)
        changes = before is None or bool(work.reason and any(row[name] != before[name] for name in RECEIPTS.values))
        booked = [each for each in (row, before) if changes and each and each["amount_paise"]]
        billed_in = quotable.book(row)
        faults = (
            ("entity", entity not in known, f"{entity} is no entity and has no bill: correct it, or import entities"),
            (
                "book",
                book == DEVIATION_BOOK and entity in known and entity not in members,
                f"{entity} has no part in the deviation fund: give its book as transmission",
            ),
            ("date", row["date"] > today, "is in the future: import a receipt once the money has come"),
            (
                "date",
                any(each["book"] == DEVIATION_BOOK and each["date"] <= closed for each in booked),
                f"{audited_cause(closed)}: book it under a date after {closed}. A returned "
                "payment is a new row, with the day of its return and a negative amount",
            ),
            (
                "amount_rs",
                not row["amount_paise"] and before is None,
                "is zero, which only cancels a receipt that was imported before",
            ),
            ("reference", spelt != reference, f"is {spelt} written another way: write it so, or it would count twice"),
            (
                "reference",
                bank_key(reference) in draws,
                "is that of an LC draw, which is credited already: leave it out",
            ),
            (
                "statement",
                statement and not billed_in,
                f"{statement} did not bill {entity}: correct it",
            ),
            ("book", billed_in not in (None, book), f"{statement} is not in that book: give its book as {billed_in}"),
        )
        yield from (Problem(parsed.file, row["row"], column, cause) for column, found, cause in faults if found)
        if changes and (fault := _return_fault(row, after, returns)):
            yield Problem(parsed.file, row["row"], *fault)


def _return_fault(row: Row, after: Mapping[str, Row], returns: Sequence[Row]) -> tuple[str, str] | None:
    """Check that a receipt and its returns agree, as they will stand `after` this import."""
    is_return = row["amount_paise"] < 0
    if row["amount_paise"] > 0 and row["returns"]:
        return "amount_rs", "is positive, though the row returns a receipt: make it negative, or leave returns blank"
    receipt = after.get(row["returns"]) if is_return else row
    if receipt is None or (is_return and receipt["amount_paise"] < 0):
        return "returns", "a negative amount is a returned payment: give it a new reference, and the receipt's here"
    own = [each for each in returns if each["returns"] == receipt["reference"]]
    fits = all(
        (each["entity"], each["book"]) == (receipt["entity"], receipt["book"]) and each["date"] >= receipt["date"]
        for each in own
    )
    if not fits or -sum(each["amount_paise"] for each in own) > receipt["amount_paise"]:
        names = ", ".join(each["reference"] for each in own)
        return "amount_rs", (
            f"{names} cannot return {receipt['reference']}: returns have the entity and book of their receipt, "
            "are not dated before it, and do not add up to more"
        )
    return None


def book(work: Importing, saved: ClassifiedRows) -> None:
    """Book the new and corrected rows, after reversing any entries in force under the same references."""
    rows = pl.concat([saved.new, saved.corrections]).select(
        *("book", "date", "entity", "amount_paise", "reference"),
        pl.when(pl.col("amount_paise") < 0).then("returns").otherwise("statement"),
    )
    if rows.is_empty():
        return
    ledger.hold(work.connection)
    references = set(rows["reference"])
    entries = entries_in_force(ledger.entries(work.connection))
    undone = [reversal(e, work.reason or "") for e in entries if e.kind == "receipt" and e.reference in references]
    new = [Entry(name, "receipt", *rest)._replace(memo=work.reason) for name, *rest in rows.iter_rows()]
    ledger.append(work.connection, [*undone, *(e for e in new if e.amount_paise)], work.site.actor, work.site.now())
