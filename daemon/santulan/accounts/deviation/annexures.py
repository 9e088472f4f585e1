"""Tables B, C and D in the columns of the Code's annexures, from a day's priced blocks."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from santulan.tables import Table
from santulan.units import decimals, unscaled

_B = {
    "block": "(1) Time block",
    "frequency_hz": "(2) Average frequency Hz",
    "schedule_mwh": "(3) Schedule MWh",
    "actual_mwh": "(4) Actual MWh",
    "deviation_kwh": "(5) Deviated energy kWh",
    "rate_paise": "(6) Rate paise/kWh",
    "base_rs": "(7) Applicable charge Rs",
    "disallowed_rs": "(8) Disallowed Rs",
    "reason": "(9) Reason",
    "additional_rs": "(10) Additional charges Rs",
    "total_rs": "(11) Total Rs",
    "voltage_kv": "(12) System voltage kV",
    "reactive_kvarh": "(13) Reactive kVArh",
    "sign_change_mwh": "(14) Energy for sign change MWh",
}
_B_TOTALS = [name for name in _B if name.endswith(("_mwh", "_kwh", "_rs", "_kvarh"))]
_C = {
    "date": "Date",
    "block": "(1) Time block",
    "regional_mu": "(2) Energy in the regional violation MU",
    "regional_rs": "(3) Regional sign-change charge Rs",
    "entity": "(4) Entity in violation",
    "deviation_mu": "(5) Its deviated energy MU",
    "share_rs": "(6) Its contribution Rs",
}
_D = {
    "block": "(A) Time block",
    "voltage_kv": "(B) Voltage kV",
    "voltage_percent": "(C) % of normal voltage",
    "injected_mvarh": "(D) Injected MVArh",
    "injection_rs": "(E) Payable for injection Rs",
    "drawn_mvarh": "(F) Drawn MVArh",
    "drawal_rs": "(G) Payable for drawal Rs",
    "remarks": "(H) Remarks",
}


def _figure(value: int | None, places: int) -> Decimal | None:
    return None if value is None else unscaled(value, places)


def tables_b(blocks: pl.DataFrame, days: pl.DataFrame, reactive: pl.DataFrame) -> Iterator[Table]:
    """One table for each entity in a day's frames."""
    net = pl.col("drawn_varh") - pl.col("injected_varh")
    busiest = reactive.sort(net.abs(), nulls_last=False, maintain_order=True).group_by("entity", "block")
    flows = busiest.agg(pl.col("voltage_v").last(), net_varh=pl.when(net.null_count() == 0).then(net.sum()))
    remarks = [pl.col(name).cast(pl.String) for name in ("disallowed_reason", "unpriced")]
    rows = blocks.join(flows, on=["entity", "block"], how="left", maintain_order="left").select(
        "entity",
        "block",
        frequency_hz=decimals("frequency_millihz", 3),
        schedule_mwh=decimals(pl.col("schedule_wh") + pl.col("ancillary_wh"), 6),
        actual_mwh=decimals("actual_wh", 6),
        deviation_kwh=decimals("deviation_wh", 3),
        rate_paise=decimals("rate_millipaise", 3),
        base_rs=decimals("base_paise", 2),
        disallowed_rs=decimals("disallowed_paise", 2),
        reason=pl.coalesce(*remarks, pl.when(~pl.col("charged")).then(pl.lit("not charged"))),
        additional_rs=decimals("additional_paise", 2),
        total_rs=decimals("total_paise", 2),
        voltage_kv=decimals("voltage_v", 3),
        reactive_kvarh=decimals("net_varh", 3),
        sign_change_mwh=decimals(pl.when("in_violation").then("deviation_wh"), 6),
    )
    notes = [
        "Rupees are positive when the entity receives. Column 3 includes any ancillary despatch, and the total "
        "scheduled energy does not. Column 13 is net drawal over the entity's points, and column 12 the voltage at "
        "the point with the largest flow."
    ]
    by_entity = rows.partition_by("entity", as_dict=True, include_key=False)
    for day in days.iter_rows(named=True):
        title = f"Table B: deviation charges of {day['entity']}, {day['date']}"
        yield Table(f"B {day['date']}", title, by_entity[day["entity"],], _B, _B_TOTALS, _footer_b(day), notes)


def _footer_b(day: Mapping[str, Any]) -> list[tuple[str, Decimal | int | None]]:
    return [
        ("Daily base charge (DBDC), Rs", _figure(day["base_paise"], 2)),
        ("Total actual energy, MWh", _figure(day["actual_wh"], 6)),
        ("Total scheduled energy, MWh", _figure(day["schedule_wh"], 6)),
        ("Total deviated energy without sign, MWh", _figure(day["abs_deviation_wh"], 6)),
        ("Deviation as % of schedule", _figure(day["deviation_percent_e2"], 2)),
        ("Additional charge under clause (ix), Rs", _figure(day["daily_limit_paise"], 2)),
        ("Sign-change violations", day["sign_violations"]),
        ("Sign-change charge, Rs", _figure(day["sign_change_paise"], 2)),
        ("Total for the day, Rs", _figure(day["total_paise"], 2)),
        *_unpriced(day["unpriced_blocks"]),
    ]


def _unpriced(count: int) -> list[tuple[str, int]]:
    """So that the sum of part of a day is not read as the day's."""
    return [("Unpriced blocks, whose charges are in no total", count)] if count else []


def table_c(shares: pl.DataFrame) -> Table:
    rows = shares.select(
        "date",
        "block",
        regional_mu=decimals("regional_energy_wh", 9),
        regional_rs=decimals("regional_charge_paise", 2),
        entity=pl.col("entity").fill_null("(unallocated)"),
        deviation_mu=decimals("deviation_wh", 9),
        share_rs=decimals("share_paise", 2),
    )
    note = "Each block's regional charge is shared by the size of the deviations of those in violation, and is payable."
    return Table("C", "Table C: sign-change charge", rows, _C, ["share_rs"], notes=[note])


def empty_table_d() -> Table:
    """For a report on entities that have no reactive charge, so that the reader learns why."""
    note = (
        "No reactive charge was calculated. One is due only at a point that has a nominal voltage and reactive data, "
        "and that connects the entity to GRID or ISTS. An entity that is connected only through another entity is "
        "charged if its pack sets reactive.embedded_entities."
    )
    return Table("D", "Table D: reactive charges", pl.DataFrame(schema=dict.fromkeys(_D, pl.String)), _D, notes=[note])


def tables_d(reactive: pl.DataFrame, registers: pl.DataFrame) -> Iterator[Table]:
    """One table for each entity and point. A point charged from daily registers has one row, with no block."""
    high, low = pl.col("high_drawn_varh"), pl.col("low_drawn_varh")
    daily = registers.with_columns(
        drawn_varh=high.clip(lower_bound=0) + low.clip(lower_bound=0),
        injected_varh=-high.clip(upper_bound=0) - low.clip(upper_bound=0),
        unpriced=pl.col("unpriced").fill_null("from the day's reactive-high and reactive-low registers"),
    )
    rows = pl.concat([reactive, daily], how="diagonal_relaxed").with_columns(
        voltage_kv=decimals("voltage_v", 3),
        voltage_percent=decimals("voltage_percent_e2", 2),
        injected_mvarh=decimals("injected_varh", 6),
        injection_rs=decimals(-pl.col("injection_paise"), 2),
        drawn_mvarh=decimals("drawn_varh", 6),
        drawal_rs=decimals(-pl.col("drawal_paise"), 2),
        remarks="unpriced",
    )
    for (entity, point, day), blocks in rows.partition_by("entity", "point", "date", as_dict=True).items():
        total = blocks["total_paise"]
        footer = [
            ("Normal voltage, kV", _figure(blocks["nominal_v"][0], 3)),
            ("Rate, paise/kVArh", _figure(blocks["rate_millipaise"][0], 3)),
            ("Total reactive charge, columns E and G, Rs", _figure(-int(total.sum()) if total.count() else None, 2)),
            *_unpriced(total.null_count()),
        ]
        title = f"Table D: reactive charges of {entity} at {point}, {day}"
        yield Table(f"D {point}", title, blocks[list(_D)], _D, list(_D)[3:7], footer)
