"""The monthly account of transmission charges."""

from datetime import date

import polars as pl

from santulan.accounts.engine.account import Account, Frames, NotApplicable, Result
from santulan.accounts.transmission.load import FLOWS, months_with_readings, sum_flows
from santulan.accounts.transmission.load_files import NO_PACK, each_file, files_in_force, months_in_force, pack_frame
from santulan.blocks import Period
from santulan.calc.transmission import bill, flows
from santulan.calc.transmission.tariff import Tariff
from santulan.calc.transmission.tariff_file import TariffFile
from santulan.kinds.transmission import SHORT_TERM_USE, TARIFF
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import inputs as stored

_DRAWAL = {"entity": pl.String, "date": pl.Date, "block": pl.Int16, "drawal_wh": pl.Int64}


def _dependency_window(month: Period) -> tuple[date, date]:
    return month.previous().first, month.last


def _tariffs(inputs: Frames, book: RuleBook, month: Period) -> dict[date, Tariff]:
    """The tariff of each day of a month, under the rules of its first day there. One with no pack is left out."""
    found: dict[date, Tariff] = {}
    for file, days in each_file(inputs["tariffs"], TariffFile, month):
        if pack := file.rules or inputs["pack"]["pack"][0]:
            found |= dict.fromkeys(days, Tariff(file, book, pack, days[0]))
    return found


def _lacks_pack(inputs: Frames, month: Period) -> bool:
    files = each_file(inputs["tariffs"], TariffFile, month)
    return inputs["pack"]["pack"][0] is None and any(file.rules is None for file, _ in files)


def _load(site: Site, month: Period) -> Frames:
    book, last_month = site.rule_book(), month.previous()
    terms = {
        "tariffs": files_in_force(site, TARIFF, TariffFile, *_dependency_window(month)),
        "pack": pack_frame(site.settings.site.transmission_rules),
    }
    if not _tariffs(terms, book, month):
        no_tariff = f"no tariff is in force in {month}: import one with `santulan import tariff FILE.toml`"
        raise NotApplicable(NO_PACK if _lacks_pack(terms, month) else no_tariff)
    before, drawal = _tariffs(terms, book, last_month), pl.DataFrame(schema=_DRAWAL)
    if before and last_month in months_with_readings(site):
        drawal = sum_flows(site, last_month.days, flows.DRAWAL)[0].select(list(_DRAWAL))
    with site.database.connection() as connection:
        short_term = stored.current(connection, SHORT_TERM_USE, month.first, month.last)
    return terms | {
        "short_term": short_term.filter(~pl.col("withdrawn")).drop("change_id").sort(SHORT_TERM_USE.key),
        "excess": bill.blocks_in_excess(last_month, before, drawal),
    }


def _compute(inputs: Frames, book: RuleBook, month: Period) -> Result:
    tariffs = _tariffs(inputs, book, month.previous()) | _tariffs(inputs, book, month)
    bills = bill.month_bills(month, tariffs, inputs["short_term"], inputs["excess"])
    gaps = [NO_PACK, *bills.gaps] if _lacks_pack(inputs, month) else bills.gaps
    return Result([bill.bills_table(month, bills), *bills.workings], bills.lines(tariffs[max(tariffs)].pack), gaps)


def owed_months(site: Site) -> list[Period]:
    """Long-term charges are owed for every month of a tariff, whether or not the system was used (MERC 2016, 9.2)."""
    return months_in_force(site, TARIFF, TariffFile, lambda file, month: True)


TRANSMISSION = Account(
    "transmission",
    "Transmission charges",
    "month",
    (*FLOWS, TARIFF.name, SHORT_TERM_USE.name),
    _load,
    _compute,
    _dependency_window,
    ledger="transmission",
    key=("party",),
)
