"""Decides which of a pack's treatments each block takes: its class's own, or an exception to it."""

import operator
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.calc.deviation.rates import CENTIHERTZ, Needs
from santulan.errors import Refusal
from santulan.kinds.master import BUYERS
from santulan.rules.groups import POSITION, Rules, block_energy, scaled
from santulan.rules.keys.exceptions import (
    DEFAULT_EXCEPTIONS,
    FREQUENCY,
    OUTAGE,
    PLANT_KEYS,
    BlockException,
    Condition,
    parse_condition,
)

_OPERATORS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
_OPERATORS |= {">": operator.gt, ">=": operator.ge}
# What a condition may read though a treatment does not: the input's name, and its column.
_OPTIONAL = {FREQUENCY: ("frequency", "frequency_millihz"), "capacity_mw": ("capacity", "capacity_wh")}


def outage_run(blocks: pl.DataFrame) -> pl.Series:
    """Each block's place in its entity's unbroken run of outage blocks, across midnight; 0 outside one."""
    runs = pl.zeros(blocks.height, pl.Int64, eager=True).alias("outage_run")
    if not blocks["outage"].any():
        return runs
    serial = pl.col("date").cast(pl.Int64) * BLOCKS_PER_DAY + pl.col("block")
    carried = pl.col("outage_carried").fill_null(0) if "outage_carried" in blocks.columns else pl.lit(0)
    starts = ((pl.col("serial").diff() != 1) | (pl.col("entity") != pl.col("entity").shift())).fill_null(True)
    before_run = pl.when(starts).then(pl.col("serial") - 1 - pl.col("carried")).forward_fill()
    out = (
        blocks.lazy()
        .with_row_index(POSITION)
        .filter("outage")
        .select(POSITION, "entity", serial=serial, carried=pl.when(pl.col("block") == 1).then(carried).otherwise(0))
        .with_columns(entity=pl.col(POSITION).first().over("entity"))
        .sort("entity", "serial")
        .select(POSITION, run=pl.col("serial") - before_run)
        .collect()
    )
    return runs.scatter(out[POSITION], out["run"])


def is_long(rules: Rules) -> pl.Expr:
    """Whether a block is of under-drawal or over-injection."""
    return pl.col("deviation_wh") < 0 if rules.base_class in BUYERS else pl.col("deviation_wh") > 0


def cases(rules: Rules, blocks: pl.DataFrame) -> Iterator[tuple[str, pl.DataFrame]]:
    """One class's blocks by treatment. The first exception that fits a block decides it."""
    for unknown in rules.get("deviation.refuse") or ():
        if not unknown.classes or rules.entity_class in unknown.classes:
            what = f"the class {rules.entity_class} on " if unknown.classes else ""
            raise Refusal(f"pack {rules.pack} cannot price {what}{rules.day}: {unknown.reason}")
    return _split(rules, blocks, ())


def undecided(blocks: pl.DataFrame) -> Needs:
    """The blocks that an exception might have taken, but for a missing input."""
    return {name: pl.col(f"_undecided_{name}") for name, _ in _OPTIONAL.values() if f"_undecided_{name}" in blocks}


def _split(rules: Rules, whole: pl.DataFrame, through: tuple[str, ...]) -> Iterator[tuple[str, pl.DataFrame]]:
    """`through` are the classes whose exceptions have sent these blocks here."""
    kind, blocks = rules.entity_class, whole
    if kind in through:
        raise Refusal(f"pack {rules.pack}: the exceptions go round in a circle: {' -> '.join((*through, kind))}")
    # A deviation's sign follows the entity's own class, even when another class's exceptions are being tested.
    own_rules = replace(rules, entity_class=through[0]) if through else rules
    for exception, key in _exceptions(rules):
        conditions = [parse_condition(text) for text in exception.when]
        tests = [_test(own_rules, condition, whole) for condition in conditions]
        if any(test is False for test in tests) or rules.peek(f"deviation.treatment.{exception.target}") is None:
            continue
        columns = [test for test in tests if isinstance(test, pl.Expr)] or [pl.col("date").is_not_null()]
        fits = blocks.select(pl.all_horizontal(columns)).to_series()
        if fits.has_nulls():
            blocks = _mark_undecided(blocks, conditions, fits.is_null())
        if (chosen := fits.fill_null(False)).any():
            rules.record_use(key, *(f"deviation.{each.left}" for each in conditions if each.left in PLANT_KEYS))
            if exception.as_class:
                yield from _split(
                    replace(rules, entity_class=exception.as_class), blocks.filter(chosen), (*through, kind)
                )
            else:
                yield exception.target, blocks.filter(chosen)
            blocks = blocks.filter(~chosen)
    if blocks.height:
        yield kind, blocks


def _exceptions(rules: Rules) -> Iterator[tuple[BlockException, str]]:
    """The class's exceptions in order, each with the key that it comes from."""
    if rules.entity_class in (rules.peek("deviation.outage.classes") or ()):
        yield OUTAGE, "deviation.outage.classes"
    key = f"deviation.exceptions.{rules.entity_class}"
    listed = rules.peek(key)
    for exception in DEFAULT_EXCEPTIONS.get(rules.entity_class, ()) if listed is None else listed:
        yield exception, key


def _test(rules: Rules, condition: Condition, blocks: pl.DataFrame) -> pl.Expr | bool:
    """The blocks that meet a condition; or a plain answer, where that is the same for all blocks."""
    left, comparison, right = condition
    if not comparison:
        return _flag(rules, left, blocks)
    if left in PLANT_KEYS:
        return str(rules.peek(f"deviation.{left}")).lower() == right
    sides = (CENTIHERTZ, scaled(Decimal(right), 2)) if left == FREQUENCY else (_energy(left), _energy(right))
    test: pl.Expr = _OPERATORS[comparison](*sides)
    return test


def _energy(power: str) -> pl.Expr:
    """A term in MW as a block's energy in Wh."""
    if power.startswith("abs("):
        return _energy(power[4:-1]).abs()
    return pl.col(power.removesuffix("mw") + "wh") if power.endswith("_mw") else pl.lit(block_energy(Decimal(power)))


def _flag(rules: Rules, flag: str, blocks: pl.DataFrame) -> pl.Expr | bool:
    if flag == "outage":
        if not blocks["outage_run"].max():
            return False
        return pl.col("outage_run").is_between(1, rules.value("deviation.outage.blocks"))
    if flag == "small_schedule":
        if (threshold := rules.get("deviation.small_buyer.below_mw")) is None:
            return False
        limit = block_energy(threshold)
        inclusive = (blocks["schedule_wh"].abs() == limit).any() and rules.get("deviation.small_buyer.at_threshold")
        return pl.col("schedule_wh").abs() < limit + bool(inclusive)
    if flag == "zero_capacity":
        return pl.col("capacity_wh").eq_missing(0)
    return is_long(rules) if flag == "long" else ~is_long(rules) & (pl.col("deviation_wh") != 0)


def _mark_undecided(blocks: pl.DataFrame, conditions: list[Condition], unknown: pl.Series) -> pl.DataFrame:
    for term, (name, column) in _OPTIONAL.items():
        if any(term in side for condition in conditions for side in condition):
            lacks = undecided(blocks).get(name, pl.lit(False)) | (pl.col(column).is_null() & pl.lit(unknown))
            blocks = blocks.with_columns(lacks.alias(f"_undecided_{name}"))
    return blocks
