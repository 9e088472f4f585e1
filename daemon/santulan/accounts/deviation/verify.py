"""Reprices regional accounts or a centre's old bills, and says where and probably why the bill differs."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from santulan.accounts.deviation.price_file import blocks_kind, price_rows
from santulan.calc.deviation import price as deviation
from santulan.errors import Refusal
from santulan.files.formats.wrpc import Account, read_account
from santulan.files.parsed import Parsed
from santulan.files.reader import read_kind
from santulan.kinds.model import Check, money
from santulan.rules.book import RuleBook
from santulan.tables import Table
from santulan.units import decimals, divide, rupees, wide

PACK = "cerc-2024"
ONE_RUPEE = 100
_KEY = ("entity", "date", "block")
_DIFFERENCE = pl.col("difference_paise")
_HEADINGS = {
    "entity": "Entity",
    "class": "Class",
    "cause": "Likely cause",
    "blocks": "Blocks",
    "date": "Date",
    "block": "Block",
    "billed_rs": "Billed Rs",
    "computed_rs": "Computed Rs",
    "difference_rs": "Computed less billed Rs",
    "at_stake_rs": "At stake Rs",
    "scope": "Blocks of",
    "within_rupee": "Within Re 1",
    "within_rupee_percent": "%",
    "within_paisa": "Within a paisa",
    "within_paisa_percent": "%",
}


@dataclass(frozen=True)
class Verification:
    """`blocks` is what `compare` gives; `differing` is those of them that are beyond the tolerance."""

    blocks: pl.DataFrame
    differing: pl.DataFrame
    tolerance_paise: int
    notes: Sequence[str] = ()  # What the reader noted about the files.


def verify(
    zips: Sequence[Path], classes: Path | None, book: RuleBook, pack: str = PACK, tolerance_paise: int = ONE_RUPEE
) -> Verification:
    """`zips` may be regional accounts, which need `classes`, or plain tables of blocks with their billed rupees."""
    parts, notes = [], []
    for path in map(Path, zips):
        if not is_regional_account(path):
            parsed = read_billed_blocks(path, book, pack)
            parts.append(_with_differences(price_rows(parsed, pack, book)))
            notes += parsed.notes
        elif classes is None:
            raise Refusal(f"{path.name} does not state the classes of its entities: give a table of them")
        else:
            parts.append(compare(read_account(path, classes, book.pack(pack).classes), book, pack))
    blocks = pl.concat(parts, how="diagonal_relaxed")
    for entity, day, _ in blocks.select(_KEY).filter(pl.struct(_KEY).is_duplicated()).head(1).rows():
        raise Refusal(f"two of the accounts hold {entity} on {day}: give each week once")
    return Verification(blocks, blocks.filter(_DIFFERENCE.abs() > tolerance_paise), tolerance_paise, notes)


def is_regional_account(path: Path) -> bool:
    """A workbook is a zip too, so the name decides first."""
    suffix = path.suffix.lower()
    return suffix == ".zip" or (not suffix.startswith((".xls", ".ods", ".csv")) and zipfile.is_zipfile(path))


def read_billed_blocks(path: Path, book: RuleBook, pack: str) -> Parsed:
    """A table as `price` takes it, with `billed_rs` (+ receivable), or else with `payable_rs` and `receivable_rs`."""
    billed, payable, receivable = (pl.col(f"{name}_paise") for name in ("billed", "payable", "receivable"))
    amounts = [
        money("billed", required=False, signed=True),
        *(money(n, required=False) for n in ("payable", "receivable")),
    ]
    split = payable.is_not_null() | receivable.is_not_null()
    net = pl.when(split).then(receivable.fill_null(0) - payable.fill_null(0))
    checks = (
        Check("billed_rs", lambda: billed.is_null() & ~split, "is missing: give it, or payable_rs and receivable_rs"),
        Check("billed_rs", lambda: billed != net, "is not receivable_rs less payable_rs: keep one of the two forms"),
    )
    parsed = read_kind(path, replace(blocks_kind(book, pack, amounts), checks=checks))
    if parsed.rows.is_empty():
        raise Refusal(f"{path.name} has no blocks, so there is nothing to check")
    return replace(
        parsed, rows=parsed.rows.with_columns(billed.fill_null(net)).drop("payable_paise", "receivable_paise")
    )


def compare(account: Account, book: RuleBook, pack: str = PACK) -> pl.DataFrame:
    """Every billed block with its price, billed_paise, difference_paise (computed less billed) and likely cause.

    The bill is joined only after pricing. A block of an entity with no class is unpriced.
    """
    priced = deviation.price(account.blocks.with_columns(rules=pl.lit(pack)), book)
    return _with_differences(account.billed.join(priced, _KEY, how="left", maintain_order="left"))


def _with_differences(priced: pl.DataFrame) -> pl.DataFrame:
    return priced.with_columns(
        difference_paise=pl.col("total_paise") - pl.col("billed_paise"),
        unpriced=pl.when(pl.col("class").is_null()).then(pl.lit("no class")).otherwise("unpriced"),
    ).with_columns(cause=pl.when(_DIFFERENCE != 0).then(_likely_cause()))


def _likely_cause() -> pl.Expr:
    """A guess from the shape of the difference. It labels a block and never changes its price."""
    billed, rate = pl.col("billed_paise"), pl.col("rate_millipaise").fill_null(0)
    plain = divide(wide("deviation_wh") * wide("reference_rate_millipaise"), 10**6)
    at_plain_rate = (wide(billed) - plain).abs() <= 1
    # One step of the rounding, 0.1 kWh, on each of three slabs at twice the rate.
    rounding_paise = rate * 6 // 10_000 + 1
    causes = {
        "reference rate printed as zero": (pl.col("reference_rate_millipaise") == 0) & (billed != 0),
        "billed nothing: not yet commissioned?": (billed == 0) & (_DIFFERENCE.abs() > 1),
        "injection paid with no capacity or schedule": at_plain_rate & (pl.col("capacity_wh") == 0),
        "rounding": _DIFFERENCE.abs() <= rounding_paise,
        "billed at the plain rate: an unflagged outage?": at_plain_rate,
        "opposite sign: payable must be negative": (billed + pl.col("total_paise")).abs() <= ONE_RUPEE,
    }
    return pl.coalesce(*(pl.when(fits).then(pl.lit(cause)) for cause, fits in causes.items()), pl.lit("not explained"))


def _in_rupees(**columns: pl.Expr) -> list[pl.Expr]:
    return [decimals(paise, 2).alias(f"{name}_rs") for name, paise in columns.items()]


def _grouped(found: Verification, by: Sequence[str]) -> pl.DataFrame:
    sums = pl.col("billed_paise", "total_paise", "difference_paise").sum()
    return (
        found.differing.group_by(by)
        .agg(sums, blocks=pl.len(), stake=_DIFFERENCE.abs().sum())
        .sort(-pl.col("stake"), *by)
        .select(
            *by,
            "blocks",
            *_in_rupees(billed=pl.col("billed_paise"), computed=pl.col("total_paise"), difference=_DIFFERENCE),
            *_in_rupees(at_stake=pl.col("stake")),
        )
    )


def agreement(blocks: pl.DataFrame) -> pl.DataFrame:
    """How many blocks agree, of those whose entity has a class. An unpriced one counts as not agreeing."""
    links = pl.col("class") == "inter-regional"
    counts = {"within_rupee": _DIFFERENCE.abs() <= ONE_RUPEE, "within_paisa": _DIFFERENCE.abs() <= 1}
    shown: list[pl.Expr] = []
    for name in counts:
        # Rounded down, so that 100.00 means every block.
        shown += pl.col(name), decimals(wide(name) * 10_000 // wide("blocks"), 2).alias(f"{name}_percent")
    return (
        blocks.filter(pl.col("class").is_not_null())
        .group_by(scope=pl.when(links).then(pl.lit("inter-regional links")).otherwise(pl.lit("buyers and sellers")))
        .agg(blocks=pl.len(), **{name: agrees.sum() for name, agrees in counts.items()})
        .sort("scope")
        .select("scope", "blocks", *shown)
    )


def tables(found: Verification, *, each_block: bool = False) -> list[Table]:
    """What differs, by entity and cause or block by block; then by cause, what is unpriced, and the agreement."""
    totals = ("blocks", "billed_rs", "computed_rs", "difference_rs", "at_stake_rs")
    amounts = _in_rupees(billed=pl.col("billed_paise"), computed=pl.col("total_paise"), difference=_DIFFERENCE)
    differing = (
        found.differing.select("entity", "class", "date", "block", *amounts, "cause")
        if each_block
        else _grouped(found, ("entity", "class", "cause"))
    )
    unpriced = (
        found.blocks.filter(pl.col("unpriced").is_not_null())
        .group_by("entity", cause="unpriced")
        .agg(pl.col("billed_paise").sum(), blocks=pl.len())
        .sort("entity", "cause")
        .select("entity", "cause", "blocks", *_in_rupees(billed=pl.col("billed_paise")))
    )
    title = f"Blocks that differ from the bill by more than Rs {rupees(found.tolerance_paise)} (+ is receivable)"
    return [
        Table("differences", title, differing, _HEADINGS, totals),
        Table("causes", "The same, by likely cause", _grouped(found, ("cause",)), _HEADINGS, totals),
        Table("unpriced", "Unpriced, and so not checked", unpriced, _HEADINGS | {"cause": "Why"}),
        Table("agreement", "Agreement with the bill", agreement(found.blocks), _HEADINGS),
    ]
