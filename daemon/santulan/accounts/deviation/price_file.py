"""Prices a user's table of blocks, with no database."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from santulan.calc.deviation import price as deviation
from santulan.calc.deviation.day_totals import daily
from santulan.errors import InvalidFile, Problem
from santulan.files.limits import MAX_PROBLEMS
from santulan.files.parsed import Parsed, listed
from santulan.files.reader import read_kind
from santulan.kinds.classes import with_classes
from santulan.kinds.inputs import PRICE_BLOCKS
from santulan.kinds.model import Field, Kind, rate
from santulan.rules.book import RuleBook
from santulan.tables import Table
from santulan.units import decimals

# The rules that put another price in place of a missing one, and what a reader is told when one is used.
FALLBACKS = {
    "deviation.last_block_price_stands": "a missing market price was taken from the same block of an earlier day",
    "deviation.day_ahead_for_reference": "the day-ahead price was used for want of a reference rate",
}
_HEADINGS = {
    "entity": "Entity",
    "date": "Date",
    "block": "Block",
    "schedule_mwh": "Schedule MWh",
    "actual_mwh": "Actual MWh",
    "deviation_kwh": "Deviation kWh",
    "base_rs": "Base Rs",
    "disallowed_rs": "Disallowed Rs",
    "additional_rs": "Additional Rs",
    "sign_violations": "Sign violations",
    "sign_change_rs": "Sign change Rs",
    "daily_limit_rs": "Daily limit Rs",
    "total_rs": "Total Rs",
    "rate_paise": "Rate paise/kWh",
    "unpriced": "Unpriced",
    "unpriced_blocks": "Unpriced blocks",
}


def price_file(path: Path, pack: str, book: RuleBook) -> tuple[pl.DataFrame, list[str]]:
    """The file's blocks, priced and in its order, and what the reader noted about the file."""
    parsed = read_kind(path, blocks_kind(book, pack))
    return price_rows(parsed, pack, book), parsed.notes


def blocks_kind(book: RuleBook, pack: str, more: Sequence[Field] = ()) -> Kind:
    """The columns of a table of blocks, with the classes that this pack adds."""
    kind = with_classes(PRICE_BLOCKS, book.pack(pack).classes)
    return replace(kind, fields=(*kind.fields, rate("real_time_price"), rate("ancillary_price"), *more))


def price_rows(parsed: Parsed, pack: str, book: RuleBook) -> pl.DataFrame:
    """Price the rows of a file. A missing price may come from any earlier day of that file, if the pack allows it."""
    _refuse_ambiguity(parsed)
    blocks = _with_earlier_price(parsed.rows)
    if "deviation.last_block_price_stands" in book.pack(pack).rules:
        blocks = _with_last_block_prices(blocks)
    return deviation.price(blocks.with_columns(rules=pl.lit(pack)), book)


def _refuse_ambiguity(parsed: Parsed) -> None:
    """A block may appear only once, and an entity keeps one class through a day."""
    days = parsed.rows.group_by("entity", "date").agg(
        odd=(pl.col("block").n_unique() < pl.len()) | (pl.col("class").n_unique() > 1)
    )
    if not days["odd"].any():
        return
    rows = parsed.rows.with_columns(
        first=pl.col("row").first().over("entity", "date", "block"),
        first_class=pl.col("class").first().over("entity", "date"),
    )
    faulty = rows.filter((pl.col("row") != pl.col("first")) | (pl.col("class") != pl.col("first_class")))
    problems = []
    for row in faulty.head(MAX_PROBLEMS).iter_rows(named=True):
        whose = f"{row['entity']} on {row['date']}"
        if row["row"] != row["first"]:
            column, cause = "block", f"block {row['block']} of {whose} is also in row {row['first']}: keep one"
        else:
            column, cause = "class", f"{whose} is a {row['first_class']} in an earlier row: give it one class a day"
        problems.append(Problem(parsed.file, row["row"], column, cause))
    raise InvalidFile(problems)


def _with_earlier_price(blocks: pl.DataFrame) -> pl.DataFrame:
    """For each day on which no row has a day-ahead price, the last one that the file gives before it."""
    price = pl.col("day_ahead_price_millipaise")
    if blocks["day_ahead_price_millipaise"].null_count() in (0, blocks.height):
        return blocks
    days = blocks.sort("date", "block", "entity").group_by("date", maintain_order=True).agg(price.drop_nulls().last())
    earlier = days.select(
        "date", earlier_day_ahead_price_millipaise=pl.when(price.is_null()).then(price.forward_fill())
    )
    return blocks.join(earlier, "date", how="left", maintain_order="left")


def _with_last_block_prices(blocks: pl.DataFrame) -> pl.DataFrame:
    """Add each market's last price for the same entity and block, where only some rows have that price."""
    markets = {name.removeprefix("last_"): name for name in deviation.LAST_PRICES}
    return blocks.with_columns(
        pl.col(price).forward_fill().over("entity", "block", order_by="date").alias(last)
        for price, last in markets.items()
        if price in blocks and 0 < blocks[price].null_count() < blocks.height
    )


def _rupees(*names: str) -> list[pl.Expr]:
    return [decimals(f"{name}_paise", 2).alias(f"{name}_rs") for name in names]


def _table(name: str, pack: str, rows: pl.DataFrame) -> Table:
    totals = [column for column in rows.columns if column.endswith("_rs")]
    return Table(name, f"Deviation charges under {pack} (+ is receivable)", rows, _HEADINGS, totals)


def block_table(priced: pl.DataFrame, pack: str) -> Table:
    rows = priced.select(
        "entity",
        "date",
        "block",
        decimals("schedule_wh", 6).alias("schedule_mwh"),
        decimals("actual_wh", 6).alias("actual_mwh"),
        decimals("deviation_wh", 3).alias("deviation_kwh"),
        *_rupees("base", "disallowed", "additional", "total"),
        decimals("rate_millipaise", 3).alias("rate_paise"),
        "unpriced",
    )
    return _table("blocks", pack, rows)


def day_table(priced: pl.DataFrame, pack: str, book: RuleBook) -> Table:
    return days_table(daily(priced, book).days, pack)


def days_table(days: pl.DataFrame, pack: str) -> Table:
    rows = days.select(
        "entity",
        "date",
        *_rupees("base"),
        "sign_violations",
        *_rupees("sign_change", "daily_limit", "total", "disallowed", "additional"),
        "unpriced_blocks",
    )
    return _table("days", pack, rows)


def _price_varies(priced: pl.DataFrame) -> bool:
    """Whether some entity's day has more than one price. The days are looked at first, which is quicker."""
    price = pl.col("day_ahead_price_millipaise")
    return all(
        priced.group_by(key).agg(varies=price.min() != price.max())["varies"].any()
        for key in (["date"], ["date", "entity"])
    )


def cautions(priced: pl.DataFrame, book: RuleBook) -> list[str]:
    """What a reader of the figures must know: blocks left unpriced, doubtful inputs, and assumed values used."""
    lacking = priced["unpriced"].drop_nulls().value_counts().sort("unpriced").rows()
    found = [f"{count} of {priced.height} blocks are unpriced, and in no total: {why}" for why, count in lacking]
    used = book.used()
    if any(rule.key == "deviation.frequency_rate" for rule in used) and _price_varies(priced):
        found.append(
            "day_ahead_price varies within a day, and each row took its own: this pack wants the day's average"
        )
    if any(rule.key == "sign_change.method" and rule.value == "regional-share" for rule in used):
        found.append("no sign-change charge is included: it is a share of the regional account's, which `settle` adds")
    found += [f"in some blocks, {text}" for key, text in FALLBACKS.items() if any(rule.key == key for rule in used)]
    if secondary := len({rule.key for rule in used if rule.basis == "secondary"}):
        found.append(f"{secondary} of the values used rest on secondary sources, and not on the regulation's own text")
    if assumed := sorted({rule.key for rule in used if rule.basis == "assumed"}):
        command = f"santulan rules show {priced['rules'][0]} --assumed"
        found.append(f"assumed values were used, which `{command}` shows: {listed(assumed, 4)}")
    return found
