"""Gathers what one day's validation reads."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from santulan.accounts.metering.load import final_schedules, load_master, metered_day
from santulan.blocks import BLOCK, BLOCKS_PER_DAY, DAY, Period, block_start
from santulan.calc.metering.checks.model import Day, Limits
from santulan.calc.metering.master import Master
from santulan.kinds import KINDS
from santulan.kinds.inputs import FREQUENCY, READINGS, REGISTERS
from santulan.rules.classes import with_base_classes
from santulan.site import Site
from santulan.store import changes, events, findings, inputs, readings
from santulan.store.database import Connection


def due_block(site: Site, day: date) -> int:
    """How many of the day's blocks have had time to arrive."""
    waited = site.now() - timedelta(minutes=site.settings.validation.late_minutes)
    return max(0, min(BLOCKS_PER_DAY, (waited - block_start(day)) // BLOCK))


def load_day(site: Site, day: date) -> Day:
    period = Period.of("day", day)
    points = metered_day(site, day)
    block = ((pl.col("at").dt.epoch("s") - int(period.start.timestamp())) // BLOCK.seconds + 1).cast(pl.Int16)
    with site.database.snapshot() as connection:
        master, stored = load_master(connection), readings.day_readings(connection, day)
        return Day(
            date=day,
            due_block=due_block(site, day),
            limits=Limits(**site.settings.validation.model_dump(exclude={"late_minutes", "check_percent"})),
            master=replace(master, entities=with_base_classes(master.entities, site.rule_book())),
            readings=stored,
            points=points,
            schedules=final_schedules(connection, day),
            frequency=inputs.current(connection, FREQUENCY, day, day),
            registers=inputs.current(connection, REGISTERS, day, day + DAY),
            events=events.events(connection, period).with_columns(block=block),
            rejected=findings.rejected(connection, period),
            conflicts=_open_conflicts(connection, master, stored, day),
        )


def _open_conflicts(connection: Connection, master: Master, stored: pl.DataFrame, day: date) -> pl.DataFrame:
    """A conflict is over once the value that it disputes has been corrected or, for a reading, decided on."""
    kept = findings.conflicts(connection, day)
    still_open = [kept.clear()]
    for (name,), disputes in kept.group_by("kind"):
        if name == READINGS.name:
            standing = _disputed_readings(connection, master, stored, disputes)
        else:
            standing = inputs.current(connection, KINDS[name], day, day).with_columns(decided_at=None)
        standing = findings.as_in_conflicts(KINDS[name], standing).select("key", "standing", "decided_at")
        decided = (pl.col("decided_at") >= pl.col("received_at")).fill_null(False)
        still_open.append(disputes.join(standing, on=["key", "standing"]).filter(~decided).drop("decided_at"))
    return pl.concat(still_open)


def _disputed_readings(
    connection: Connection, master: Master, stored: pl.DataFrame, disputes: pl.DataFrame
) -> pl.DataFrame:
    meters = (
        master.meters.select("meter_id", "meter")
        .unique()
        .join(disputes, left_on="meter", right_on="subject", how="semi")
    )
    rows = stored.join(meters, on="meter_id")
    decisions = changes.origins(connection, rows["decision_id"].drop_nulls().unique().to_list())
    return rows.join(decisions.select(decision_id="change_id", decided_at="received_at"), on="decision_id", how="left")
