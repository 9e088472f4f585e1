"""Runs every check on a day, so that one fault gives one finding."""

from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from santulan.blocks import BLOCK, BLOCKS_PER_DAY, Period, block_start
from santulan.calc.metering.checks import energy as checks_energy
from santulan.calc.metering.checks import intake as checks_intake
from santulan.calc.metering.checks import presence as checks_presence
from santulan.calc.metering.checks import registers as checks_registers
from santulan.calc.metering.checks.model import Day
from santulan.calc.metering.points import meter_blocks
from santulan.kinds.master import SYSTEMS

CHECKS = (
    *("gap", "no-meter", "formula", "estimate", "capacity", "rejected", "validity", "stuck", "polarity", "check"),
    *("standby", "site-test", "register", "frequency", "clock", "event", "unusable", "conflict", "record-length"),
)
COLUMNS = (
    *("date", "check", "subject", "point", "entities", "starts_at", "ends_at", "blocks", "impact", "stake_wh"),
    *("detail", "action", "evidence"),
)


class Validated(NamedTuple):
    findings: pl.DataFrame
    check_sums: pl.DataFrame


def validate_day(day: Day) -> Validated:
    names = day.master.meters.select("meter_id", "meter").unique()
    blocks = meter_blocks(day.master, day.readings, day.date, day.limits.capacity_margin_percent)
    blocks = blocks.join(names, on="meter_id")
    rows = checks_energy.side_by_side(day, blocks)
    stuck = checks_energy.stuck(day, rows)
    reversed_ = checks_energy.reversed_polarity(day, rows)
    comparable = checks_energy.comparable(rows, stuck, reversed_)
    found = [
        checks_presence.gaps(day, blocks),
        checks_presence.held(day, blocks),
        checks_presence.unmetered_points(day, blocks),
        checks_presence.failed_formulae(day),
        checks_presence.outside_validity(day, blocks),
        stuck,
        reversed_,
        checks_energy.disagreement(day, comparable),
        checks_registers.register_sums(day, blocks),
        checks_registers.frequency(day, blocks.filter(~pl.col("meter").is_in(stuck["subject"].implode()))),
        checks_intake.intake(day, blocks),
        checks_intake.conflicts(day, blocks),
    ]
    sums = checks_energy.check_sums(comparable).with_columns(points=pl.concat_list("point"), subject="meter")
    return Validated(
        _place_findings(day.date, _with_entities(day, pl.concat(found))),
        _with_entities(day, sums).drop("points", "subject").with_columns(date=day.date),
    )


def validate_month(check_sums: pl.DataFrame, month: Period, percent: Decimal) -> pl.DataFrame:
    """Run the checks that need a month's sums. An unfinished month is checked once it has 96 blocks."""
    found = checks_energy.month_apart(check_sums, percent, BLOCKS_PER_DAY)
    return found.with_columns(date=month.first, starts_at=_utc(month.start), ends_at=_utc(month.end)).select(COLUMNS)


def _utc(moment: datetime) -> pl.Expr:
    return pl.lit(int(moment.timestamp()) * 10**6).cast(pl.Datetime("us", "UTC"))


def _place_findings(day: date, found: pl.DataFrame) -> pl.DataFrame:
    def after(blocks: pl.Expr) -> pl.Expr:
        return _utc(block_start(day)) + pl.duration(seconds=blocks.cast(pl.Int64) * BLOCK.seconds)

    return found.with_columns(
        date=day,
        point=pl.when(pl.col("points").list.len() == 1).then(pl.col("points").list.first()),
        starts_at=after(pl.col("from_block") - 1),
        ends_at=after(pl.col("to_block")),
    ).select(COLUMNS)


def _with_entities(day: Day, found: pl.DataFrame) -> pl.DataFrame:
    """Return the entities that a finding bears on: those at its points, or its subject if that is one."""
    found = found.with_row_index("number")
    parties = day.points.select("point", "from_party", "to_party").unique().unpivot(index="point", value_name="entity")
    at_points = found.select("number", point="points").explode("point", empty_as_null=False).join(parties, on="point")
    subjects = found.select("number", entity="subject").join(day.master.entities, on="entity", how="semi")
    entities = (
        pl.concat([at_points.select("number", "entity"), subjects])
        .filter(~pl.col("entity").is_in(SYSTEMS))
        .group_by("number")
        .agg(entities=pl.col("entity").unique().sort())
    )
    return found.join(entities, on="number", how="left").with_columns(pl.col("entities").fill_null([])).drop("number")
