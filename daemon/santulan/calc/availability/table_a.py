"""Table A as Annexure I lays it out, and the list of a month's mis-declarations."""

from dataclasses import replace
from typing import Any

import polars as pl

from santulan.calc.availability.blocks import DECLARED, percent, without_day_ahead
from santulan.calc.availability.totals import whole_sum
from santulan.tables import Table
from santulan.units import decimals

_HEADINGS = {
    "entity": "Station",
    "date": "Date",
    "block": "Time block",
    "declared_mwh": "Actual declared capacity (MWh)",
    "notional_mwh": "Notional declared capacity (MWh)",
    "initial_mwh": "Initial schedule of injection (MWh)",
    "implemented_mwh": "Implemented energy injection (MWh)",
    **{f"{name}_demonstration": f"Under demonstration: {name}" for name in DECLARED},
    **{f"{name}_result": f"Result of demonstration: {name}" for name in DECLARED},
    **{f"{name}_penalty_rs": f"Penalty: {name} (Rs)" for name in DECLARED},
    **{f"{name}_availability_mwh": f"Resultant availability: {name} (MWh)" for name in DECLARED},
    "achieved": "Initial schedule achieved",
    "frequency_hz": "Frequency (Hz)",
    "generation_mwh": "Actual generation (MWh)",
    "loading_percent": "Unit loading (%)",
}
_CODES = "Result: 0 is a successful demonstration and 1 a mis-declaration. Initial schedule achieved: 1 is yes."
_NO_PENALTY = "A blank penalty is not known: the pack has no availability.penalty, and the demonstration gives none."


def _columns() -> dict[str, pl.Expr]:
    return {
        **{f"{name}_mwh": decimals(f"{name}_wh", 6) for name in ("declared", "notional", "initial", "implemented")},
        **{f"{name}_demonstration": pl.col(f"{name}_shown_wh").is_not_null() for name in DECLARED},
        **{f"{name}_result": pl.col(f"{name}_failed").cast(pl.Int32) for name in DECLARED},
        **{f"{name}_penalty_rs": decimals(f"{name}_penalty_paise", 2) for name in DECLARED},
        **{f"{name}_availability_mwh": decimals(f"{name}_resultant_wh", 6) for name in DECLARED},
        "achieved": pl.col("achieved").cast(pl.Int32),
        "frequency_hz": decimals("frequency_millihz", 3),
        "generation_mwh": decimals("actual_wh", 6),
        "loading_percent": percent(pl.col("actual_wh"), pl.col("rated_wh")),
    }


def _footer() -> dict[str, pl.Expr]:
    """The day's cumulative figures, which regulation 3(ii) has the daily statement show."""
    figures = {"Scheduled energy entitled to energy charge (MWh)": decimals(whole_sum("implemented_wh"), 6)}
    for name, declared in DECLARED.items():
        available = whole_sum(f"{name}_resultant_wh")
        figures |= {
            f"{name.title()} declared capacity (MWh)": decimals(whole_sum(declared), 6),
            f"Resultant {name} availability (MWh)": decimals(available, 6),
            f"Achievement of {name} declared capacity (%)": percent(available, whole_sum(declared)),
            f"Mis-declarations of {name} capacity": pl.col(f"{name}_failed").sum(),
        }
    return figures | {"Blocks that achieved the initial schedule": whole_sum("achieved")}


def all_blocks(rows: pl.DataFrame) -> Table:
    """Every station and day in one table."""
    shown = rows.select("entity", "date", "block", **_columns())
    return Table("table-a", "Table A", shown, _HEADINGS, notes=[_CODES, *without_day_ahead(rows)])


def by_station_and_day(rows: pl.DataFrame) -> list[Table]:
    whole = all_blocks(rows)
    stock = decimals(pl.col("stock_kg").first(), 3)
    unpriced = pl.any_horizontal(pl.col(f"{n}_failed") & pl.col(f"{n}_penalty_paise").is_null() for n in DECLARED)
    days = rows.group_by("entity", "date", maintain_order=True).agg(**_footer(), stock=stock, unpriced=unpriced.any())
    parts = whole.rows.partition_by("entity", "date", include_key=False)
    warned = len(whole.notes) > 1
    notes = [without_day_ahead(day) for day in rows.partition_by("entity", "date")] if warned else [[]] * len(parts)
    return [
        _one_day(replace(whole, rows=part, notes=warnings), day)
        for part, warnings, day in zip(parts, notes, days.to_dicts(), strict=True)
    ]


def _one_day(table: Table, figures: dict[str, Any]) -> Table:
    entity, day, stock, unpriced = (figures.pop(name) for name in ("entity", "date", "stock", "unpriced"))
    return replace(
        table,
        name=f"table-a-{entity}-{day}",
        title=f"Table A: availability of {entity} on {day}",
        footer=[*figures.items(), ("Coal stock declared (MT)", "none declared" if stock is None else stock)],
        notes=[_CODES, *[_NO_PENALTY] * bool(unpriced), *table.notes],
    )


def misdeclarations_table(rows: pl.DataFrame) -> Table:
    failed = pl.concat(
        rows.filter(f"{name}_failed").select(
            *("entity", "date", "block"),
            declaration=pl.lit(name),
            declared_mwh=decimals(declared, 6),
            demonstrated_mwh=decimals(f"{name}_shown_wh", 6),
            day_scaled_to_percent=percent(pl.col(f"{name}_ratio_top"), pl.col(f"{name}_ratio_bottom")),
            penalty_rs=decimals(f"{name}_penalty_paise", 2),
        )
        for name, declared in DECLARED.items()
    ).sort("entity", "date", "block", "declaration")
    headings = _HEADINGS | {
        "declaration": "Declaration",
        "declared_mwh": "Declared (MWh)",
        "demonstrated_mwh": "Demonstrated (MWh)",
        "day_scaled_to_percent": "Day scaled to (%)",
        "penalty_rs": "Penalty (Rs)",
    }
    notes = [_NO_PENALTY] * failed["penalty_rs"].has_nulls()
    return Table("misdeclarations", "Mis-declarations", failed, headings, notes=notes)
