"""The monthly pool account."""

import polars as pl

from santulan.accounts.engine.account import Account, Frames, NotApplicable, Result
from santulan.accounts.transmission.load import (
    load_interchange,
    regional_dependency_window,
    require_buyers,
    require_grid,
    sum_flows,
)
from santulan.accounts.transmission.load_files import pack_frame, site_pack, stored_pack
from santulan.accounts.transmission.loss_account import INTERCHANGE, band_frame, stored_band
from santulan.blocks import Period
from santulan.calc.transmission import flows, pool, suspects
from santulan.calc.transmission.interchange import loss_percent, totals
from santulan.kinds.inputs import PRICES
from santulan.kinds.transmission import CONTRACTED_ENERGY
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import inputs as stored
from santulan.tables import Line
from santulan.units import nearest

_PRICE = "marginal_price_millipaise"


def _load(site: Site, month: Period) -> Frames:
    with site.database.snapshot() as connection:
        contracts = stored.current(connection, CONTRACTED_ENERGY, month.first, month.first).drop("date", "change_id")
        prices = stored.current(connection, PRICES, month.first, month.last).filter(pl.col("entity").is_null())
    if contracts.is_empty():
        raise NotApplicable(f"{month} has no contracted energy: import contracted-energy, and marginal prices")
    pack = site_pack(site)
    if site.rule_book().peek(pack, "transmission.pool_price", month.last) is None:
        raise NotApplicable(f"pack {pack} has no monthly pool: add transmission.pool_price in a site pack")
    require_grid(site, month)
    require_buyers(site, month)
    interchange, blocks = load_interchange(site, month.days)
    return {
        "pack": pack_frame(pack),
        "band": band_frame(site, month),
        "days": interchange.days.select("input_wh", "output_wh"),
        "users": _users(sum_flows(site, month.days, flows.BUYER_DAYS)[0], contracts),
        "blocks": _priced(blocks.select("date", "block", "demand_wh"), prices),
    }


def _users(buyers: pl.DataFrame, contracts: pl.DataFrame) -> pl.DataFrame:
    known = pl.when(pl.col("missing").sum() == 0)
    drawal = buyers.group_by("entity").agg(known.then(pl.col("drawal_wh").sum()))
    users = drawal.join(contracts, on="entity", how="full", coalesce=True).filter(pl.col("in_pool").fill_null(True))
    return users.with_columns(pl.col("exempt_wh").fill_null(0)).drop("in_pool").sort("entity")


def _priced(blocks: pl.DataFrame, prices: pl.DataFrame) -> pl.DataFrame:
    """A block's own marginal price, else its day's."""
    daily = prices.filter(pl.col("block").is_null()).select("date", daily=_PRICE)
    return (
        blocks.join(prices.select("date", "block", _PRICE), on=["date", "block"], how="left")
        .join(daily, on="date", how="left")
        .select("date", "block", "demand_wh", pl.col(_PRICE).fill_null(pl.col("daily")))
        .sort("date", "block")
    )


def _compute(inputs: Frames, book: RuleBook, month: Period) -> Result:
    pack, users, blocks = stored_pack(inputs), inputs["users"], inputs["blocks"]
    percent, band = loss_percent(*totals(inputs["days"])), stored_band(inputs)
    price = pool.weighted_price_millipaise(blocks, book.value(pack, "transmission.pool_price", month.last))
    gaps = []
    if percent is None:
        gaps.append("the month's loss is not known: `santulan report loss` says why")
    elif not suspects.plausible(percent, band):
        percent = None
        gaps.append(
            f"the month's loss is outside {band.low}% to {band.high}%: fix the points that `santulan report loss` "
            "suspects, or widen transmission.plausible_loss_percent in a site pack"
        )
    unpriced = blocks.filter(pl.col(_PRICE).is_null())
    if unpriced.height:
        day, block = unpriced.row(0)[:2]
        gaps.append(f"{unpriced.height} blocks have no marginal_price, the first on {day} block {block}: import prices")
    for entity, drawal_wh, contracted_wh in users.select("entity", "drawal_wh", "contracted_wh").iter_rows():
        if drawal_wh is None:
            gaps.append(f"{entity} is not a fully metered buyer in this month")
        if contracted_wh is None:
            gaps.append(f"{entity} has no contracted energy: import it, or write no under in_pool")
    if price is None and not gaps:
        gaps.append("the state's drawal, which weights the marginal price, is not known in every block")
    table = pool.pool_table(f"Monthly pool, {month.label}", users, percent, price)
    amounts = table.rows.select("entity", "amount_rs").iter_rows()
    return Result([table], [Line(entity, "pool", nearest(rs * 100), pack) for entity, rs in amounts if rs], gaps)


POOL = Account(
    "pool",
    "Monthly pool",
    "month",
    (*INTERCHANGE, CONTRACTED_ENERGY.name, PRICES.name),
    _load,
    _compute,
    regional_dependency_window,
    ledger="transmission",
    key=("entity",),
)
