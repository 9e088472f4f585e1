"""The monthly loss account and the monthly energy balance."""

from datetime import date
from decimal import Decimal

import polars as pl

from santulan.accounts.engine.account import Account, Frames, NotApplicable, Result
from santulan.accounts.transmission.load import (
    FLOWS,
    REGIONAL_REACH,
    entities_in,
    load_interchange,
    regional_dependency_window,
    require_grid,
)
from santulan.blocks import BLOCKS_PER_DAY, Period
from santulan.calc.transmission import balance, loss, suspects
from santulan.calc.transmission.interchange import meter_gaps, totals, unread_points
from santulan.kinds.transmission import REGIONAL_ENERGY
from santulan.rules.book import RuleBook
from santulan.rules.keys.transmission import LossBand
from santulan.site import Site
from santulan.store import transmission
from santulan.store.database import Connection

INTERCHANGE = (*FLOWS, REGIONAL_ENERGY.name)
_PART_WEEK = "balance.part_week"


def band_frame(site: Site, month: Period) -> pl.DataFrame:
    """The plausible loss: the site's pack's, if it has one for the month."""
    book, pack = site.rule_book(), site.settings.site.transmission_rules
    covered = pack is not None and book.covers(pack, month.last)
    band = book.get(pack, "transmission.plausible_loss_percent", month.last) if pack and covered else None
    return pl.DataFrame({end: [str(percent)] for end, percent in band or suspects.USUAL_BAND})


def stored_band(inputs: Frames) -> LossBand:
    low, high = inputs["band"].row(0)
    return LossBand(low=Decimal(low), high=Decimal(high))


def _load_loss(site: Site, month: Period) -> Frames:
    require_grid(site, month)
    flows, blocks = load_interchange(site, month.days)
    band = {"band": band_frame(site, month)}
    days = suspects.mark_doubted(flows.days, stored_band(band))
    return band | {
        "days": days,
        "points": loss.by_point(flows, days, entities_in(site, month)),
        "blocks": loss.by_time_of_day(blocks, days),
        "unread": unread_points(flows.points),
    }


def _compute_loss(inputs: Frames, book: RuleBook, month: Period) -> Result:
    tables = loss.month_tables(month, inputs["points"], inputs["days"], inputs["blocks"], stored_band(inputs))
    gaps = meter_gaps(inputs["unread"], inputs["days"])
    if not gaps and tables[0].rows["loss_percent"].has_nulls():
        gaps.append("no energy entered the system: import its generators' and ties' points, or regional-energy")
    return Result(tables, gaps=gaps)


def _publish_loss(site: Site, connection: Connection, month: Period, inputs: Frames, result: Result) -> None:
    percents = {table.name: table.rows.select(pl.col("^loss_percent$")) for table in result.tables}
    days = inputs["days"].select("date", "input_wh", "output_wh")
    whole = pl.DataFrame([(month.first, *totals(days))], days.schema, orient="row").rename({"date": "month"})
    transmission.replace_figures(connection, "loss_months", month, whole.hstack(percents["loss"]))
    transmission.replace_figures(connection, "loss_days", month, days.hstack(percents["days"]))


def _load_balance(site: Site, month: Period) -> Frames:
    book = site.rule_book()
    in_force = (pack for pack in entities_in(site, month)["rules"].unique().sort() if book.covers(pack, month.last))
    pack = next((pack for pack in in_force if book.peek(pack, _PART_WEEK, month.last)), None)
    if pack is None:
        raise NotApplicable("no entity's pack asks for an energy balance, as wberc-2020 does: import such entities")
    first, last = balance.reporting_days(month)
    weeks = Period(first, last, "month")
    require_grid(site, weeks)
    flows, _ = load_interchange(site, weeks.days)
    # The first week may begin before the site's first point did.
    started = (pl.col("unserved") < BLOCKS_PER_DAY).cum_sum() > 0
    return {
        "pack": pl.DataFrame({"pack": [pack]}),
        "days": flows.days.filter(started),
        "entities": balance.by_entity(flows.points),
        "unread": unread_points(flows.points),
    }


def _compute_balance(inputs: Frames, book: RuleBook, month: Period) -> Result:
    book.value(inputs["pack"]["pack"][0], _PART_WEEK, month.last)
    tables = balance.balance_tables(month, inputs["days"], inputs["entities"])
    return Result(tables, gaps=meter_gaps(inputs["unread"], inputs["days"]))


def _balance_window(month: Period) -> tuple[date, date]:
    return balance.reporting_days(month)[0] - REGIONAL_REACH, month.last


LOSS = Account(
    "loss",
    "Transmission loss",
    "month",
    INTERCHANGE,
    _load_loss,
    _compute_loss,
    regional_dependency_window,
    key=("month",),
    saved=_publish_loss,
)
BALANCE = Account(
    "balance", "Energy balance", "month", INTERCHANGE, _load_balance, _compute_balance, _balance_window, key=("date",)
)
