"""The monthly pool, and the day-ahead gross-up (MERC 2006, paragraphs 30 to 33)."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl

from santulan.columns import WH_PER_KWH, count, day, figure, fraction_of, in_mwh, mwh, rs, sheet, text
from santulan.errors import Refusal
from santulan.tables import Table
from santulan.units import Exact, nearest, rounded, rupees, unscaled

_COLUMNS = {
    "entity": text("Entity"),
    "drawal_mwh": mwh("Drawal"),
    "exempt_mwh": mwh("Exempt from loss"),
    "grossed_mwh": mwh("Grossed up"),
    "contracted_mwh": mwh("Contracted"),
    "over_drawal_mwh": mwh("Over-drawal"),
    "amount_rs": rs("Receivable"),
}


def grossed_up(quantity: Exact, loss_percent: Exact) -> Fraction:
    """What must enter the system for this much to leave it."""
    if loss_percent >= 100:
        raise Refusal(f"a loss of {rounded(loss_percent, 2)}% leaves no energy: give less than 100")
    return Fraction(quantity) / (1 - fraction_of(loss_percent))


def weighted_price_millipaise(blocks: pl.DataFrame, weighting: str) -> int | None:
    """From each block's `marginal_price_millipaise` and `demand_wh`. It is rounded like any other rate."""
    prices = blocks["marginal_price_millipaise"]
    weights = blocks["demand_wh"].clip(0) if weighting == "demand-weighted" else pl.repeat(1, len(prices), eager=True)
    if prices.has_nulls() or weights.has_nulls() or not weights.sum():
        return None
    return nearest(Fraction(sum(p * w for p, w in zip(prices, weights, strict=True)), int(weights.sum())))


def pool_table(title: str, users: pl.DataFrame, loss_percent: Fraction | None, price_millipaise: int | None) -> Table:
    """`users` has entity, drawal_wh, exempt_wh and contracted_wh. What depends on a missing figure stays empty."""
    rows = []
    for entity, drawal_wh, exempt_wh, contracted_wh in users.select(
        "entity", "drawal_wh", "exempt_wh", "contracted_wh"
    ).iter_rows():
        grossed_wh = over_wh = amount_paise = None
        if drawal_wh is not None and exempt_wh > max(drawal_wh, 0):
            raise Refusal(f"{entity} drew {in_mwh(drawal_wh)} MWh, less than its exempt_mwh: correct that figure")
        if drawal_wh is not None and loss_percent is not None:
            grossed_wh = exempt_wh + nearest(grossed_up(drawal_wh - exempt_wh, loss_percent))
        if grossed_wh is not None and contracted_wh is not None:
            over_wh = grossed_wh - contracted_wh
        if over_wh is not None and price_millipaise is not None:
            amount_paise = -nearest(Fraction(over_wh * price_millipaise, WH_PER_KWH * 1000))
        rows.append((entity, drawal_wh, exempt_wh, grossed_wh, contracted_wh, over_wh, amount_paise))
    amounts = [row[-1] for row in rows if row[-1] is not None]
    footer: list[tuple[str, Decimal | None]] = [
        ("Loss (%)", None if loss_percent is None else rounded(loss_percent, 6)),
        ("Weighted marginal price (paise/kWh)", None if price_millipaise is None else unscaled(price_millipaise, 3)),
        ("Residue left in the pool (Rs)", rupees(-sum(amounts)) if len(amounts) == len(rows) else None),
    ]
    note = "The residue is what over-drawers pay beyond what under-drawers receive. It is not shared out."
    return sheet("pool", title, _COLUMNS, rows, footer, [note])


def day_ahead_table(forecasts: pl.DataFrame, loss_percent: Mapping[date, Decimal]) -> Table:
    """Each forecast at the user's periphery, and what it needs ex-bus."""
    columns = {"entity": text("Entity"), "date": day(), "block": count("Block")}
    columns |= {"forecast_mw": figure("Forecast (MW)", 3, per=1000), "ex_bus_mw": figure("Ex-bus (MW)", 3, per=1000)}
    given = forecasts.select("entity", "date", "block", "forecast_kw").iter_rows()
    rows = [(name, on, block, kw, grossed_up(kw, loss_percent[on]), loss_percent[on]) for name, on, block, kw in given]
    return sheet("day-ahead", "Day-ahead requirement", columns | {"loss_percent": figure("Loss (%)")}, rows)
