"""Each buyer's coincident and non-coincident peak, and the base right that twelve months of them give."""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction
from typing import Any

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR, Period, block_start
from santulan.calc.transmission.pool import grossed_up
from santulan.calc.transmission.tariff import growth, mean
from santulan.calc.transmission.tariff_file import TariffFile, User
from santulan.columns import WH_PER_MWH, count, figure, moment, sheet, text
from santulan.rules.book import RuleBook
from santulan.tables import Table
from santulan.units import Exact, rounded


def demand_mw(block_wh: Exact) -> Fraction:
    """A block's energy as its average power."""
    return Fraction(block_wh) * BLOCKS_PER_HOUR / WH_PER_MWH


def month_peaks(month: Period, buyers: pl.DataFrame, blocks: pl.DataFrame) -> pl.DataFrame:
    """A row for each buyer, from the days' summed flows. Of equal peaks, the earliest counts.

    The state's demand is the sum of its buyers' net drawal, so every coincident peak needs every buyer's blocks.
    """
    known = buyers["missing"].sum() == 0
    highest = blocks.drop_nulls("demand_wh").sort("demand_wh", "date", "block", descending=[True, False, False])
    state_day, state_block = highest.select("date", "block").row(0) if known and highest.height else (None, None)
    at_peak = pl.col("peak_wh").arg_max()
    complete = pl.when(pl.col("missing") == 0)
    return (
        buyers.sort("entity", "date")
        .group_by("entity", maintain_order=True)
        .agg(
            pl.col("missing").sum(),
            days=pl.len().cast(pl.Int64),
            ncpd_wh=pl.col("peak_wh").max(),
            ncpd_date=pl.col("date").get(at_peak),
            ncpd_block=pl.col("peak_block").get(at_peak),
            cpd_wh=pl.col("coincident_wh").filter(pl.col("date") == pl.lit(state_day, pl.Date)).first(),
        )
        .with_columns(
            complete.then(pl.col("ncpd_wh", "ncpd_date", "ncpd_block")),
            month=pl.lit(month.first),
            whole=pl.col("days") == len(month.days),
            cpd_date=pl.lit(state_day, pl.Date),
            cpd_block=pl.lit(state_block, pl.Int16),
        )
    )


def peak_gaps(peaks: pl.DataFrame) -> list[str]:
    unread = peaks.filter(pl.col("missing") > 0).select("entity", "missing").iter_rows()
    return [f"{entity} lacks its drawal in {missing} blocks" for entity, missing in unread]


def peaks_table(month: Period, peaks: pl.DataFrame) -> Table:
    def cells(row: Mapping[str, Any], peak: str) -> tuple[object, object]:
        if row[f"{peak}_wh"] is None:
            return None, None
        return demand_mw(row[f"{peak}_wh"]), block_start(row[f"{peak}_date"], row[f"{peak}_block"])

    columns = {"entity": text("Entity"), "ncpd_mw": figure("Own peak (MW)", 3), "ncpd_at": moment("In the block from")}
    columns |= {"cpd_mw": figure("At the state's peak (MW)", 3), "cpd_at": moment("In the block from")}
    rows = [(row["entity"], *cells(row, "ncpd"), *cells(row, "cpd")) for row in peaks.iter_rows(named=True)]
    state = rounded(demand_mw(int(peaks["cpd_wh"].sum())), 3) if peaks["cpd_wh"].count() else None
    notes = ["Demand is a block's average net drawal, as metered."]
    return sheet("peaks", f"Peak demand, {month.label}", columns, rows, [("The state's peak (MW)", state)], notes)


def history_table(history: pl.DataFrame) -> Table:
    columns = {"entity": text("Entity"), "month": text("Month"), "ncpd_mw": figure("Own peak (MW)", 3)}
    columns["cpd_mw"] = figure("At the state's peak (MW)", 3)
    months = counted_peaks(history).select("entity", "month", "ncpd_wh", "cpd_wh").sort("entity", "month").iter_rows()
    rows = [(entity, f"{month:%Y-%m}", demand_mw(own), demand_mw(shared)) for entity, month, own, shared in months]
    return sheet("months", "The months behind the base right", columns, rows)


def counted_peaks(history: pl.DataFrame) -> pl.DataFrame:
    """A month counts for a user that was in operation throughout it, as in MERC 2016, Table 6."""
    return history.filter("whole").drop_nulls(["ncpd_wh", "cpd_wh"])


def base_table(history: pl.DataFrame, file: TariffFile | None, book: RuleBook, pack: str | None, day: date) -> Table:
    """Without a pack there is no method, and only the two averages are shown."""
    columns = {"entity": text("Entity"), "months": count("Months"), "ncpd_mw": figure("Average own peak (MW)", 3)}
    columns |= {"cpd_mw": figure("Average at the state's peak (MW)", 3), "basis": text("Basis")}
    columns |= {"right_mw": figure("Base right (MW)", 3), "projected_mw": figure("With a year's growth (MW)", 3)}
    recorded = counted_peaks(history).group_by("entity").agg("ncpd_wh", "cpd_wh").rows_by_key("entity", unique=True)
    users = file.users if file else {}
    rows = []
    for entity in sorted({*history["entity"], *users}):
        own, shared = recorded.get(entity, ([], []))
        averages = (demand_mw(mean(own)), demand_mw(mean(shared))) if own else None
        user = users.get(entity)
        basis, right = _base_right(averages, user, file, book, pack, day) if pack else (None, None)
        grown = right * growth(user.growth_percent[-1:]) if right and user and user.growth_percent else None
        rows.append((entity, len(own), *(averages or (None, None)), basis, right, grown))
    notes = [
        "Of the last twelve months, those count that are whole and fully metered. Bills follow the tariff in force."
    ]
    if pack is None:
        notes.append("Set transmission_rules under [site] in santulan.toml to have the base right calculated.")
    return sheet("base", "Base transmission capacity right, as recorded", columns, rows, notes=notes)


def _base_right(
    averages: tuple[Fraction, Fraction] | None,
    user: User | None,
    file: TariffFile | None,
    book: RuleBook,
    pack: str,
    day: date,
) -> tuple[str, Fraction | None]:
    if user and user.exempt:
        return "exempt", Fraction(0)
    if user and user.allotted_mw:
        return "allotted", Fraction(user.allotted_mw)
    method = (file and file.method) or book.value(pack, "transmission.method", day)
    if averages is None or method == "allotted":
        return "no allotted capacity" if averages else "no whole month", None
    mw = max(averages[0] if method == "ncpd" else mean(averages), Fraction(0))
    if not book.value(pack, "transmission.peaks_ex_bus", day):
        return method, mw
    given = file.loss_percent if file else None
    loss = book.value(pack, "transmission.approved_loss_percent", day) if given is None else given
    return f"{method}, ex-bus", grossed_up(mw, loss)
