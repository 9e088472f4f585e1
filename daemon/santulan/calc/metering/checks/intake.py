"""Checks on what was noticed as data came in: drivers' events, unusable messages and conflicting values."""

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.calc.metering.checks.model import BILLED, UPKEEP, Day, findings
from santulan.calc.metering.checks.presence import GAP_CAUSES
from santulan.calc.metering.points import primary
from santulan.kinds.inputs import READINGS

_ROUTINE = ("rollover", *GAP_CAUSES)
_OF_TIME = "clock|stamp"
_SET_CLOCK = "Set the meter's clock, import any blocks that it cost, then `santulan dismiss` this"


def _with_points(day: Day, rows: pl.DataFrame) -> pl.DataFrame:
    points = day.master.meters.group_by("meter").agg(pl.col("point").last())
    return rows.join(points, on="meter", how="left", maintain_order="left")


def intake(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """One finding a day for each meter's clock, its other events, and its messages that could not be used."""
    kind, detail = pl.col("kind"), pl.col("detail")
    seconds = detail.str.extract(r"^([+-]\d{1,12}) s").cast(pl.Int64).abs()
    harmless = ((kind == "clock_offset") & (seconds <= day.limits.clock_seconds)).fill_null(False)
    # A block that was refused for its stamp is mended once it has come in some other way.
    mended = blocks.select("meter", "block", kind=pl.lit("clock_misaligned"))
    events = day.events.filter(~(kind.is_in(_ROUTINE) | harmless)).join(mended, on=mended.columns, how="anti")
    events = _with_points(day, events).select(
        "point",
        "block",
        subject="meter",
        check=pl.when(kind.str.contains(_OF_TIME)).then(pl.lit("clock")).otherwise(pl.lit("event")),
        detail=pl.format("{}: {}", kind.str.replace_all("_", " "), detail),
        evidence=kind,
        # A drifting clock puts energy in the wrong block. What the other events cost shows as a gap.
        impact=pl.when(kind == "clock_offset", _is_billed(day, "meter")).then(BILLED).otherwise(UPKEEP),
    )
    text = pl.format("{} not used, the last because: {}", pl.col("messages").sum(), pl.col("reason").last())
    rejected = (
        _with_points(day, day.rejected)
        .with_columns(subject=pl.coalesce("meter", "origin"), check=pl.lit("unusable"), impact=UPKEEP)
        .with_columns(detail=text.over("subject"))
    )
    hits = pl.concat([events, rejected], how="diagonal")
    actions = {
        "clock": _SET_CLOCK,
        "event": "Have the meter inspected, import any blocks that it cost, then `santulan dismiss` this",
        "unusable": "Correct the sender, its profile or the list of meters, and have the blocks sent again",
    }
    return pl.concat(findings(hits.filter(check=name), name, text, whole_day=True) for name, text in actions.items())


def _is_billed(day: Day, column: str) -> pl.Expr:
    billed = day.master.meters.join(day.points.select("meter_id").unique(), on="meter_id")
    return pl.col(column).is_in(billed["meter"].implode())


def conflicts(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Second values that were offered without a reason. The first still stands."""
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
