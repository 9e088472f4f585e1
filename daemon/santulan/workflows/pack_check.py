"""Checks a pack: that its parts fit together on every date, and that its worked examples come out."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

import polars as pl

from santulan.blocks import DAY
from santulan.calc.deviation.day_totals import daily
from santulan.calc.deviation.price import check_treatment, price
from santulan.calc.fund.calendar import Calendar
from santulan.calc.fund.interest import interest_on, terms_of
from santulan.errors import Refusal
from santulan.rules.book import RuleBook, shipped_sources
from santulan.rules.examples import BlockExample, DayExample, PaymentExample
from santulan.rules.groups import Rules, scaled
from santulan.rules.loader import parse
from santulan.tables import Table
from santulan.units import indian, rupees

_TREATMENT = "deviation.treatment."
_ENERGIES = ("schedule", "actual", "ancillary", "capacity")
_RATES = ("normal_rate", "reference_rate", "day_ahead_price", "real_time_price", "ancillary_price")
_SCHEMA = {"example": pl.String, "expected": pl.String, "found": pl.String, "passed": pl.Boolean}


@dataclass(frozen=True)
class PackCheck:
    """`examples` has a row for each worked example. `faults` are the parts of the pack that do not fit together."""

    examples: Table
    faults: list[str]

    @property
    def passed(self) -> bool:
        results = self.examples.rows["passed"]
        return not self.faults and not results.is_empty() and results.all()


def with_pack_file(book: RuleBook, path: Path) -> RuleBook:
    """The book with one more pack, from a file that need not be in the site's folder yet."""
    try:
        text = path.read_text("utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise Refusal(f"{path} cannot be read as UTF-8 text: {error}") from None
    site_packs = {name: book.source(name) for name in book.names if book.source(name) != shipped_sources().get(name)}
    return RuleBook.shipped(site_packs | {path.stem: text})


def check_pack(book: RuleBook, pack: str) -> PackCheck:
    """Only the pack's own examples are run, since it may replace the values behind those of the pack it extends."""
    book.pack(pack)
    examples = parse(pack, book.source(pack)).examples
    rows = [_run_blocks(book, pack, example) for example in (*examples.block, *examples.day)]
    rows += [_run_payment(book, pack, example) for example in examples.payment]
    table = Table("examples", f"Worked examples of {pack}", pl.DataFrame(rows, _SCHEMA, orient="row"))
    return PackCheck(table, list(_faults(book, pack)))


def _in_rupees(amount: Decimal) -> str:
    return f"Rs {indian(rupees(scaled(amount, 2)))}"


def _run_blocks(book: RuleBook, pack: str, example: BlockExample) -> tuple[str, str, str, bool]:
    expected = "refused" if example.total_rs is None else _in_rupees(example.total_rs)
    try:
        priced = price(_blocks(pack, example), book)
        total = (daily(priced, book).days if isinstance(example, DayExample) else priced)["total_paise"][0]
    except Refusal as refusal:
        return example.about, expected, f"refused: {refusal}", example.refused
    found = f"unpriced: {priced['unpriced'][0]}" if total is None else _in_rupees(rupees(total))
    return example.about, expected, found, found == expected


def _blocks(pack: str, example: BlockExample) -> pl.DataFrame:
    numbers = {f"{name}_wh": (getattr(example, f"{name}_mwh"), 6) for name in _ENERGIES}
    numbers |= {f"{name}_millipaise": (getattr(example, name), 3) for name in _RATES}
    numbers["frequency_millihz"] = example.frequency_hz, 3
    row = {name: None if value is None else scaled(value, places) for name, (value, places) in numbers.items()}
    about = {"entity": example.entity, "class": example.entity_class, "rules": pack, "date": example.date}
    count = example.blocks if isinstance(example, DayExample) else 1
    rows = [about | row | {"block": block, "outage": example.outage} for block in range(1, count + 1)]
    return pl.DataFrame(rows, schema_overrides=dict.fromkeys(numbers, pl.Int64))


def _run_payment(book: RuleBook, pack: str, example: PaymentExample) -> tuple[str, str, str, bool]:
    expected = f"due on {example.due_on}, interest {_in_rupees(example.interest_rs)}"
    try:
        terms = terms_of(Calendar(book, {}), pack, example.entity, example.billed_on)
    except Refusal as refusal:
        return example.about, expected, f"refused: {refusal}", False
    interest = interest_on(terms, [(example.paid_on, scaled(example.amount_rs, 2))])
    found = f"due on {terms.due_on}, interest {_in_rupees(rupees(interest))}"
    return example.about, expected, found, found == expected


def _faults(book: RuleBook, pack: str) -> Iterator[str]:
    """Try each treatment on every date on which a rule changes, also for each entity that has rules of its own."""
    loaded = book.pack(pack)
    rules = [rule for key, dated in loaded.rules.items() if key.startswith("deviation.") for rule in dated]
    treatments = [key for key in loaded.rules if key.startswith(_TREATMENT)]
    changes = {loaded.first, *(r.first for r in rules), *(r.last + DAY for r in rules if r.last < date.max)}
    tried: set[tuple[int, ...]] = set()
    for entity in (None, *sorted(book.overridden(pack))):
        for day in sorted(day for day in changes if book.covers(pack, day)):
            for key in treatments:
                # The rules that a treatment is made of. The same set is tried, and reported, only once.
                rule = book.peek(pack, key, day, entity)
                if rule is None:
                    continue
                parts = [f"table.{rule.value.table}", f"cap_paise.{rule.value.cap}"]
                parts += [f"limit_percent.{rule.value.limits}", f"limit_mw.{rule.value.limits}", "rate"]
                made_of = id(rule), *(id(book.peek(pack, f"deviation.{part}", day, entity)) for part in parts)
                if made_of in tried:
                    continue
                tried.add(made_of)
                try:
                    check_treatment(Rules(book, pack, day, entity=entity), key.removeprefix(_TREATMENT))
                except Refusal as refusal:
                    yield f"for {entity}, {refusal}" if entity else str(refusal)
