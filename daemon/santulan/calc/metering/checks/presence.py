"""Checks for energy that cannot be billed: gaps, held readings, points without a meter, and failed formulae."""

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY, BLOCKS_PER_HOUR
from santulan.calc.metering.checks.model import UNBILLED, UPKEEP, Day, findings, stretches
from santulan.calc.metering.master import by_block, on_day
from santulan.kinds.protocols import POLLED

EVERY_METER = "all meters"
# What a driver says when it cannot get blocks. These explain a gap, and are no finding without one.
GAP_CAUSES = ("no_reply", "bad_reply", "gap", "part_block", "clock_ahead")

_KEY = ["point", "block"]
_GROSS = pl.col("forward_wh") + pl.col("reverse_wh")
_UNBILLED = pl.col("gap").is_not_null()
_IMPACT = pl.when(_UNBILLED).then(UNBILLED).otherwise(UPKEEP)
_LACKS = "its formula lacks "


def gaps(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Report missing readings. Readings that a whole gateway or the whole site lacks at once are one finding."""
    expected = _expected(day)
    missing = (
        expected.join(blocks.select("meter_id", "block"), on=["meter_id", "block"], how="anti")
        .join(day.points.select(*_KEY, "gap", billed_wh=_GROSS), on=_KEY)
        .join(_usual_energy(day, blocks), on="point", how="left")
        .with_columns(impact=_IMPACT, stake_wh=pl.coalesce("billed_wh", "usual_wh"), site=pl.lit(EVERY_METER))
    )
    site = _all_silent(expected.with_columns(site=pl.lit(EVERY_METER)), missing, "site")
    channels = _all_silent(expected, missing, "channel")
    meters = _not_within(missing.with_columns(subject="meter"), pl.concat([site, channels]))
    causes = day.events.filter(pl.col("kind").is_in(GAP_CAUSES)).group_by("meter").agg(cause=pl.col("detail").last())
    covered = pl.when(~_UNBILLED).then(pl.lit("another meter is billed"))
    meters = meters.join(causes, on="meter", how="left").with_columns(
        detail=pl.concat_str(pl.lit("No reading"), covered, "cause", separator="; ", ignore_nulls=True)
    )
    groups = pl.concat([site, _not_within(channels, site)]).unique(["subject", *_KEY])
    groups = groups.with_columns(detail=pl.format("No reading from any of {} meters", "meters"))
    return pl.concat(
        [
            findings(
                meters,
                "gap",
                "Restore the link, import the meter's download, or run `santulan estimate`",
            ),
            findings(groups, "gap", "Check the gateway, broker or daemon that they share, or import their files"),
        ]
    )


def _expected(day: Day) -> pl.DataFrame:
    """Return every block that a meter should have given by now. Files are not expected before their day has ended."""
    driver = pl.col("driver")
    channel = pl.when(driver.is_in(POLLED)).then("address").otherwise(pl.format("{} meters", driver))
    meters = on_day(day.master.meters, day.date).filter((driver != "file") | (day.due_block == BLOCKS_PER_DAY))
    rows = by_block(meters.select("meter_id", "meter", "point", "first_block", "last_block", channel=channel))
    return rows.filter(pl.col("block") <= day.due_block)


def _usual_energy(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Estimate a gap's size for ranking, never for billing: the point's average block that day, else its capacity."""
    average = blocks.filter(pl.col("held").is_null()).group_by("point").agg(average_wh=_GROSS.sum() // pl.len())
    capacity = on_day(day.master.points, day.date).group_by("point").agg(pl.col("capacity_kw").max())
    return capacity.join(average, on="point", how="left").select(
        "point", usual_wh=pl.coalesce("average_wh", pl.col("capacity_kw") * 1000 // BLOCKS_PER_HOUR)
    )


def _all_silent(expected: pl.DataFrame, missing: pl.DataFrame, group: str) -> pl.DataFrame:
    """Return the missing rows of the blocks in which every meter of a group of several is missing."""
    key = [group, "block"]
    sizes = expected.join(missing.select(key).unique(), on=key).group_by(key).len("meters")
    silent = missing.group_by(key).len("meters").join(sizes, on=[*key, "meters"]).filter(pl.col("meters") > 1)
    return missing.join(silent, on=key).with_columns(subject=group)


def _not_within(hits: pl.DataFrame, wider: pl.DataFrame) -> pl.DataFrame:
    """Drop each stretch that a wider finding wholly explains. One that outlasts it is kept whole."""
    numbered = stretches(hits)
    unexplained = numbered.join(wider, on=["meter_id", "block"], how="anti")
    return numbered.join(unexplained, on="stretch", how="semi").drop("stretch")


def held(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Report readings that are stored but may not be billed."""
    rows = (
        blocks.filter(pl.col("held").is_not_null(), pl.col("doubt").is_null())  # `intake` reports the doubted ones.
        .join(day.points.select(*_KEY, "gap"), on=_KEY)
        .with_columns(subject="meter", impact=_IMPACT, stake_wh=_GROSS)
    )
    why = pl.col("held")
    rejected, estimate = why.str.starts_with("rejected"), why.str.contains("estimate")
    impossible = why.str.starts_with("impossibly")
    size = pl.format(
        "{} Wh in a block, against a limit of {} Wh", pl.max_horizontal("forward_wh", "reverse_wh"), "limit_wh"
    )
    beyond = rows.filter(~rejected, ~estimate).with_columns(
        detail=pl.when(impossible).then(pl.lit("Impossibly large")).otherwise(size)
    )
    estimates = rows.filter(estimate).with_columns(detail=pl.lit("Estimated, and not billed until it is approved"))
    unreplaced = rows.filter(rejected, _UNBILLED).with_columns(detail=pl.lit("Rejected, and no other meter stands in"))
    return pl.concat(
        [
            findings(
                beyond, "capacity", "Correct the ratios, the capacity or the readings; or `santulan approve` them"
            ),
            findings(estimates, "estimate", "Run `santulan approve` or `santulan reject`, or import the true blocks"),
            findings(unreplaced, "rejected", "Import the right values with --reason, or run `santulan estimate`"),
        ]
    )


def unmetered_points(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Points that lack energy though no reading is missing or held: they have no meter that may be billed."""
    silent = day.points.filter(pl.col("gap") == "no reading", pl.col("block") <= day.due_block).select(_KEY)
    meters = on_day(day.master.meters, day.date).join(silent, on="point", how="semi")
    served = by_block(meters.select("meter_id", "point", "first_block", "last_block"))
    awaited = served.join(blocks, on=["meter_id", "block"], how="anti")
    hits = silent.join(awaited, on=_KEY, how="anti").with_columns(
        subject="point", impact=UNBILLED, detail=pl.lit("No meter in the order of substitution serves this point")
    )
    return findings(hits, "no-meter", "Import a meter or a formula for it, or end the point with valid_to")


def failed_formulae(day: Day) -> pl.DataFrame:
    """Report formulae that fail. A formula that only lacks a point's reading is covered by that point's finding."""
    failed = day.points.filter(pl.col("gap").str.contains("its formula"), pl.col("block") <= day.due_block)
    failed = failed.with_columns(operand=pl.col("gap").str.strip_prefix(_LACKS))
    hits = failed.join(day.points, left_on=["operand", "block"], right_on=_KEY, how="anti").select(
        *_KEY,
        subject="point",
        impact=UNBILLED,
        detail=pl.when(pl.col("gap").str.starts_with(_LACKS))
        .then(pl.format("Its formula uses {}, which is not in force", "operand"))
        .otherwise(pl.format("Not calculated: {}", "gap")),
    )
    return findings(hits, "formula", "Import the point with a formula that holds in these blocks")


def outside_validity(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    stray = day.readings.select("meter_id", "block", "approved").join(blocks, on=["meter_id", "block"], how="anti")
    meters = day.master.meters.group_by("meter_id").agg(pl.col("meter", "point").last())
    hits = (
        stray.filter(pl.col("approved").fill_null(True))
        .join(meters, on="meter_id")
        .with_columns(
            subject="meter", impact=UPKEEP, detail=pl.lit("Readings from outside the dates of the meter or its point")
        )
    )
    return findings(hits, "validity", "They are not billed: correct valid_from and valid_to, or `santulan reject` them")
