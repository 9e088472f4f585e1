"""Gathers, block by block, what Table A and the energy account are calculated from."""

from datetime import date

import polars as pl

from santulan.accounts.deviation.load import block_frequency
from santulan.accounts.engine.account import NotApplicable
from santulan.accounts.metering.load import metered_day
from santulan.blocks import BLOCKS_PER_DAY, Period
from santulan.calc.availability.blocks import DECLARED, MARK
from santulan.calc.metering.entities import actual, net_drawal
from santulan.calc.metering.master import by_block, on_day, succession
from santulan.kinds.availability import COAL_STOCKS, CROSS_SUBSIDY, DECLARATIONS, DEMONSTRATIONS, STATIONS
from santulan.kinds.inputs import SCHEDULES
from santulan.kinds.master import ENTITIES, SELLERS
from santulan.rules.classes import with_base_classes
from santulan.site import Site
from santulan.store import inputs
from santulan.store.database import Connection

# Infirm power is outside ABT (regulation 9(ii)), and an embedded station counts only if it is among the stations.
_GENERATORS = [name for name in SELLERS if name not in ("infirm", "embedded")]
_KEY = ["entity", "block"]
_SPAN = ["first_block", "last_block"]


def load_blocks(site: Site, period: Period, entity: str | None = None) -> pl.DataFrame:
    """A row for each block of each entity that generates under these rules, or is liable to the surcharge."""
    book = site.rule_book()
    with site.database.snapshot() as connection:
        entities, stations, liable = (
            succession(inputs.current(connection, kind), "entity") for kind in (ENTITIES, STATIONS, CROSS_SUBSIDY)
        )
    entities = with_base_classes(entities, book)
    in_force = {day: on_day(entities, day) for day in period.days}
    packs = [name for name in pl.concat(in_force.values())["rules"].unique() if MARK in book.pack(name).rules]
    if not packs:
        raise NotApplicable(f"no entity's pack has availability rules in {period}: wberc-2020 is one that does")
    days: list[pl.DataFrame] = []
    for day, rows in in_force.items():
        rows = rows if entity is None else rows.filter(entity=entity)
        grid = by_block(rows.select("entity", "class", "rules", *_SPAN, date=day))
        for dated, kind in ((stations, STATIONS), (liable, CROSS_SUBSIDY)):
            values = [name for name in kind.values if name != "valid_to"]
            grid = grid.join(by_block(on_day(dated, day).select("entity", *values, *_SPAN)), on=_KEY, how="left")
        if rows.height or not days:
            days.append(_day(site, grid, packs, day))
    return pl.concat(days).sort("entity", "date", "block")


def _day(site: Site, grid: pl.DataFrame, packs: list[str], day: date) -> pl.DataFrame:
    points = metered_day(site, day)
    with site.database.snapshot() as connection:
        for part in (_declarations(connection, day), *_demonstrations(connection, day), _schedules(connection, day)):
            grid = grid.join(part, on=_KEY, how="left")
        stocks = inputs.current(connection, COAL_STOCKS, day, day).select("entity", "stock_kg")
        frequency = block_frequency(connection, points, day).select("block", "frequency_millihz")
    ruled = pl.col("rules").is_in(packs) & (pl.col("class") != "infirm")
    signs = "installed_kw", "declared_wh", *(f"{name}_shown_wh" for name in DECLARED)
    grid = (
        grid.with_columns(station=ruled & pl.any_horizontal(pl.col(signs).is_not_null()))
        .with_columns(generates=pl.col("station") | (ruled & pl.col("class").is_in(_GENERATORS)))
        .filter(pl.col("generates") | pl.col("liable_percent_e2").is_not_null())
    )
    names = grid.filter("generates")["entity"].unique().implode()
    drawal = net_drawal(points.filter(pl.col("from_party").is_in(names) | pl.col("to_party").is_in(names)))
    return (
        grid.join(drawal.select(*_KEY, "drawal_wh"), on=_KEY, how="left")
        .join(stocks, on="entity", how="left")
        .join(frequency, on="block", how="left")
        # What an entity's figures do not rest on is left out, so that a change to it revises nothing.
        .with_columns(pl.when("generates").then(actual()), pl.when("station").then("frequency_millihz"))
        .drop("drawal_wh")
    )


def _schedules(connection: Connection, day: date) -> pl.DataFrame:
    """The initial schedule is each block's lowest revision, and the implemented one its highest."""
    rows = inputs.current(connection, SCHEDULES, day, day).sort("revision")
    return rows.group_by(_KEY).agg(
        initial_wh=pl.col("schedule_wh").first(),
        implemented_wh=pl.col("schedule_wh").last(),
        initial_revision=pl.col("revision").first(),
    )


def _declarations(connection: Connection, day: date) -> pl.DataFrame:
    """Each block's highest revision. Within a revision, a block's own row comes before the whole day's."""
    rows = inputs.current(connection, DECLARATIONS, day, day).sort("revision", "block", nulls_last=False)
    block = pl.col("block")
    spans = rows.select(
        "entity", *DECLARED.values(), first_block=block.fill_null(1), last_block=block.fill_null(BLOCKS_PER_DAY)
    )
    return by_block(spans).unique(_KEY, keep="last")


def _demonstrations(connection: Connection, day: date) -> list[pl.DataFrame]:
    rows = inputs.current(connection, DEMONSTRATIONS, day, day)
    return [
        rows.filter(declaration=name).select(
            *_KEY,
            pl.col("demonstrated_wh").alias(f"{name}_shown_wh"),
            pl.col("penalty_paise").alias(f"{name}_penalty_paise"),
        )
        for name in DECLARED
    ]
