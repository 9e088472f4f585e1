"""Says, for a statement, which blocks did not come straight from a main meter, and what was done."""

from datetime import date

import polars as pl

from santulan.blocks import BLOCK, Period, block_start
from santulan.calc.metering.entities import entity_ends
from santulan.calc.metering.master import Master, on_day
from santulan.store import changes, events, readings
from santulan.store.database import Connection
from santulan.units import decimals

COLUMNS = ("entity", "point", "meter", "date", "from_block", "to_block", "quality", "treatment")
UNBILLED = "unbilled"
_TREATMENTS = {
    "check": "Billed on the check meter: the main meter gave no billable reading",
    "standby": "Billed on the standby meter, corrected for line loss: no nearer meter gave a billable reading",
    "corrected": "Corrected by hand",
    "approved": "Held back, then approved",
}
# Whether a note comes from a driver's flag, and not from the points' energy.
FLAGGED = ~pl.col("quality").is_in([*_TREATMENTS, UNBILLED])


def quality_notes(connection: Connection, master: Master, points: pl.DataFrame, day: date) -> pl.DataFrame:
    """One row for each stretch of blocks that had the same treatment."""
    unusual = points.filter(pl.col("quality").is_in(list(_TREATMENTS))).with_columns(pl.col("quality").cast(pl.String))
    done = pl.when("estimate").then(pl.lit("Estimated")).otherwise(pl.col("quality").replace(_TREATMENTS))
    treatment = pl.concat_str(done, "why", "approval", separator=" ", ignore_nulls=True)
    unusual = unusual.join(_reasons(connection, unusual, day), on=["meter_id", "block"], how="left")
    same = ["point", "from_party", "to_party", "meter_id", "quality", "treatment"]
    stretches = (
        unusual.with_columns(treatment=treatment)
        .sort(*same, "block")
        .group_by(*same, stretch=pl.col("block") - pl.int_range(pl.len()))
        .agg(from_block=pl.col("block").min(), to_block=pl.col("block").max())
        .join(master.meters.select("meter_id", "meter").unique(), on="meter_id")
    )
    notes = pl.concat([stretches, _events(connection, master, day)], how="diagonal_relaxed")
    named = entity_ends(notes.with_columns(date=day), list(COLUMNS[1:]))
    return pl.concat([named.select(COLUMNS).collect(), _unbilled(master, points, day)], how="diagonal").sort(COLUMNS)


def _unbilled(master: Master, points: pl.DataFrame, day: date) -> pl.DataFrame:
    """Energy at the points of an entity that is not in force: a mistyped date would lose its bill."""
    in_force = on_day(master.entities, day)["entity"].to_list()
    absent = entity_ends(on_day(master.points, day), ["point"]).filter(~pl.col("entity").is_in(in_force)).collect()
    energy = pl.col("forward_wh") + pl.col("reverse_wh")
    flows = (points if absent.height else points.clear()).filter(energy > 0).join(absent, on="point")
    mwh = decimals(energy.sum(), 6).cast(pl.String)
    return flows.group_by("entity", "point").agg(
        date=day,
        from_block=pl.col("block").min(),
        to_block=pl.col("block").max(),
        quality=pl.lit(UNBILLED),
        treatment=pl.format("{} MWh is not billed: the entity is not in force. Extend it, or end the point", mwh),
    )


def _reasons(connection: Connection, unusual: pl.DataFrame, day: date) -> pl.DataFrame:
    """Who corrected, estimated or approved each such block, and why."""
    ids = unusual.filter(pl.col("quality").is_in(["corrected", "approved"]))["meter_id"].unique().to_list()
    if not ids:
        texts = dict.fromkeys(("why", "approval"), pl.String)
        return pl.DataFrame(schema={"meter_id": pl.Int32, "block": pl.Int16, "estimate": pl.Boolean, **texts})
    manual = readings.day_readings(connection, day, ids).filter(pl.col("corrected") | pl.col("approved"))
    manual = manual.with_columns(change_id=pl.when("corrected").then("change_id").otherwise("decision_id"))
    origins = changes.origins(connection, {*manual["change_id"], *manual["decision_id"].drop_nulls()})
    said = origins.select("change_id", why=pl.format("({}): {}", "actor", "reason"))
    approvals = said.select(decision_id="change_id", approval=pl.format("- approved {}", "why"))
    estimate = pl.col("corrected") & pl.col("estimated")
    return (
        manual.join(said, on="change_id")
        .join(approvals, on="decision_id", how="left")
        .select("meter_id", "block", "why", estimate=estimate, approval=pl.when(estimate).then("approval"))
    )


def _events(connection: Connection, master: Master, day: date) -> pl.DataFrame:
    """What the drivers flagged. A flag alone never moves energy."""
    block = ((pl.col("at").dt.epoch("s") - int(block_start(day).timestamp())) // BLOCK.seconds + 1).cast(pl.Int16)
    flagged = (
        events.events(connection, Period.of("day", day))
        .group_by("meter", "kind")
        .agg(pl.col("detail").last(), from_block=block.min(), to_block=block.max())
    )
    meters = on_day(master.meters, day).select("meter", "point").unique()
    parties = on_day(master.points, day).select("point", "from_party", "to_party").unique()
    return (
        flagged.join(meters, on="meter")
        .join(parties, on="point")
        .with_columns(quality="kind", treatment=pl.format("Flagged, and no energy moved between blocks: {}", "detail"))
    )
