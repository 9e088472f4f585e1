"""The monthly energy balance: a daily sheet of injection, drawal and loss, in whole weeks."""

from datetime import date

import polars as pl

from santulan.blocks import DAY, Period
from santulan.calc.transmission.flows import whole
from santulan.calc.transmission.interchange import loss_percent, totals
from santulan.columns import day, figure, mwh, sheet
from santulan.tables import Table
from santulan.units import decimals, rounded

_BALANCE = {"injection_mwh": mwh("Injection"), "drawal_mwh": mwh("Drawal"), "loss_mwh": mwh("Loss")}
_BALANCE["loss_percent"] = figure("Loss (%)", 4)


def reporting_days(month: Period) -> tuple[date, date]:
    """The weeks that end in the month: a part week at its end goes with the next (regulation 7 of the Code)."""
    return Period.of("week", month.first).first, Period.of("week", month.last + DAY).first - DAY


def by_entity(points: pl.DataFrame) -> pl.DataFrame:
    known = points.with_columns(pl.when(pl.col("missing") == 0).then(pl.col("input_wh", "output_wh")))
    return known.group_by("date", "owner").agg(whole("input_wh"), whole("output_wh")).sort("date", "owner")


def balance_tables(month: Period, days: pl.DataFrame, entities: pl.DataFrame) -> list[Table]:
    first, last = reporting_days(month)
    notes = [f"The weeks from {first} to {last}."]
    if last < month.last:
        notes.append(f"The days from {last + DAY} go with {month.next().label}.")
    if days["date"][0] > first:
        notes.append(f"The site's points came into force on {days['date'][0]}.")
    if days["regional"].any():
        notes.append("The regional account stands in for the ISTS meters on some days, spread evenly over its days.")
    input_wh, output_wh = totals(days)
    percent = loss_percent(input_wh, output_wh)
    footer = [("Loss over these weeks (%)", None if percent is None else rounded(percent, 4))]
    weeks = days.group_by(pl.col("date").dt.truncate("1w")).agg(whole("input_wh"), whole("output_wh")).sort("date")
    rows = entities.select(
        "date", entity="owner", injection_mwh=decimals("input_wh", 6), drawal_mwh=decimals("output_wh", 6)
    )
    headings = {"date": "Date", "entity": "Entity", "injection_mwh": "Injection (MWh)", "drawal_mwh": "Drawal (MWh)"}
    note = "Flows are gross, at points on the state system. The injection of ISTS is the net import."
    return [
        sheet("balance", f"Energy balance, {month.label}", {"date": day(), **_BALANCE}, _rows(days), footer, notes),
        sheet("weeks", "By week", {"week": day("Week from"), **_BALANCE}, _rows(weeks)),
        Table("entities", "By day and entity", rows, headings, notes=[note]),
    ]


def _rows(days: pl.DataFrame) -> list[tuple[object, ...]]:
    return [
        (date, into, out, None if into is None else into - out, loss_percent(into, out))
        for date, into, out in days.select("date", "input_wh", "output_wh").iter_rows()
    ]
