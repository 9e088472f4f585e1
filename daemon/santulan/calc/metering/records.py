"""Sums 5-minute records into blocks. A block exists only when all three of its records do."""

import polars as pl

PARTS = 3
KEY = ["meter_id", "slot"]  # A slot numbers the blocks from the first Indian midnight of 1970.
ENERGIES = ("forward_milliwh", "reverse_milliwh", "forward_millivarh", "reverse_millivarh")
VALUES = [*ENERGIES, "frequency_millihz", "voltage_v", "estimated", "marks"]


def sum_records(records: pl.DataFrame) -> pl.DataFrame:
    """Sum records that have KEY, `part` and VALUES, with one row for each part.

    Reactive energy is blank unless all three have it. Frequency and voltage are the means of those that have one.
    """
    frequency, voltage, marks = pl.col("frequency_millihz"), pl.col("voltage_v"), pl.col("marks")
    return (
        records.filter(pl.len().over(KEY) == PARTS)
        .sort(*KEY, "part")
        .group_by(KEY, maintain_order=True)
        .agg(
            *(pl.when(pl.col(name).count() == PARTS).then(pl.col(name).sum()).alias(name) for name in ENERGIES),
            # Rates step by the floor of 100 f, which rounding down never changes.
            frequency.sum() // frequency.count(),
            (voltage.sum() * 2 + voltage.count()) // (voltage.count() * 2),
            pl.col("estimated").any(),
            marks.drop_nulls().unique(maintain_order=True),
        )
        .with_columns(pl.when(marks.list.len() > 0).then(marks.list.join(" ")))
    )


def incomplete_blocks(records: pl.DataFrame) -> pl.DataFrame:
    """List the blocks that lack a record, each with `parts`, `passed` and `too_long`.

    `passed` says that a later block has begun. `too_long` says that this is one of three or more blocks, 15 or 30
    minutes apart, that each have only the same one record.
    """
    slot, lone = pl.col("slot"), pl.col("lone")
    blocks = (
        records.group_by(KEY)
        .agg(parts=pl.col("part").n_unique(), lone=pl.when(pl.col("part").n_unique() == 1).then(pl.col("part").min()))
        .sort(KEY)
    )
    follows = (pl.col("meter_id").diff() == 0) & (slot.diff() <= 2) & (lone == lone.shift())
    run = (~follows).fill_null(True).cum_sum()
    return blocks.select(
        *KEY, "parts", passed=slot < slot.max().over("meter_id"), too_long=pl.len().over(run) >= PARTS
    ).filter(pl.col("parts") < PARTS)
