"""Shows the calculation behind one block's deviation charge, from the engine's own columns."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl

from santulan.calc.deviation import price as deviation
from santulan.calc.deviation.day_totals import daily
from santulan.calc.deviation.sign_change import allowed_run
from santulan.calc.deviation.slab_rates import term_labels
from santulan.errors import Refusal
from santulan.rules.book import RuleBook, rules_table
from santulan.rules.keys.deviation import MAX_SLICES
from santulan.tables import Table
from santulan.units import rounded, unscaled

# A label, the engine's column, and the decimals by which that is scaled (None for text).
_FIGURES = (
    ("Class", "class", None),
    ("Rule pack", "rules", None),
    ("Priced as", "treatment", None),
    ("Frequency, Hz", "frequency_millihz", 3),
    ("Schedule, MWh", "schedule_wh", 6),
    ("Ancillary, MWh", "ancillary_wh", 6),
    ("Actual, MWh", "actual_wh", 6),
    ("Deviation, MWh", "deviation_wh", 6),
    ("Direction", "direction", None),
    ("Available capacity, MWh", "capacity_wh", 6),
    ("Place in the outage", "outage_run", 0),
    ("Normal rate, paise/kWh", "normal_rate_millipaise", 3),
    ("Reference rate, paise/kWh", "reference_rate_millipaise", 3),
    ("Day-ahead price, paise/kWh", "day_ahead_price_millipaise", 3),
    ("The day's average day-ahead price, paise/kWh", "day_average_price_millipaise", 3),
    ("Last day's day-ahead price, paise/kWh", "earlier_day_ahead_price_millipaise", 3),
    ("Real-time price, paise/kWh", "real_time_price_millipaise", 3),
    ("This block's last day-ahead price, paise/kWh", "last_day_ahead_price_millipaise", 3),
    ("This block's last real-time price, paise/kWh", "last_real_time_price_millipaise", 3),
    ("Ancillary price, paise/kWh", "ancillary_price_millipaise", 3),
    ("Rate applied, paise/kWh", "rate_millipaise", 3),
    ("Base charge, Rs", "base_paise", 2),
    ("Disallowed, Rs", "disallowed_paise", 2),
    ("Reason for disallowance", "disallowed_reason", None),
    ("Additional charge, Rs", "additional_paise", 2),
    ("Total, Rs (+ is receivable)", "total_paise", 2),
    ("Unpriced", "unpriced", None),
    ("Place in the run of one sign", "sign_run", 0),
    ("Longest run allowed", "allowed_run", 0),
    ("Sign-change charge on this block, besides the total, Rs", "block_sign_change_paise", 2),
)
_MWH_PLACES = 12
_SLICES = {
    "slice": ("Slab", pl.String()),
    "from_mwh": ("From MWh", pl.Decimal(38, 6)),
    "to_mwh": ("To MWh", pl.Decimal(38, 6)),
    "energy_mwh": ("Energy MWh", pl.Decimal(38, 6)),
    "percent": ("% of rate", pl.Decimal(38, 2)),
    "rate_paise": ("Rate paise/kWh", pl.Decimal(38, 3)),
    "amount_rs": ("Rs", pl.Decimal(38, 4)),
}


def trace(blocks: pl.DataFrame, book: RuleBook, block: int | None = None) -> list[Table]:
    """Return the figures, the slabs and the rules of one charge.

    `blocks` is what `deviation.price` takes or gives: one block; or one entity's day, with `block` choosing from it.
    Only the day can show the block's place in an outage or in a run of one sign.
    """
    chosen = pl.repeat(True, blocks.height, eager=True) if block is None else blocks["block"] == block
    if chosen.sum() != 1:
        raise Refusal(f"{chosen.sum()} blocks match, and a trace is of one: give an entity's day and a block of it")
    pack = blocks.filter(chosen)["rules"].item()
    book.pack(pack)
    own = RuleBook(book.sources())  # Remembers the rules of this block alone.
    ((treatment, calculation),) = deviation.calculate_blocks(deviation.prepare_blocks(blocks).filter(chosen), own)
    priced = deviation.price(blocks, book)
    row = calculation.row(0, named=True) | priced.filter(chosen).row(0, named=True)
    row |= {"treatment": treatment if row["charged"] else f"{treatment}: shown, not charged"}
    row |= {"outage_run": row["outage_run"] or None, "direction": _direction(row)}
    if block is not None and (allowed := allowed_run(own, pack, row["date"], row["class"], row["entity"])):
        row |= {"allowed_run": allowed} | _sign_change(daily(priced, book).blocks.filter(chosen), own)
    rules = rules_table("rules", "Rules applied", own.used())
    # The value goes last, because a table of charges is too long to have columns after it.
    return [_figures(row), _slabs(row), replace(rules, rows=rules.rows.select(pl.exclude("value"), "value"))]


def _sign_change(block: pl.DataFrame, own: RuleBook) -> dict[str, int | None]:
    """The block's place in its run and any charge of its own. The rules behind them are counted as applied."""
    row = block.row(0, named=True)
    keys = ["tolerance_mw", *(["outage_exempt"] if row["outage"] else [])]
    keys += [*(["method"] if row["in_violation"] else []), *(["charge"] if row["sign_change_paise"] else [])]
    for key in keys:
        own.get(row["rules"], f"sign_change.{key}", row["date"], row["entity"])
    return {"sign_run": row["sign_run"], "block_sign_change_paise": row["sign_change_paise"] or None}


def _direction(row: dict[str, Any]) -> str | None:
    if not row["deviation_wh"]:
        return None
    return "long (under-drawal or over-injection)" if row["long"] else "short (over-drawal or under-injection)"


def _figures(row: dict[str, Any]) -> Table:
    lines = [
        (label, row[column] if places is None else f"{unscaled(row[column], places):f}")
        for label, column, places in _FIGURES
        if row.get(column) is not None
    ]
    rows = pl.DataFrame(lines, schema={"figure": pl.String, "value": pl.String}, orient="row")
    title = f"Deviation charge of {row['entity']}, {row['date']}, block {row['block']}"
    return Table("charge", title, rows, {"figure": "Figure", "value": "Value"})


def _slabs(row: dict[str, Any]) -> Table:
    lines = []
    if row["charged"] and row["unpriced"] is None:
        for n in (n for n in range(1, MAX_SLICES + 1) if f"slice_{n}_uwh" in row):
            edges = row.get(f"limit_{n - 1}_uwh", 0), row.get(f"limit_{n}_uwh")
            lines += [_line(str(n), edges, row[f"slice_{n}_uwh"], *term) for term in _terms(row, n)]
        if (rate := row.get("high_frequency_millipaise")) is not None:
            lines.append(_line("high frequency", (0, None), row["size_uwh"], -10_000, rate))
    rows = pl.DataFrame(lines, schema={name: dtype for name, (_, dtype) in _SLICES.items()}, orient="row")
    headings = {name: heading for name, (heading, _) in _SLICES.items()}
    note = "Rs = MWh x paise/kWh x 10 x the percentage, before rounding to the paisa and before any order on gaming."
    return Table("slices", "The deviation, cut at its limits", rows, headings, ("amount_rs",), notes=(note,))


def _terms(row: dict[str, Any], slab: int) -> list[tuple[int, int | None]]:
    """A slab's percentage and rate: two pairs where the slab takes a sum of two rates."""
    terms = [(row[f"percent_{n}_e2"], row[f"price_{n}_millipaise"]) for n in term_labels(list(row), slab)]
    return [term for term in terms if term[0]] or terms[:1] or [(row[f"percent_{slab}_e2"], row["rate_millipaise"])]


def _line(
    name: str, edges: tuple[int, int | None], energy_uwh: int, percent_e2: int, rate_millipaise: int | None
) -> tuple[str | Decimal | None, ...]:
    percent, rate = unscaled(percent_e2, 2), None if rate_millipaise is None else unscaled(rate_millipaise, 3)
    amount = Fraction(energy_uwh, 10**_MWH_PLACES) * Fraction(rate or 0) * 10 * Fraction(percent) / 100
    energies = (None if uwh is None else rounded(unscaled(uwh, _MWH_PLACES), 6) for uwh in (*edges, energy_uwh))
    return name, *energies, percent, rate, rounded(amount, 4)
