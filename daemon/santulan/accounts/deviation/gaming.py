"""Orders on gaming that came after the monthly statement: adjusted apart (regulation 4(ii) of the Code)."""

import polars as pl

from santulan.accounts.deviation.daily import DAILY, DEPENDS
from santulan.accounts.deviation.load import gaming_in_time
from santulan.accounts.deviation.load_pooling import load_agencies
from santulan.accounts.engine.account import Account, Frames, NotApplicable, Result
from santulan.accounts.engine.nil_revision import nil_once_issued
from santulan.accounts.engine.settle import settle
from santulan.blocks import Period
from santulan.calc.deviation.pooling import by_billed_party
from santulan.calc.deviation.price import price
from santulan.kinds.inputs import GAMING
from santulan.kinds.pooling import POOLING_STATIONS
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import inputs as stored_inputs
from santulan.store import runs
from santulan.tables import Line, Table
from santulan.units import decimals

_KEY = ["entity", "date", "block"]
_TITLE = "Adjustment for orders on gaming"
_HEADINGS = {"billed_rs": "In the weekly account Rs", "ordered_rs": "After the order Rs"}


def _load(site: Site, period: Period) -> Frames:
    with site.database.connection() as connection:
        orders = stored_inputs.current(connection, GAMING, period.first, period.last).drop("change_id")
        for day in orders["date"].unique():
            in_time = gaming_in_time(connection, day).with_columns(date=day)
            orders = orders.join(in_time, on=orders.columns, how="anti")
    if orders.is_empty():
        raise NotApplicable("no order on gaming came after the monthly statement")
    days = [settle(site, DAILY, Period.of("day", day)) for day in orders["date"].unique().sort()]
    with site.database.connection() as connection:
        blocks = pl.concat(runs.frame(connection, day.run_id, runs.INPUT + "blocks") for day in days)
        agencies = load_agencies(connection, period.days)
    blocks = blocks.join(orders, on=_KEY[:2], how="semi").sort(_KEY)
    return {"blocks": blocks, "orders": orders.sort(_KEY), "agencies": agencies}


def _compute(inputs: Frames, book: RuleBook, period: Period) -> Result:
    blocks, orders = inputs["blocks"], inputs["orders"]
    ordered = price(blocks.update(orders, on=_KEY), book).with_columns(billed_paise=price(blocks, book)["total_paise"])
    rows = ordered.join(orders, on=_KEY, how="semi", maintain_order="left").with_columns(
        adjustment_paise=pl.col("total_paise") - pl.col("billed_paise")
    )
    shown = rows.select(
        *_KEY,
        order="gaming_order",
        billed_rs=decimals("billed_paise", 2),
        ordered_rs=decimals("total_paise", 2),
        adjustment_rs=decimals("adjustment_paise", 2),
    )
    billed = by_billed_party(rows, inputs.get("agencies"))
    sums = billed.group_by("entity", maintain_order=True).agg(pl.col("adjustment_paise").sum(), pl.col("rules").last())
    unpriced = rows.drop_nulls("unpriced").select(*_KEY, "unpriced")
    return Result(
        [Table("gaming", _TITLE, shown, _HEADINGS, ["adjustment_rs"])],
        [Line(entity, "gaming", paise, pack) for entity, paise, pack in sums.iter_rows() if paise],
        [f"{entity} {day} block {block}: {cause}" for entity, day, block, cause in unpriced.iter_rows()],
    )


LATE_GAMING = nil_once_issued(
    Account("gaming", _TITLE, "week", (*DEPENDS, POOLING_STATIONS.name), _load, _compute, ledger="deviation", key=_KEY)
)
