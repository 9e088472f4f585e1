"""The monthly account of peaks, with the base right of the twelve months that end with it."""

from datetime import date

import polars as pl

from santulan.accounts.engine.account import Account, Frames, Result
from santulan.accounts.transmission.load import FLOWS, months_with_readings, require_buyers, sum_flows
from santulan.accounts.transmission.load_files import each_file, files_in_force, pack_frame
from santulan.blocks import Period, add_months
from santulan.calc.transmission import flows, peaks
from santulan.calc.transmission.tariff import MONTHS
from santulan.calc.transmission.tariff_file import TariffFile
from santulan.kinds.transmission import TARIFF
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import transmission
from santulan.store.database import Connection


def _dependency_window(month: Period) -> tuple[date, date]:
    return add_months(month.first, 1 - MONTHS), month.last


def _recorded(site: Site, month: Period) -> pl.DataFrame:
    return peaks.month_peaks(month, *sum_flows(site, month.days, flows.BUYER_DAYS, flows.BLOCKS))


def _load(site: Site, month: Period) -> Frames:
    require_buyers(site, month)
    earlier = sorted(
        each for each in months_with_readings(site) if _dependency_window(month)[0] <= each.first < month.first
    )
    this = _recorded(site, month)
    return {
        "peaks": this,
        "earlier": pl.concat([this.clear(), *(peaks.counted_peaks(_recorded(site, each)) for each in earlier)]),
        "tariffs": files_in_force(site, TARIFF, TariffFile, month.last, month.last),
        "pack": pack_frame(site.settings.site.transmission_rules),
    }


def _compute(inputs: Frames, book: RuleBook, month: Period) -> Result:
    history = pl.concat([inputs["earlier"], inputs["peaks"]])
    file = next((file for file, _ in each_file(inputs["tariffs"], TariffFile, month)), None)
    pack = (file and file.rules) or inputs["pack"]["pack"][0]
    tables = [
        peaks.peaks_table(month, inputs["peaks"]),
        peaks.base_table(history, file, book, pack, month.last),
        peaks.history_table(history),
    ]
    return Result(tables, gaps=peaks.peak_gaps(inputs["peaks"]))


def _publish(site: Site, connection: Connection, month: Period, inputs: Frames, result: Result) -> None:
    transmission.replace_figures(connection, "user_peaks", month, result.tables[0].rows.with_columns(month=month.first))


PEAKS = Account(
    "peaks",
    "Peak demand",
    "month",
    (*FLOWS, TARIFF.name),
    _load,
    _compute,
    _dependency_window,
    key=("entity",),
    saved=_publish,
)
