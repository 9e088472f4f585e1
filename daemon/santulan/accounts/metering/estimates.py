"""Estimates the blocks of a dead meter. They are stored as estimates, which are not billed until they are approved."""

from collections.abc import Collection
from datetime import date
from typing import Literal

import polars as pl

from santulan.accounts.metering.load import final_schedules, load_master, metered_day
from santulan.blocks import BLOCK, BLOCKS_PER_DAY, DAY, block_start
from santulan.calc.metering.estimates import as_readings, scheduled_flows
from santulan.calc.metering.master import Master, by_block, on_day
from santulan.calc.metering.points import FLOWS, meter_blocks, referred_to_point
from santulan.errors import Refusal
from santulan.kinds.inputs import READINGS, REGISTERS
from santulan.rules.classes import with_base_classes
from santulan.site import Site
from santulan.store import inputs, readings
from santulan.store.database import Connection, lock
from santulan.tables import Table
from santulan.units import decimals

Source = Literal["schedule", "last-week"]
_WEEK = 7 * DAY
_KEY = ["point", "block"]
_HEADINGS = {"block": "Block", "forward_mwh": "Forward (MWh)", "reverse_mwh": "Reverse (MWh)"}


def estimate(
    site: Site, meter: str, day: date, source: Source, blocks: Collection[int] | None = None, reason: str | None = None
) -> Table:
    """Store estimates for the blocks in which the meter's point has no billable energy, or for the given `blocks`.

    A measured value is replaced only if it has been rejected.
    """
    with site.journal() as journal:
        connection = journal.connection
        lock(connection, "corrections")  # So that no value is corrected between choosing a block and replacing it.
        master, points = load_master(connection), metered_day(site, day)
        wanted = _wanted_blocks(site, connection, master, points, meter, day, blocks)
        if source == "schedule":
            flows, method = _from_schedule(site, connection, master, points, wanted, day), "from the schedule"
        else:
            flows, method = _from_last_week(site, wanted, day), f"from the same blocks of {day - _WEEK}"
        nil_reactive = flows["forward_varh"].has_nulls() and _reports_reactive(connection, wanted, day)
        if nil_reactive:
            flows = flows.with_columns(
                pl.col("forward_varh", "reverse_varh").fill_null(0), pl.col("voltage_v").fill_null(pl.col("nominal_v"))
            )
            method += ", with no reactive energy"
        rows = as_readings(flows).with_columns(date=day, estimated=True, frequency_millihz=None, marks=None)
        why = f"estimated {method}" + (f": {reason.strip()}" if reason and reason.strip() else "")
        readings.save(journal, rows.cast(pl.Schema(READINGS.schema)), site.origin("estimate", why))
        # A reading is kept to a thousandth of a Wh, so what will be billed may differ a little from `flows`.
        billed = referred_to_point(_judged_readings(site, connection, master, meter, day).join(rows, "block", "semi"))
    listed = billed.select("block", forward_mwh=decimals("forward_wh", 6), reverse_mwh=decimals("reverse_wh", 6))
    note = f"They are not billed until you run: santulan approve {meter} --day {day} --reason TEXT"
    title, totals = f"{meter} on {day}: estimated {method}", ["forward_mwh", "reverse_mwh"]
    return Table("estimate", title, listed.sort("block"), _HEADINGS, totals, [("Blocks", listed.height)], [note])


def _judged_readings(site: Site, connection: Connection, master: Master, meter: str, day: date) -> pl.DataFrame:
    stored = readings.day_readings(connection, day, master.meters.filter(meter=meter)["meter_id"].unique().to_list())
    return meter_blocks(master, stored, day, site.settings.validation.capacity_margin_percent)


def _wanted_blocks(
    site: Site,
    connection: Connection,
    master: Master,
    points: pl.DataFrame,
    meter: str,
    day: date,
    blocks: Collection[int] | None,
) -> pl.DataFrame:
    """The blocks to estimate, each with the meter's row in force and its point's parties."""
    own = master.meters.filter(meter=meter)
    if own.is_empty():
        raise Refusal(f"{meter} is not among the meters: correct it, or import meters first")
    ended = (site.now() - block_start(day)) // BLOCK
    served = by_block(on_day(own, day)).join(
        points.select(*_KEY, "from_party", "to_party", "nominal_v", "gap"), on=_KEY
    )
    served = served.filter(pl.col("block") <= ended, pl.col("role").is_in(site.settings.metering.substitution))
    if served.is_empty():
        raise Refusal(f"{meter} could not be billed in any block of {day} that has ended: check the date and the meter")
    judged = _judged_readings(site, connection, master, meter, day)
    measured = judged.filter(~pl.col("estimated"), pl.col("approved").fill_null(True))["block"].to_list()
    chosen = pl.col("gap").is_not_null() if blocks is None else pl.col("block").is_in(list(blocks))
    lacking = served.filter(chosen)
    wanted = lacking.filter(~pl.col("block").is_in(measured))
    if lacking.is_empty():
        cause = (
            "its point has billable energy in every block" if blocks is None else "it is not in force in those blocks"
        )
        raise Refusal(f"there is nothing to estimate for {meter} on {day}: {cause}")
    if wanted.is_empty() or (blocks is not None and wanted.height < lacking.height):
        block = min(set(lacking["block"]) & set(measured))
        raise Refusal(
            f"{meter} has a measured value in block {block} of {day}: `santulan reject` it first if it is wrong"
        )
    return wanted.drop("gap")


def _from_schedule(
    site: Site, connection: Connection, master: Master, points: pl.DataFrame, wanted: pl.DataFrame, day: date
) -> pl.DataFrame:
    entities = with_base_classes(on_day(master.entities, day), site.rule_book())
    flows = wanted.join(
        scheduled_flows(wanted, points, entities, final_schedules(connection, day)), on=_KEY, how="left"
    )
    if (unknown := flows.filter(pl.col("forward_wh").is_null())).height:
        raise Refusal(
            f"block {min(unknown['block'])} of {day} cannot be estimated from a schedule. That needs an entity at "
            f"point {unknown['point'][0]}, its schedule, and the energy of its other points: import what is missing, "
            "or use --from last-week"
        )
    return flows.with_columns(pl.lit(None, pl.Int64).alias(name) for name in (*FLOWS[2:], "voltage_v"))


def _from_last_week(site: Site, wanted: pl.DataFrame, day: date) -> pl.DataFrame:
    """The point's billed energy, so that a meter or a ratio that has changed since makes no difference."""
    earlier = metered_day(site, day - _WEEK, [*_KEY, "from_party", "to_party", *FLOWS, "voltage_v"])
    flows = wanted.join(earlier, on=[*_KEY, "from_party", "to_party"], how="left")
    if (unknown := flows.filter(pl.col("forward_wh").is_null())).height:
        raise Refusal(
            f"point {unknown['point'][0]} has no billable energy in block {min(unknown['block'])} of {day - _WEEK}: "
            "import that day's readings, or use --from schedule"
        )
    return flows


def _reports_reactive(connection: Connection, wanted: pl.DataFrame, day: date) -> bool:
    """Say whether the week would be incomplete if the estimates had no reactive energy."""
    ids = wanted["meter_id"].unique().to_list()
    near = (readings.day_readings(connection, day + n * DAY, ids) for n in range(-7, 8))
    if any(rows["forward_millivarh"].count() for rows in near):
        return True
    registers = inputs.current(connection, REGISTERS, day - _WEEK, day + _WEEK).filter(meter=wanted["meter"][0])
    midnights = set(registers.drop_nulls("reactive_high_millivarh")["date"])
    return wanted.height == BLOCKS_PER_DAY and bool(midnights) and not {day, day + DAY} <= midnights
