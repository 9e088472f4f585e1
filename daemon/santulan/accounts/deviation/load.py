"""Gathers everything that one day's charges depend on."""

from datetime import date

import polars as pl

from santulan.accounts.deviation.load_pooling import with_pooled_inputs
from santulan.accounts.deviation.load_prices import with_day_prices, with_prices
from santulan.accounts.deviation.load_reactive import load_reactive
from santulan.accounts.engine.account import Frames, NotApplicable
from santulan.accounts.metering.load import final_schedules, load_master, metered_day
from santulan.accounts.metering.quality import quality_notes
from santulan.blocks import BLOCKS_PER_DAY, DAY, Period
from santulan.calc.metering.entities import actual, net_drawal, reference_frequency
from santulan.calc.metering.master import Master, by_block, on_day
from santulan.kinds.classes import PARTY_CLASSES
from santulan.kinds.inputs import FREQUENCY, GAMING, PRICES, REGIONAL_SIGN_CHANGE, REGISTERS
from santulan.rules.book import RuleBook
from santulan.rules.classes import base_class
from santulan.site import Site
from santulan.store import inputs, runs
from santulan.store.database import Connection

# The monthly statement whose issue closes a month to orders on gaming (regulation 4(ii) of the Code).
MONTHLY_ACCOUNT = "energy"

_KEY = ["entity", "block"]


def load_day(site: Site, period: Period) -> Frames:
    """Load the frames that `schemas.DAY_INPUTS` declares."""
    day = period.first
    points, book = metered_day(site, day), site.rule_book()
    with site.database.snapshot() as connection:
        master = load_master(connection)
        entities = on_day(master.entities, day).filter(~pl.col("class").is_in(PARTY_CLASSES))
        if entities.is_empty():
            raise NotApplicable(f"no entity is in force on {day}: import entities")
        return {
            "blocks": with_actuals(_blocks(connection, entities, points, day, book), points, book),
            "regional": inputs.current(connection, REGIONAL_SIGN_CHANGE, day, day).drop("change_id").sort("block"),
            **point_inputs(connection, master, points, day, book),
        }


def point_inputs(
    connection: Connection, master: Master, points: pl.DataFrame, day: date, book: RuleBook | None = None
) -> dict[str, pl.DataFrame]:
    """The frames whose rows are each about one entity's point, in order of entity."""
    registers = inputs.current(connection, REGISTERS, day, day + DAY)
    reactive = load_reactive(master, points, registers, day, book or RuleBook.shipped())
    return {"quality": quality_notes(connection, master, points, day), **reactive}


def with_actuals(blocks: pl.DataFrame, points: pl.DataFrame, book: RuleBook | None = None) -> pl.DataFrame:
    """Each block with its actual, quality and gap, in place of any that it had."""
    bare = blocks.drop("actual_wh", "quality", "gap", strict=False)
    metered = bare.join(net_drawal(points), on=_KEY, how="left", maintain_order="left")
    no_point = pl.when(pl.col("drawal_wh").is_null()).then(pl.lit("no point serves it"))
    return metered.with_columns(
        actual(base_class(blocks, book) if book else None), pl.col("gap").fill_null(no_point)
    ).drop("drawal_wh")


def _blocks(
    connection: Connection, entities: pl.DataFrame, points: pl.DataFrame, day: date, book: RuleBook
) -> pl.DataFrame:
    grid = by_block(entities.select("entity", "class", "rules", "first_block", "last_block", date=day))
    prices = inputs.current(connection, PRICES, day, day)
    for part in (final_schedules(connection, day).drop("date"), gaming_in_time(connection, day)):
        grid = grid.join(part, on=_KEY, how="left", maintain_order="left")
    grid = grid.join(block_frequency(connection, points, day), on="block", how="left", maintain_order="left")
    grid = with_pooled_inputs(connection, with_prices(grid, prices), prices, day, book)
    grid = with_day_prices(connection, grid, prices, day, book)
    return grid.with_columns(
        pl.col("ancillary_wh").fill_null(0),
        pl.col("outage").fill_null(False),
        outage_carried=_outage_carried(connection, grid, day),
    )


def block_frequency(connection: Connection, points: pl.DataFrame, day: date) -> pl.DataFrame:
    """The imported series, else the reference meters."""
    imported = inputs.current(connection, FREQUENCY, day, day).select(
        "block", "frequency_millihz", frequency_source=pl.lit("imported")
    )
    if imported.height == BLOCKS_PER_DAY:
        return imported
    metered = reference_frequency(points).join(imported, on="block", how="anti")
    return pl.concat(
        [imported, metered.select("block", frequency_millihz="reference_millihz", frequency_source=pl.lit("meters"))]
    )


def _outage_carried(connection: Connection, blocks: pl.DataFrame, day: date) -> pl.Expr:
    """How many outage blocks in a row each entity had when the day before ended."""
    if not blocks.filter(block=1)["outage"].any():
        return pl.lit(0, pl.Int64)
    before = final_schedules(connection, day - DAY).filter("outage").sort("block", descending=True)
    unbroken = pl.col("block") == BLOCKS_PER_DAY - pl.int_range(pl.len())
    carried = dict(before.group_by("entity").agg(unbroken.sum()).iter_rows())
    return pl.col("entity").replace_strict(carried, default=0, return_dtype=pl.Int64)


def gaming_in_time(connection: Connection, day: date) -> pl.DataFrame:
    """The orders that came before the month's statement. Later ones are adjusted in a statement of their own."""
    monthly = runs.statements(connection, MONTHLY_ACCOUNT, Period.of("month", day))
    as_of = monthly[0].watermark if monthly else None
    return inputs.current(connection, GAMING, day, day, as_of).drop("date", "change_id")
