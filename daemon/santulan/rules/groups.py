"""Splits rows into groups that the same rules govern, so that a rule is looked up once a group and not once a row."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR, DAY
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from santulan.units import nearest

POSITION = "_position"
WHOLE_E2 = 100 * 100  # 100%, where a percentage is held with two decimals.


@dataclass(frozen=True)
class Rules:
    """What a pack says to one group of rows."""

    book: RuleBook
    pack: str
    day: date
    entity_class: str = ""
    entity: str | None = None

    @property
    def base_class(self) -> str:
        return self.book.base_class(self.pack, self.entity_class)

    def record_use(self, *keys: str) -> None:
        """Count these rules as used, so that the statement lists any of them that is assumed."""
        for key in keys:
            self.get(key)

    def peek(self, key: str) -> Any:
        """The value, or None, without counting it as used."""
        rule = self.book.peek(self.pack, key, self.day, self.entity)
        return rule.value if rule else None

    def get(self, key: str) -> Any:
        return self.book.get(self.pack, key, self.day, self.entity)

    def value(self, key: str) -> Any:
        return self.book.value(self.pack, key, self.day, self.entity)


def scaled(value: Decimal, places: int) -> int:
    """A pack's number as the columns hold it."""
    return nearest(value.scaleb(places))


def block_energy(megawatts: Decimal, places: int = 6) -> int:
    """A block's energy at this power, in Wh unless `places` says another fraction of a MWh."""
    return nearest(megawatts.scaleb(places) / BLOCKS_PER_HOUR)


def groups(rows: pl.DataFrame, book: RuleBook, subject: str) -> Iterator[tuple[Rules, pl.DataFrame]]:
    """Rows by pack, class (if they have one), stretch of days with no change of rule, and entity with its own rules.

    Only keys that start with `subject` split a group. The parts keep their order, and lose the text columns.
    """
    if rows.is_empty():
        return
    by = [name for name in ("rules", "class") if name in rows.columns]
    # Rows mostly come a day of an entity at a time, so only the first of each such run is classified.
    names = rows.select(*by, "entity", "date")
    starts = names.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series().arg_true()
    heads = names[starts]
    heads = heads.select(*by, *_splits(heads, book, subject)).with_row_index("_group")
    heads = heads.with_columns(pl.col("_group").first().over(*by, "_stretch", "_own"))
    runs = pl.DataFrame([heads["_group"]]).with_columns(first=starts, end=starts.shift(-1, fill_value=rows.height))
    numbers = rows.select(pl.exclude(pl.String)).with_row_index(POSITION)
    for own in runs.partition_by("_group", maintain_order=True):
        key = heads.row(own["_group"][0], named=True)
        positions = pl.int_ranges("first", "end", dtype=pl.UInt32).explode(empty_as_null=False)
        part = numbers if own.height == runs.height else numbers[own.select(positions).to_series()]
        day = part.select(pl.col("date").min()).item()
        book.peek(key["rules"], subject, day)  # Refuses a day that the pack does not cover.
        yield Rules(book, key["rules"], day, key.get("class", ""), key["_own"]), part


def _splits(rows: pl.DataFrame, book: RuleBook, subject: str) -> tuple[pl.Expr, pl.Expr]:
    """A number for each stretch of days between changes of rule, and the entity where it has rules of its own."""
    packs = [book.pack(name) for name in rows["rules"].unique()]
    rules = [rule for pack in packs for key, dated in pack.rules.items() if key.startswith(subject) for rule in dated]
    spans = {(pack.first, pack.last) for pack in packs} | {(rule.first, rule.last) for rule in rules}
    changes = sorted({first for first, _ in spans} | {last + DAY for _, last in spans if last < date.max})
    special = pl.Series([rule.entity for rule in rules if rule.entity], dtype=pl.String)
    return (
        pl.lit(pl.Series(changes, dtype=pl.Date)).search_sorted(pl.col("date"), side="right").alias("_stretch"),
        pl.when(pl.col("entity").is_in(special.implode())).then("entity").alias("_own"),
    )


def in_order(parts: Sequence[pl.DataFrame], schema: dict[str, Any]) -> pl.DataFrame:
    """The parts' columns of `schema`, with every row back in its place."""
    if not parts:
        return pl.DataFrame(schema=schema)
    whole = pl.concat(part.select(POSITION, *schema).cast(pl.Schema(schema)) for part in parts).rechunk()
    if whole[POSITION].is_sorted():
        return whole.drop(POSITION)
    places = pl.int_range(whole.height, dtype=pl.UInt32, eager=True)
    return whole.drop(POSITION)[places.clone().scatter(whole[POSITION], places)]


def by_group(
    rows: pl.DataFrame,
    book: RuleBook,
    subject: str,
    work: Callable[[Rules, pl.DataFrame], pl.DataFrame],
    schema: dict[str, Any],
) -> pl.DataFrame:
    """The columns of `schema` that `work` gives for each group, in the order of `rows`."""
    return in_order([work(rules, part) for rules, part in groups(rows, book, subject)], schema)


def refuse_beyond(rows: pl.DataFrame, bounds: dict[str, int]) -> None:
    """Integer columns wrap silently, so a figure outside the range that the arithmetic was sized for is refused."""
    for name, bound in bounds.items():
        ends: list[Any] = [rows[name].min(), rows[name].max()] if name in rows.columns else []
        if any(end is not None and abs(end) > bound for end in ends):
            row = rows.filter(~pl.col(name).is_between(-bound, bound)).row(0, named=True)
            where = f"{row['entity']}, {row['date']}" + (f", block {row['block']}" if "block" in row else "")
            raise Refusal(f"{where}: {name} is {row[name]}, too large to price (at most {bound}): check its unit")


def lacking(needs: dict[str, pl.Expr], names: Sequence[str]) -> pl.Expr:
    """A bit for each of `names` whose condition in `needs` holds. Text for a million rows would be slow to carry."""
    bits = [need.fill_null(False).cast(pl.UInt8) * (1 << names.index(name)) for name, need in needs.items()]
    return pl.sum_horizontal(bits).cast(pl.UInt8)


def lacking_text(bits: pl.Expr, names: Sequence[str]) -> pl.Expr:
    """`lacking` in words, such as "no frequency, no normal rate"; null where nothing lacks."""
    texts = [", ".join(f"no {n}" for i, n in enumerate(names) if code >> i & 1) for code in range(1 << len(names))]
    return pl.lit(pl.Series([text or None for text in texts], dtype=pl.String)).gather(bits)
