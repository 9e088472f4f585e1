"""Checks on a meter's energy against itself, the other meters of its point, and the schedule."""

from decimal import Decimal

import polars as pl

from santulan.calc.metering.checks.model import BILLED, UPKEEP, Day, findings, percent_of, stretches
from santulan.calc.metering.entities import entity_ends, net_drawal
from santulan.calc.metering.master import on_day
from santulan.calc.metering.points import primary, referred_to_point
from santulan.kinds.master import BUYERS
from santulan.units import decimals

# Differences of a few counts, or of a small part of the idle level, are rounding and not error.
_NOISE_MILLIWH, _NOISE_WH, _NOISE_PARTS_OF_IDLE = 50, 2, 20
# A schedule is evidence against a meter that reads nothing only when it is this many times the idle level.
_BUSY_TIMES_IDLE = 10

_KEY = ["point", "block"]
_NET = pl.col("forward_wh") - pl.col("reverse_wh")
_OWN, _LEAD, _IMPLIED, _IDLE = map(pl.col, ("net_wh", "lead_wh", "implied_wh", "idle_wh"))
_LEADS = pl.col("meter_id") == pl.col("lead_id")
_IMPACT = pl.when(_LEADS).then(BILLED).otherwise(UPKEEP)
_REVIEWED = pl.col("corrected") | pl.col("approved").is_not_null()


def side_by_side(day: Day, blocks: pl.DataFrame) -> pl.DataFrame:
    """Put each billable reading beside the billed (`lead`) reading and the flow that the schedule implies."""
    limits = day.limits
    billable = referred_to_point(blocks.filter(pl.col("held").is_null()))
    capacity = percent_of(pl.col("limit_wh"), 10**4 / (100 + limits.capacity_margin_percent))
    idle = percent_of(capacity.fill_null(_OWN.abs().max().over("point")), limits.idle_percent)
    counts = primary(pl.lit(_NOISE_MILLIWH)).cast(pl.Int64)
    noise = pl.max_horizontal(counts, idle // _NOISE_PARTS_OF_IDLE, _NOISE_WH)
    lead = day.points.select(
        *_KEY,
        lead_id="meter_id",
        lead_wh=_NET,
        lead_reviewed=pl.col("quality").is_in(["corrected", "approved"]),
    )
    return (
        billable.with_columns(net_wh=_NET)
        .select(
            *("meter_id", "meter", "role", *_KEY, "forward_wh", "reverse_wh", "net_wh"),
            reviewed=_REVIEWED,
            noise_wh=noise,
            idle_wh=pl.max_horizontal(idle, noise),
        )
        .join(lead, on=_KEY)
        .join(_implied(day), on=_KEY, how="left")
    )


def _implied(day: Day) -> pl.DataFrame:
    """Find the flow at a point that would put its entity on schedule. `astray` marks an entity far off schedule."""
    classes = on_day(day.master.entities, day.date).select("entity", "class")
    scheduled = (
        day.schedules.filter(pl.col("schedule_wh") != 0, ~pl.col("outage"))
        .join(classes, on="entity")
        .join(net_drawal(day.points).drop_nulls("drawal_wh"), on=["entity", "block"])
    )
    due = pl.when(pl.col("class").is_in(BUYERS)).then("schedule_wh").otherwise(-pl.col("schedule_wh"))
    short = due - pl.col("drawal_wh")
    return (
        entity_ends(day.points, [*_KEY, "forward_wh", "reverse_wh"])
        .with_columns(sole=pl.len().over("entity", "block") == 1)
        .join(scheduled.lazy(), on=["entity", "block"])
        .select(
            *_KEY,
            "sole",
            "entity",
            implied_wh=_NET + pl.when("inward").then(short).otherwise(-short),
            astray=2 * short.abs() >= due.abs(),
        )
        .sort("astray", "sole", "entity")
        .unique(_KEY, keep="last")
        .drop("entity")
        .collect()
    )


def stuck(day: Day, rows: pl.DataFrame) -> pl.DataFrame:
    """Report a flow that never varies, unless another meter agrees, and a nil flow against other evidence."""
    shortest = day.limits.stuck_blocks
    same = pl.all_horizontal(pl.col(name).diff() == 0 for name in ("meter_id", "forward_wh", "reverse_wh"))
    runs = (
        rows.filter(~pl.col("reviewed"))
        .sort("meter_id", "block")
        .with_columns(run=(~(same & (pl.col("block").diff() == 1))).fill_null(True).cum_sum())
        .filter(pl.len().over("run") >= shortest)
    )
    others = (
        runs.select("run", "meter_id", *_KEY)
        .join(rows.select(*_KEY, other_id="meter_id", other_wh="net_wh", other_role="role"), on=_KEY)
        .filter(pl.col("other_id") != pl.col("meter_id"))
        .with_columns(vouched=(pl.col("other_role") == "standby").any().over("run", "block"))
        .sort(pl.col("other_wh").abs(), "other_id")
        .unique(["run", "block"], keep="last")
    )
    runs = runs.join(others.select("run", "block", "other_wh", "vouched"), on=["run", "block"], how="left")
    other = pl.col("other_wh")
    steady = ((other.count() >= shortest) & (other.max() - other.min() <= pl.col("noise_wh").max())).over("run")
    scheduled = pl.col("sole") & _LEADS & (_IMPLIED.abs() > _BUSY_TIMES_IDLE * _IDLE)
    seen = (other.abs() > 2 * _IDLE).fill_null(False)
    # Main and check may share a PT and read nothing together. Only a standby meter has transformers of its own.
    busy = seen | (scheduled & ~pl.col("vouched").fill_null(False)).fill_null(False)
    flowing = _OWN.abs() > _IDLE
    hits = runs.filter(pl.when(flowing).then(~steady).otherwise(busy & (busy.sum().over("run") >= shortest)))
    witness = pl.when(seen).then(pl.lit("another meter")).otherwise(pl.lit("the schedule"))
    hits = hits.with_columns(
        subject="meter",
        impact=_IMPACT,
        stake_wh=pl.coalesce(
            pl.when(seen | flowing).then(other - _OWN), pl.when(flowing).then(_OWN), _IMPLIED - _OWN
        ).abs(),
        detail=pl.when(flowing)
        .then(pl.format("The same {} Wh in every block", _OWN))
        .otherwise(pl.format("{} Wh in every block, while {} shows a flow", _OWN, witness)),
    )
    return findings(hits, "stuck", "Have the meter and its PT supply checked; `santulan reject` the false blocks")


def _opposite(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    """Flows of about the same size, in opposite directions."""
    smaller, larger = pl.min_horizontal(one.abs(), other.abs()), pl.max_horizontal(one.abs(), other.abs())
    return ((one.sign() != other.sign()) & (smaller > _IDLE) & (2 * smaller >= larger)).fill_null(False)


def reversed_polarity(day: Day, rows: pl.DataFrame) -> pl.DataFrame:
    """Report reversed meters.

    The billed meter is reported if the schedule or both other meters oppose it. Otherwise the other meter is.
    """
    by_schedule = pl.col("astray").fill_null(False) & _opposite(_LEAD, _IMPLIED)
    rows = rows.with_columns(against=_opposite(_OWN, _LEAD), by_schedule=by_schedule)
    rows = rows.join(rows.filter(pl.col("against") | pl.col("by_schedule")), on=_KEY, how="semi")
    lead_reversed = pl.col("by_schedule") | (pl.col("against").sum().over(_KEY) > 1)
    unsure = ~_LEADS & ~lead_reversed & _IMPLIED.is_null() & (pl.len().over(_KEY) == 2) & ~pl.col("lead_reviewed")
    detail = (
        pl.when("by_schedule")
        .then(pl.lit("Flows against the schedule, by about as much"))
        .when(unsure)
        .then(pl.lit("Flows against the billed meter: either of the two may be the reversed one"))
        .otherwise(pl.lit("Flows against the point's other meters, by about as much"))
    )
    hits = rows.with_columns(
        subject="meter",
        impact=pl.when(unsure).then(BILLED).otherwise(_IMPACT),
        stake_wh=2 * _OWN.abs(),
        detail=detail,
        wrong=pl.col("against") != lead_reversed,
    ).filter("wrong", ~pl.col("reviewed"), _OWN.abs() > _IDLE)
    hits = stretches(hits, shortest=day.limits.reversed_blocks)
    return findings(hits, "polarity", "Check the wiring, then import the meter with the right polarity from that time")


def comparable(rows: pl.DataFrame, stuck: pl.DataFrame, reversed_: pl.DataFrame) -> pl.DataFrame:
    """Leave out the blocks of stuck and reversed meters, whose disagreement with other meters is already reported."""
    reading = ["meter", "forward_wh", "reverse_wh"]
    spans = stuck.select("from_block", "to_block", meter="subject")
    frozen = rows.join(spans, on="meter").filter(pl.col("block").is_between("from_block", "to_block"))
    # A fault is named only where the flow is large, so it is taken to reach past the blocks of its finding.
    faulty = pl.concat(
        [
            rows.join(frozen, on=reading, how="semi"),
            rows.join(reversed_, left_on="meter", right_on="subject", how="semi"),
        ]
    )
    return rows.join(faulty, on=["meter_id", "block"], how="anti").join(faulty.filter(_LEADS), on=_KEY, how="anti")


def disagreement(day: Day, rows: pl.DataFrame) -> pl.DataFrame:
    """Report a check or standby meter that is far from the billed meter. The billed meter is not changed."""
    found = []
    apart, size = (_OWN - _LEAD).abs(), pl.max_horizontal(_OWN.abs(), _LEAD.abs())
    for role, percent in (("check", day.limits.check_block_percent), ("standby", day.limits.standby_percent)):
        hits = rows.filter(
            pl.col("role") == role,
            ~(_LEADS | pl.col("reviewed") | pl.col("lead_reviewed")),
            apart > percent_of(size, percent) + pl.col("noise_wh"),
        ).with_columns(
            subject="meter",
            impact=BILLED,
            stake_wh=apart,
            detail=pl.format("{} Wh in block {}, against {} Wh on the billed meter", _OWN, "block", _LEAD),
        )
        action = "Compare their ratios and loss, and test both; `santulan reject` the one found wrong"
        found.append(findings(hits, role, action))
    return pl.concat(found)


def check_sums(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the day's energy on each check meter and its main meter, over the blocks that both measured."""
    measured = rows.filter(~pl.col("reviewed"))
    main = measured.filter(role="main").select(
        *_KEY, main_meter="meter", main_forward_wh="forward_wh", main_reverse_wh="reverse_wh"
    )
    return (
        measured.filter(role="check")
        .join(main, on=_KEY)
        .group_by("meter", "main_meter", "point")
        .agg(pl.len().alias("blocks"), pl.col("forward_wh", "reverse_wh", "main_forward_wh", "main_reverse_wh").sum())
    )


def month_apart(sums: pl.DataFrame, percent: Decimal, fewest_blocks: int) -> pl.DataFrame:
    """CEA metering regulations, regulation 15: main and check too far apart over a month call for a site test."""
    main = pl.col("main_forward_wh") + pl.col("main_reverse_wh")
    apart = sum((pl.col(f"{way}_wh") - pl.col(f"main_{way}_wh")).abs() for way in ("forward", "reverse"))
    share = decimals(pl.col("stake_wh").cast(pl.Int128) * 10**5 // main, 3)
    return (
        sums.group_by("meter", "main_meter", "point")
        .agg(pl.col("entities").explode(empty_as_null=False).unique().sort(), pl.col("^blocks|.*_wh$").sum())
        .with_columns(stake_wh=apart)
        .filter(pl.col("blocks") >= fewest_blocks, main > 0, pl.col("stake_wh") > percent_of(main, percent))
        .select(
            *("point", "entities", "blocks", "stake_wh"),
            check=pl.lit("site-test"),
            subject="meter",
            impact=BILLED,
            detail=pl.format("{}% from main meter {} over the month's {} blocks", share, "main_meter", "blocks"),
            action=pl.lit("Have both meters tested on site; billing stays on the main meter until then"),
            evidence=pl.lit(""),
        )
    )
