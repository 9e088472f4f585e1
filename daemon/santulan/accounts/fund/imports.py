"""How the fund inputs are checked, and booked as they are stored."""

from collections.abc import Iterator, Sequence

import polars as pl

from santulan.accounts.engine.import_steps import Importing, Steps, problems
from santulan.blocks import DAY
from santulan.calc.fund.ledger import Entry, bank_key, entries_in_force, reversal
from santulan.errors import Problem
from santulan.files.parsed import Parsed
from santulan.kinds.fund import DEVIATION_BOOK, LCS, RECEIPTS
from santulan.kinds.inputs import REGIONAL_BILLS
from santulan.kinds.master import ENTITIES, ISTS
from santulan.store import inputs, ledger
from santulan.store.conflicts import ClassifiedRows

REGIONAL = "regional"


def _check_receipts(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    ledger.hold(work.connection)
    entries = entries_in_force(ledger.entries(work.connection))
    members = {*inputs.names(work.connection, ENTITIES), ISTS}
    known = members | {entry.party for entry in entries}
    bills = {(entry.book, entry.party, entry.reference) for entry in entries if entry.kind == "bill"}
    draws = {bank_key(entry.reference or "") for entry in entries if entry.kind == "lc-draw"}
    stored = set(inputs.names(work.connection, RECEIPTS))
    spellings = {bank_key(reference): reference for reference in stored}
    for row in parsed.rows.iter_rows(named=True):
        reference, entity, book, statement = row["reference"], row["entity"], row["book"], row["statement"]
        spelt = spellings.setdefault(bank_key(reference), reference)
        faults = (
            ("entity", entity not in known, f"{entity} is no entity and has no bill: correct it, or import entities"),
            (
                "book",
                book == DEVIATION_BOOK and entity in known and entity not in members,
                f"{entity} has no part in the deviation fund: give its book as transmission",
            ),
            ("date", row["date"] > work.site.today(), "is in the future: import a receipt once the money has come"),
            (
                "amount_rs",
                not row["amount_paise"] and reference not in stored,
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
                statement and (book, entity, statement) not in bills,
                f"{statement} did not bill {entity} in the {book} book: correct it, or leave it blank",
            ),
        )
        yield from (Problem(parsed.file, row["row"], column, cause) for column, found, cause in faults if found)


def _book_receipts(work: Importing, saved: ClassifiedRows) -> None:
    rows = pl.concat([saved.new, saved.corrections]).select(
        "book", "date", "entity", "amount_paise", "reference", "statement"
    )
    receipts = [Entry(book, "receipt", *rest)._replace(memo=work.reason) for book, *rest in rows.iter_rows()]
    _replace(work, receipts)


def _check_lcs(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    """An amendment under another entity would make one LC count as the security of both."""
    kept = inputs.current(work.connection, LCS).join(parsed.rows, on=list(LCS.key), how="anti")
    holders = dict(kept.select("lc", "entity").iter_rows())
    for row, lc, entity in parsed.rows.select("row", "lc", "entity").iter_rows():
        if (holder := holders.setdefault(lc, entity)) != entity:
            cause = f"LC {lc} is {holder}'s: correct the entity, or give this LC a name of its own"
            yield Problem(parsed.file, row, "entity", cause)


def _check_regional(work: Importing, parsed: Parsed) -> list[Problem]:
    """The day on which it came is its date in the ledger, and starts the weekly statement's deadline."""
    came = pl.col("received_on")
    return [
        *problems(parsed, came < pl.col("date") + 6 * DAY, "received_on", "is before the week's end: correct it"),
        *problems(parsed, came > work.site.today(), "received_on", "is in the future: import a bill once it has come"),
    ]


def _book_regional(work: Importing, saved: ClassifiedRows) -> None:
    """The fund settles with the regional pool, which it calls ISTS. What the state is to receive, ISTS owes."""
    rows = pl.concat([saved.new, saved.corrections]).select("date", "received_on", "amount_paise")
    bills = [
        Entry(DEVIATION_BOOK, "bill", day, ISTS, -paise, f"{REGIONAL}/{week}/R0", heads=[(REGIONAL, -paise)])
        for week, day, paise in rows.iter_rows()
    ]
    _replace(work, bills)


def _replace(work: Importing, new: Sequence[Entry]) -> None:
    """Book entries, after reversing any that stand under the same references."""
    if not new:
        return
    ledger.hold(work.connection)
    keys = {(entry.kind, entry.reference) for entry in new}
    replaced = [
        entry for entry in entries_in_force(ledger.entries(work.connection)) if (entry.kind, entry.reference) in keys
    ]
    undone = [reversal(entry, work.reason or "") for entry in replaced]
    undone = [e._replace(heads=[(REGIONAL, e.amount_paise)]) if e.kind == "bill" else e for e in undone]
    ledger.append(work.connection, [*undone, *(e for e in new if e.amount_paise)], work.site.actor, work.site.now())


STEPS: dict[str, Steps] = {
    RECEIPTS.name: Steps(check=_check_receipts, saved=_book_receipts),
    LCS.name: Steps(check=_check_lcs),
    REGIONAL_BILLS.name: Steps(check=_check_regional, saved=_book_regional),
}
