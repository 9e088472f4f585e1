"""The month's transmission loss, its parts and its trends, and the weighted year."""

from collections.abc import Iterable, Sequence

import polars as pl

from santulan.blocks import Period
from santulan.calc.transmission import suspects
from santulan.calc.transmission.flows import whole
from santulan.calc.transmission.interchange import Interchange, loss_percent, totals
from santulan.columns import Column, count, day, figure, mwh, sheet, text
from santulan.kinds.master import BUYERS, ISTS
from santulan.rules.keys.transmission import LossBand
from santulan.tables import Table
from santulan.units import rounded

PERCENT_PLACES = 4
_FLOWS = {"input_mwh": mwh("Input"), "output_mwh": mwh("Output")}
_LOSS = {"input_mwh": mwh("Input", summed=False), "output_mwh": mwh("Output", summed=False)}
_LOSS["loss_percent"] = figure("Loss (%)", PERCENT_PLACES)


def by_point(flows: Interchange, days: pl.DataFrame, classes: pl.DataFrame) -> pl.DataFrame:
    """Each point's month, with its energy on the doubted days and on the other days apart."""
    doubted = pl.col("doubted")
    apart = [
        pl.col(flow).filter(where).sum().alias(f"{name}_{flow}")
        for name, where in (("doubted", doubted), ("sound", ~doubted))
        for flow in ("input_wh", "output_wh")
    ]
    return (
        flows.points.join(days.select("date", "doubted"), on="date")
        .group_by("point", "owner", "nominal_v")
        .agg(pl.col("input_wh", "output_wh", "missing").sum(), *apart)
        .join(classes.select("class", owner="entity"), on="owner", how="left")
        .sort("point", "owner", "nominal_v")
    )


def by_time_of_day(blocks: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """Each block of the day, over the days that have it whole and from meters alone."""
    metered = blocks.join(days.filter("regional"), on="date", how="anti")
    rows = metered.select("block", "output_wh", input_wh=pl.col("injected_wh") + pl.col("import_wh")).drop_nulls()
    return rows.group_by("block").agg(pl.col("input_wh", "output_wh").sum(), days=pl.len()).sort("block")


def loss_table(title: str, rows: Iterable[tuple[str, int | None, int | None]], *, notes: Sequence[str] = ()) -> Table:
    figures = [(label, input_wh, output_wh, loss_percent(input_wh, output_wh)) for label, input_wh, output_wh in rows]
    return sheet("loss", title, {"month": text("Month"), **_LOSS}, figures, notes=notes)


def month_tables(
    month: Period, points: pl.DataFrame, days: pl.DataFrame, blocks: pl.DataFrame, band: LossBand
) -> list[Table]:
    finding = suspects.finding(days, band)
    notes = [*_incomplete(days), *_regional(days), *([f"{finding} See the suspect points."] if finding else [])]
    parts = points.with_columns(
        pl.when(pl.col("missing") == 0).then(pl.col("input_wh", "output_wh")), interface=_interface()
    )
    kv = {"nominal_kv": figure("Voltage (kV)", 1, per=1000)}
    daily = [(*row, loss_percent(*row[1:])) for row in days.select("date", "input_wh", "output_wh").iter_rows()]
    timely = [(block, n, into, out, loss_percent(into, out)) for block, into, out, n in blocks.iter_rows()]
    return [
        loss_table(f"Transmission loss, {month.label}", [(month.label, *totals(days))], notes=notes),
        *([suspects.suspects_table(points, days, band)] if finding else []),
        _summed("interfaces", "By kind of interface", parts, ["interface"], {"interface": text("Interface")}),
        _summed("owners", "By owner and voltage", parts, ["owner", "nominal_v"], {"owner": text("Owner"), **kv}),
        _summed("voltages", "By voltage", parts, ["nominal_v"], kv),
        sheet("days", "By day", {"date": day(), **_LOSS}, daily),
        sheet("blocks", "By block of the day", {"block": count("Block"), "days": count("Days"), **_LOSS}, timely),
    ]


def _interface() -> pl.Expr:
    """The three of paragraph 28 that touch the state system."""
    return (
        pl.when((pl.col("owner") == ISTS) | (pl.col("class") == "inter-regional"))
        .then(pl.lit("state-national"))
        .when(pl.col("class").is_in(BUYERS))
        .then(pl.lit("transmission-distribution"))
        .when(pl.col("class").is_not_null())
        .then(pl.lit("generation-transmission"))
        .otherwise(pl.lit("owner has no class"))
    )


def _summed(name: str, title: str, points: pl.DataFrame, key: list[str], columns: dict[str, Column]) -> Table:
    rows = points.group_by(key).agg(whole("input_wh"), whole("output_wh")).sort(key, nulls_last=True)
    return sheet(name, title, columns | _FLOWS, rows.iter_rows())


def _incomplete(days: pl.DataFrame) -> list[str]:
    known = days.drop_nulls("input_wh")
    if known.height == days.height:
        return []
    percent = loss_percent(*totals(known))
    so_far = "" if percent is None else f" Over the {known.height} complete days it is {rounded(percent, 2)}%."
    return [f"The meters are incomplete, so the month's loss is not known and cannot be issued.{so_far}"]


def _regional(days: pl.DataFrame) -> list[str]:
    regional_days = days.drop_nulls("input_wh")["regional"].sum()
    note = f"On {regional_days} days the regional account stands in for the {ISTS} meters, spread evenly over its days."
    return [note] if regional_days else []


def year_table(year: Period, months: Sequence[tuple[str, int | None, int | None]]) -> Table:
    """The months, then the year weighted by energy, whose label says so if some are not complete."""
    known = [(into, out) for _, into, out in months if into is not None and out is not None]
    input_wh, output_wh = sum(into for into, _ in known), sum(out for _, out in known)
    title = f"Transmission loss, {year.label}, weighted by energy"
    if len(known) == 12:
        return loss_table(title, [*months, (year.label, input_wh, output_wh)])
    part = [(f"{year.label} ({len(known)} of 12 months)", input_wh, output_wh)] if known else []
    return loss_table(title, [*months, *part], notes=[f"Only {len(known)} of the 12 months are complete."])
