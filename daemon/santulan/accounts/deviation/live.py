"""Prices today's blocks so far, for dashboards and the sign-change warning. It makes no run."""

from datetime import date

import polars as pl

from santulan.accounts.deviation.daily import SettledDay, entity_days
from santulan.accounts.deviation.load import load_day
from santulan.accounts.engine.account import NotApplicable
from santulan.blocks import BLOCK, Period, block_of
from santulan.calc.deviation.day import settle_day
from santulan.calc.deviation.sign_change import allowed_run
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import derived

# A run whose last known block is older than this many blocks says nothing about now.
RECENT_BLOCKS = 2


def refresh(site: Site) -> None:
    day, ended = block_of(site.now() - BLOCK)
    if day != site.today():
        return
    try:
        inputs = dict(load_day(site, Period.of("day", day)))
    except NotApplicable:
        return
    inputs |= {name: inputs[name].filter(pl.col("block") <= ended) for name in ("blocks", "reactive", "regional")}
    book = site.rule_book()
    settled = SettledDay(day, inputs, settle_day(inputs, book))
    rows = entity_days(settled).join(_blocks_left(settled.blocks, book, day, ended), on="entity", how="left")
    with site.database.transaction() as connection:
        derived.save_entity_days(connection, day, rows)


def _blocks_left(blocks: pl.DataFrame, book: RuleBook, day: date, ended: int) -> pl.DataFrame:
    """How many more blocks each entity may deviate the same way before the next one is a violation."""
    recent = blocks.filter(pl.col("deviation_wh").is_not_null(), pl.col("block") >= ended - RECENT_BLOCKS)
    latest = recent.unique("entity", keep="last").select("entity", "class", "rules", "sign_run")
    left = []
    for entity, entity_class, pack, run in latest.iter_rows():
        if allowed := allowed_run(book, pack, day, entity_class, entity):
            left.append((entity, -run % allowed if run else allowed))
    return pl.DataFrame(left, schema={"entity": pl.String, "blocks_to_violation": pl.Int64}, orient="row")
