"""Decides which of a pack's treatments each block takes: its class's own, or an exception to it."""

from collections.abc import Iterator

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.rules.groups import POSITION, Rules, block_energy

_SCHEDULE = pl.col("schedule_wh")
_SHORT, _LONG = pl.col("deviation_wh") < 0, pl.col("deviation_wh") > 0  # For a seller.

# A treatment's name, the blocks that take it, and the keys that the choice rests on.
_Exception = tuple[str, pl.Expr, tuple[str, ...]]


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


def cases(rules: Rules, blocks: pl.DataFrame) -> Iterator[tuple[str, pl.DataFrame]]:
    """One class's blocks by treatment. The first exception that fits a block decides it."""
    for name, fits, keys in _exceptions(rules, blocks):
        if rules.peek(f"deviation.treatment.{name}") is None:
            continue
        chosen = blocks.select(fits.fill_null(False)).to_series()
        if chosen.any():
            for key in keys:
                rules.get(key)
            yield name, blocks.filter(chosen)
            blocks = blocks.filter(~chosen)
    if blocks.height:
        yield rules.entity_class, blocks


def _exceptions(rules: Rules, blocks: pl.DataFrame) -> Iterator[_Exception]:
    kind = rules.entity_class
    if kind in (rules.peek("deviation.outage.classes") or ()) and blocks["outage_run"].max():
        within = pl.col("outage_run").is_between(1, rules.value("deviation.outage.blocks"))
        yield "outage", within, ("deviation.outage.classes",)
    if kind == "buyer" and (threshold := rules.get("deviation.small_buyer.below_mw")) is not None:
        limit = block_energy(threshold)
        inclusive = (blocks["schedule_wh"].abs() == limit).any() and rules.get("deviation.small_buyer.at_threshold")
        yield "small-buyer", _SCHEDULE.abs() < limit + bool(inclusive), ()
    elif kind == "seller":
        yield "unscheduled-injection", (_SCHEDULE == 0) & _LONG, ()
        yield "zero-schedule", _SCHEDULE == 0, ()
        yield "doubled-drawal", (_SCHEDULE < 0) & (pl.col("deviation_wh") < _SCHEDULE), ()
    elif kind in ("solar", "wind"):
        yield "zero-capacity-injection", (pl.col("capacity_wh") == 0) & (_SCHEDULE == 0) & ~_SHORT, ()
        yield "zero-capacity", pl.col("capacity_wh") == 0, ()
    elif kind == "storage" and rules.peek("deviation.storage.pumped"):
        keys = ("deviation.storage.pumped", "deviation.storage.pumped_charging_as")
        yield rules.peek(keys[1]) or kind, _SCHEDULE < 0, keys
    elif kind == "infirm":
        yield "start-up", _SHORT, ()
        if (plant := rules.peek("deviation.infirm.plant")) in ("thermal", "storage"):
            yield f"infirm-{plant}", pl.col("date").is_not_null(), ("deviation.infirm.plant",)
