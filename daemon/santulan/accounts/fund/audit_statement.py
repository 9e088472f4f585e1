"""The year's statement for the auditor (regulation 5(iv) of the Code), made from the postings alone."""

from collections.abc import Iterator

import polars as pl

from santulan.accounts.fund.audited import audited_to
from santulan.accounts.fund.load import Books
from santulan.accounts.fund.tables import money_table
from santulan.blocks import Period
from santulan.calc.fund.dues import interest_to_book
from santulan.calc.fund.heads import head_name
from santulan.calc.fund.ledger import BANK, PARTY, POOL
from santulan.kinds.fund import DEVIATION_BOOK, TRANSMISSION_BOOK
from santulan.site import Site
from santulan.store import ledger
from santulan.tables import Table
from santulan.units import indian, rupees

_CASH = {
    "receipt": "Receipts",
    "lc-draw": "Drawn on letters of credit",
    "payout": "Payouts",
    "bank": "Other bank entries",
}
_MOVEMENTS = {
    "bill": ("billed_rs", "Billed Rs"),
    "interest": ("interest_rs", "Interest Rs"),
    "adjustment": ("adjusted_rs", "Adjusted Rs"),
    "receipt": ("received_rs", "Received Rs"),
    "lc-draw": ("drawn_rs", "Drawn on LC Rs"),
    "payout": ("paid_out_rs", "Paid out Rs"),
}
_DEBIT = pl.col("debit_paise")
# The postings of a returned payment, and of the reversal of one.
_RETURNED = (pl.col("kind") == "receipt") & (
    ((_DEBIT < 0) == (pl.col("account") == BANK)) == pl.col("reverses").is_null()
)


def year_statement(site: Site, books: Books, period: Period) -> list[Table]:
    with site.database.snapshot() as connection:
        within = ledger.posted(connection, books.day, period.first).with_columns(earlier=False)
        posted = pl.concat(
            [within, ledger.posted_before(connection, period.first).with_columns(earlier=True)], how="diagonal"
        )
        audited = books.day <= audited_to(connection, DEVIATION_BOOK, site.today())
    unbooked = -sum(paise for entries in books.accounts.values() for _, paise in interest_to_book(entries, books.day))
    behind = f"Interest of Rs {indian(rupees(unbooked))} "
    # Interest is booked only under today, and under the end of a year that is still open.
    if not audited and books.day in (site.today(), Period.of("year", books.day).last):
        behind += "is not yet booked: run `santulan fund interest`."
    else:
        behind += f"to {books.day} is left out: it is booked under a later date."
    title = f"The fund's receipts and payments, {period.first} to {books.day}"
    item = {"book": "Book", "item": "Item", "amount_rs": "Amount Rs"}
    return [
        money_table(
            "fund", title, item, _each_book(posted, cash=True), totals=False, notes=[behind] if unbooked else []
        ),
        money_table("balance-sheet", f"Balances on {books.day}", item, _each_book(posted, cash=False), totals=False),
        _pool(posted),
        _parties(posted),
        _for_attention(posted, period),
    ]


def _each_book(posted: pl.DataFrame, *, cash: bool) -> Iterator[tuple[str, str, int]]:
    for (book,), rows in sorted(posted.partition_by("book", as_dict=True).items()):
        yield from ((str(book), *item) for item in (_cash(rows) if cash else _balances(rows)))


def _sum(rows: pl.DataFrame, **equal: object) -> int:
    return int(rows.filter(**equal)["debit_paise"].sum())


def _cash(rows: pl.DataFrame) -> Iterator[tuple[str, int]]:
    yield "Opening balance", _sum(rows, account=BANK, earlier=True)
    for kind, label in _CASH.items():
        moved = rows.filter(account=BANK, earlier=False, kind=kind)
        returned = _sum(moved.filter(_RETURNED))
        yield label, _sum(moved) - returned
        if returned:
            yield "Payments returned by the bank", returned
    yield "Closing balance", _sum(rows, account=BANK)


def _balances(rows: pl.DataFrame) -> Iterator[tuple[str, int]]:
    parties = rows.filter(account=PARTY).group_by("party").agg(_DEBIT.sum())["debit_paise"]
    yield "Bank", _sum(rows, account=BANK)
    yield "Owed by entities", int(parties.clip(lower_bound=0).sum())
    yield "Owed to entities", int(parties.clip(upper_bound=0).sum())
    yield "The pool's surplus", -_sum(rows, account=POOL)


def _pool(posted: pl.DataFrame) -> Table:
    earlier = pl.col("earlier")
    sums = (
        posted.filter(account=POOL)
        .group_by("book", "head")
        .agg(opening=-_DEBIT.filter(earlier).sum(), period=-_DEBIT.filter(~earlier).sum(), closing=-_DEBIT.sum())
    )
    headings = {"book": "Book", "head": "Head", "opening_rs": "Opening Rs", "period_rs": "In the period Rs"}
    rows = [
        (book, head_name(head) if book == TRANSMISSION_BOOK else head, *figures)
        for book, head, *figures in sums.sort("book", "head").iter_rows()
    ]
    return money_table(
        "pool", "The pool's surplus by head", headings | {"closing_rs": "Closing Rs"}, rows, totals=False
    )


def _parties(posted: pl.DataFrame) -> Table:
    earlier = pl.col("earlier")
    moved = (-_DEBIT.filter(~earlier, pl.col("kind") == kind).sum().alias(kind) for kind in _MOVEMENTS)
    sums = (
        posted.filter(account=PARTY)
        .group_by("book", "party")
        .agg(-_DEBIT.filter(earlier).sum().alias("opening"), *moved, closing=-_DEBIT.sum())
    )
    headings = {"book": "Book", "entity": "Entity", "opening_rs": "Opening Rs", **dict(_MOVEMENTS.values())}
    return money_table(
        "entities",
        "Each entity's account",
        headings | {"closing_rs": "Closing Rs"},
        sums.sort("book", "party").iter_rows(),
        totals=False,
        notes=["Rupees are positive when they are to the entity's credit."],
    )


def _for_attention(posted: pl.DataFrame, period: Period) -> Table:
    """What an auditor asks to see: money paid out, entries by hand, reversals, and those made after the period."""
    why = (
        pl.when(pl.col("reverses").is_not_null())
        .then(pl.format("Reverses entry {}", "reverses"))
        .when(_RETURNED)
        .then(pl.format("Returns receipt {}", "against"))
        .when(pl.col("created_at") >= pl.lit(period.end).dt.convert_time_zone("UTC"))
        .then(pl.lit("Made after the period ended"))
        .when(pl.col("signed_by").is_not_null())
        .then(pl.lit("Signed for"))
    )
    sums = (
        posted.filter(~pl.col("earlier"), pl.col("account").is_in([PARTY, BANK]), why.is_not_null())
        .filter((pl.col("account") == PARTY) | pl.col("party").is_null())
        .group_by("entry_id", "date", "book", "party", "kind", "reference", why.alias("why"), maintain_order=True)
        .agg(
            pl.when(pl.col("account") == PARTY).then(-_DEBIT).otherwise(_DEBIT).sum().alias("amount"),
            pl.col("memo", "signed_by", "actor", "created_at").first(),
        )
    )
    headings = {
        "entry_id": "Entry",
        "date": "Date",
        "book": "Book",
        "entity": "Entity",
        "kind": "Kind",
        "reference": "Reference",
        "why": "Listed because",
        "amount_rs": "Amount Rs",
        "memo": "Note",
        "signed_by": "Signed by",
        "actor": "Made by",
        "made_at": "Made at",
    }
    return money_table("vouchers", "Entries to vouch", headings, sums.iter_rows(), totals=False)
