"""Checks on what was noticed as data came in: drivers' events, unusable messages and conflicting values."""

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.calc.metering.checks.model import BILLED, UNBILLED, UPKEEP, Day, findings
from santulan.calc.metering.checks.presence import GAP_CAUSES
from santulan.calc.metering.doubts import FROZEN
from santulan.calc.metering.points import primary
from santulan.kinds.inputs import READINGS

_ROUTINE = ("rollover", *GAP_CAUSES)
_OF_TIME = "clock|stamp"
_RECORD_LENGTH = "record_length"
# These events put energy in the wrong block, or mean that the meter records too little. Other losses show as gaps.
_MOVES_ENERGY = (
    "^(clock_offset|clock_lag|slow_counter|ct_bypassed|magnet|neutral_disturbed|net_mismatch|ratio_twice)$"
    "|_(voltage_missing|current_reversed|ct_open)$"
)
_REPEATED_BLOCKS = 4
_ACTIONS = {
    "clock": "Set the meter's clock, import any blocks that it cost, then `santulan dismiss` this",
    "event": "Have the meter inspected, import any blocks that it cost, then `santulan dismiss` this",
    "unusable": "Correct the sender, its profile or the list of meters, and have the blocks sent again",
    "record-length": (
        "Import the meter with the right record_minutes and run `santulan rejected --replay`; "
        "or set the meter to 15 minutes and import the true blocks with --reason"
    ),
    "stuck": "Check the gateway's link to the meter; `santulan reject` the false blocks, or import the true ones",
}
_GROSS = pl.col("forward_wh") + pl.col("reverse_wh")


def _with_points(day: Day, rows: pl.DataFrame) -> pl.DataFrame:
    points = day.master.meters.group_by("meter").agg(pl.col("point").last())
    return rows.join(points, on="meter", how="left", maintain_order="left")


def intake(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Give one finding a day for each meter's clock, record length, other events and unusable messages."""
    kind, detail = pl.col("kind"), pl.col("detail")
    seconds = detail.str.extract(r"^([+-]\d{1,12}) s").cast(pl.Int64).abs()
    harmless = ((kind == "clock_offset") & (seconds <= day.limits.clock_seconds)).fill_null(False)
    events, key = day.events.filter(~(kind.is_in(_ROUTINE) | harmless)), ["meter", "block"]
    # An event about a refused record is over once the block has come. A wrong length also explains the stamps.
    for kinds, explained in (
        (["clock_misaligned", "clock_future"], events.filter(kind=_RECORD_LENGTH)),
        (["clock_misaligned", _RECORD_LENGTH, "frozen_block"], blocks),
    ):
        over = events.filter(kind.is_in(kinds)).join(explained, on=key, how="semi")
        events = events.join(over, on=[*key, "kind"], how="anti")
    events = _with_points(day, events).select(
        "point",
        "block",
        subject="meter",
        check=pl.when(kind == _RECORD_LENGTH)
        .then(pl.lit("record-length"))
        .when(kind.str.contains(_OF_TIME))
        .then(pl.lit("clock"))
        .otherwise(pl.lit("event")),
        detail=pl.format("{}: {}", kind.str.replace_all("_", " "), detail),
        evidence=kind,
        impact=pl.when(kind.str.contains(_MOVES_ENERGY), _is_billed(day, "meter")).then(BILLED).otherwise(UPKEEP),
    )
    text = pl.format("{} not used, the last because: {}", pl.col("messages").sum(), pl.col("reason").last())
    rejected = (
        _with_points(day, day.rejected)
        .with_columns(subject=pl.coalesce("meter", "origin"), check=pl.lit("unusable"), impact=UPKEEP)
        .with_columns(detail=text.over("subject"))
    )
    hits = pl.concat([events, rejected, _doubted(day, blocks), _repeated(day, blocks)], how="diagonal_relaxed")
    return pl.concat(findings(hits.filter(check=name), name, text, whole_day=True) for name, text in _ACTIONS.items())


def _doubted(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Return the blocks that are held because their records are of another length, or were frozen."""
    rows = blocks.drop_nulls("doubt").join(day.points.select("point", "block", "gap"), on=["point", "block"])
    return rows.select(
        "point",
        "block",
        subject="meter",
        check=pl.when(doubt=FROZEN).then(pl.lit("stuck")).otherwise(pl.lit("record-length")),
        detail=pl.format("Held: {}", "doubt"),
        impact=pl.when(pl.col("gap").is_not_null()).then(UNBILLED).otherwise(UPKEEP),
        stake_wh=_GROSS,
    )


def _repeated(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Blocks in a row with the very same flow and frequency, as when a gateway sends one record under new stamps."""
    values = ("forward_wh", "reverse_wh", "forward_varh", "reverse_varh", "frequency_millihz")
    sent = day.master.meters.filter(pl.col("driver") != "file").select("meter_id")
    rows = blocks.select("meter_id", "meter", "point", "block", "held", "corrected", "approved", *values).filter(
        pl.col("frequency_millihz").is_not_null(),
        pl.col("held").is_null() & pl.col("approved").is_null() & ~pl.col("corrected"),
        _GROSS > 0,
    )
    same = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in ("meter_id", *values))
    run = (~(same & (pl.col("block").diff() == 1))).fill_null(True).cum_sum()
    # The check of stuck meters reports a long run, unless another meter at the point shows the same flow.
    reported_as_stuck = (pl.col("length") >= day.limits.stuck_blocks) & (
        pl.col("meter_id").n_unique().over("point") == 1
    )
    return (
        rows.join(sent, on="meter_id", how="semi")
        .sort("meter_id", "block")
        .with_columns(length=pl.len().over(run))
        .filter(pl.col("length") >= _REPEATED_BLOCKS)
        .filter(~reported_as_stuck)
        .select(
            "point",
            "block",
            subject="meter",
            check=pl.lit("stuck"),
            detail=pl.format("The very same energy, reactive energy and frequency in {} blocks in a row", "length"),
            impact=pl.when(_is_billed(day, "meter")).then(BILLED).otherwise(UPKEEP),
            stake_wh=_GROSS,
        )
    )


def _is_billed(day: Day, column: str) -> pl.Expr:
    billed = day.master.meters.join(day.points.select("meter_id").unique(), on="meter_id")
    return pl.col(column).is_in(billed["meter"].implode())


def conflicts(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Report second values that were offered without a reason. The first value remains in force."""
    named = pl.col("key").str.extract(r"(?:^|, )block (\d+)(?:$|, revision|, entity|, declaration)").cast(pl.Int16)
    rows = day.conflicts.with_columns(block=named, subject=pl.coalesce("subject", "kind"))

    def net_milliwh(text: str) -> pl.Expr:
        forward, reverse = (
            pl.col(text).str.extract(rf"{way}_wh ([\d.]+)").str.replace(".", "", literal=True).cast(pl.Int64)
            for way in ("forward", "reverse")
        )
        return forward - reverse

    ratios = blocks.select("block", "point", "ct_ratio_e7", "pt_ratio_e7", subject="meter", kind=pl.lit(READINGS.name))
    ratios = ratios.join(rows, on="subject", how="semi")
    stake = primary((net_milliwh("offered") - net_milliwh("standing")).abs()).cast(pl.Int64, strict=False)
    every_block = pl.int_ranges(pl.col("block").fill_null(1), pl.col("block").fill_null(BLOCKS_PER_DAY) + 1)
    hits = (
        rows.join(ratios, on=["kind", "subject", "block"], how="left")
        .with_columns(
            stake_wh=stake,
            block=every_block,
            impact=pl.when(pl.col("kind") == READINGS.name, ~_is_billed(day, "subject")).then(UPKEEP).otherwise(BILLED),
            detail=pl.format("{} ({}): {} stands; {} offered {}", "kind", "key", "standing", "source", "offered"),
            evidence=pl.col("digest"),
        )
        .explode("block", empty_as_null=False)
    )
    action = "Import the right value with --reason; or `santulan dismiss` this to keep the first"
    return findings(hits, "conflict", action)
