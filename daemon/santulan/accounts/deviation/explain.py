"""From one block's rupees back to its slabs, rules, schedule revision and meter readings."""

from datetime import date

import polars as pl

from santulan.accounts.deviation import annexures
from santulan.accounts.deviation.daily import SettledDay
from santulan.accounts.deviation.reports import day_runs, runs_within
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.documents import Version, open_document
from santulan.accounts.metering.load import load_master
from santulan.blocks import Period
from santulan.calc.deviation.trace import trace
from santulan.calc.metering.dependencies import points_behind
from santulan.calc.metering.master import Master, on_day
from santulan.calc.metering.points import meter_blocks
from santulan.errors import Refusal
from santulan.kinds.inputs import SCHEDULES
from santulan.kinds.master import RATIO_PLACES
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import changes, inputs, readings, runs
from santulan.store.database import Connection
from santulan.tables import Table
from santulan.units import decimals

_ORIGIN = ("source", "received_at", "reason")


def explain(site: Site, entity: str, day: date, block: int, version: Version = None) -> list[Table]:
    """With a `version`, everything is as it stood when that statement was issued."""
    period = Period.of("day", day)
    issued = None if version is None else open_document(site, DEVIATION, Period.of("week", day), version)
    found = runs_within(site, issued, period) if issued else day_runs(site, period)
    settled = SettledDay.stored(site, found[0]).of(entity) if found else None
    if settled is None or settled.blocks.is_empty():
        raise Refusal(
            f"no entity {entity} is in force on {day} with blocks of its own: `santulan report entities` lists them. "
            "For an agency or a pooled generator, explain its station, or see `santulan report generator-blocks`"
        )
    statement = issued.statement if issued else None
    as_of = statement.watermark if statement else None
    with site.database.snapshot() as connection:
        charge, slices, rules = trace(
            settled.inputs["blocks"], RuleBook(runs.packs(connection, found[0].run_id)), block
        )
        schedules = _schedules(connection, entity, day, block, as_of)
        metering = _metering(site, connection, load_master(connection, as_of), entity, day, block, as_of)
    row = settled.blocks.filter(block=block).row(0, named=True)
    notes = [
        f"As issued in {statement.number}." if statement else "From the latest data.",
        *([f"Frequency source: {row['frequency_source']}."] if row["frequency_source"] else []),
        *([f"No actual: {row['gap']}."] if row["gap"] else []),
    ]
    charge = Table(charge.name, charge.title, charge.rows, charge.headings, notes=notes)
    shares = annexures.table_c(settled.results["shares"].filter(block=block))
    others = [table for table in (shares, _reactive(settled, block)) if table.rows.height]
    return [charge, slices, schedules, *metering, *others, rules]


def _with_origin(connection: Connection, rows: pl.DataFrame) -> pl.DataFrame:
    origins = changes.origins(connection, rows["change_id"].drop_nulls().unique().to_list())
    return rows.join(origins, on="change_id", how="left", maintain_order="left")


def _schedules(connection: Connection, entity: str, day: date, block: int, as_of: int | None) -> Table:
    rows = inputs.current(connection, SCHEDULES, day, day, as_of).filter(entity=entity, block=block).sort("revision")
    shown = _with_origin(connection, rows).select(
        "revision",
        decimals("schedule_wh", 6).alias("schedule_mwh"),
        (pl.col("revision") == pl.col("revision").max()).alias("used"),
        *_ORIGIN,
    )
    return Table("schedules", "Schedule revisions", shown)


def _metering(
    site: Site, connection: Connection, master: Master, entity: str, day: date, block: int, as_of: int | None
) -> list[Table]:
    in_block = pl.lit(block).is_between(pl.col("first_block"), pl.col("last_block"))
    points = points_behind(on_day(master.points, day).filter(in_block), [entity])
    meters = on_day(master.meters, day).filter(in_block).join(points, on="point", how="semi").sort("point", "role")
    read = readings.day_readings(connection, day, meters["meter_id"].to_list(), as_of).filter(block=block)
    margin = site.settings.validation.capacity_margin_percent
    primary = meter_blocks(master, read, day, margin).select(
        "meter_id", "held", net_wh=pl.col("forward_wh") - pl.col("reverse_wh")
    )
    rows = meters.drop("change_id").join(read, on="meter_id", how="left", maintain_order="left")
    rows = _with_origin(connection, rows.join(primary, on="meter_id", how="left", maintain_order="left"))
    noted = (
        pl.when(pl.col("change_id").is_null()).then(pl.lit("no reading")),
        pl.col("held"),
        pl.when("corrected").then(pl.lit("corrected by hand")),
        pl.when("approved").then(pl.lit("approved")),
        "marked " + pl.col("marks"),
    )
    shown = rows.select(
        *("point", "meter", "role"),
        *(decimals(f"{way}_milliwh", 3).alias(f"{way}_wh") for way in ("forward", "reverse")),
        *(decimals(f"{name}_e7", RATIO_PLACES).alias(name) for name in ("ct_ratio", "pt_ratio")),
        "polarity",
        decimals("net_wh", 6).alias("net_forward_mwh"),
        pl.concat_str(noted, separator="; ", ignore_nulls=True).alias("note"),
        *_ORIGIN,
    )
    ends = points.select("point", pl.col("from_party").alias("from"), pl.col("to_party").alias("to"), "formula")
    return [Table("points", "Points", ends), Table("readings", "Meter readings", shown)]


def _reactive(day: SettledDay, block: int) -> Table:
    rows = (
        day.priced("reactive")
        .filter(block=block)
        .select(
            "point",
            voltage_percent=decimals("voltage_percent_e2", 2),
            drawn_kvarh=decimals("drawn_varh", 3),
            injected_kvarh=decimals("injected_varh", 3),
            rate_paise=decimals("rate_millipaise", 3),
            total_rs=decimals("total_paise", 2),
        )
    )
    return Table("reactive", "Reactive charge (+ is receivable)", rows)
