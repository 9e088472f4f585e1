"""Finds a loss that cannot be right, and the points that could account for it."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl

from santulan.calc.transmission.interchange import REGIONAL_POINT, loss_percent, totals
from santulan.columns import figure, in_mwh, mwh, sheet, text
from santulan.kinds.master import BUYERS, ISTS
from santulan.rules.keys.transmission import LossBand
from santulan.tables import Table
from santulan.units import indian, rounded

# A screen for metering faults, not a rule of law. A pack's `transmission.plausible_loss_percent` replaces it.
USUAL_BAND = LossBand(low=Decimal("0.5"), high=Decimal(8))
MOST_SUSPECTS = 10


@dataclass(frozen=True)
class _Doubt:
    """The doubted days together, and how many days were not doubted."""

    input_wh: int
    output_wh: int
    days: int
    sound_days: int
    band: LossBand

    def after(self, more_input_wh: int | Fraction, more_output_wh: int | Fraction) -> Fraction | None:
        return loss_percent(self.input_wh + more_input_wh, self.output_wh + more_output_wh)

    def distance(self, percent: Fraction | None) -> Fraction:
        middle = Fraction(self.band.low + self.band.high) / 2
        return Fraction(10**9) if percent is None else abs(percent - middle)


def plausible(percent: Fraction | None, band: LossBand) -> bool:
    return percent is not None and band.low <= percent <= band.high


def mark_doubted(days: pl.DataFrame, band: LossBand) -> pl.DataFrame:
    """A day on an even share of a weekly import has no loss of its own, so it is doubted only with its month."""
    month = totals(days)
    month_doubted = month[0] is not None and not plausible(loss_percent(*month), band)
    doubted = [
        None
        if input_wh is None
        else month_doubted
        if regional
        else not plausible(loss_percent(input_wh, output_wh), band)
        for input_wh, output_wh, regional in days.select("input_wh", "output_wh", "regional").iter_rows()
    ]
    return days.with_columns(doubted=pl.Series(doubted, dtype=pl.Boolean))


def finding(days: pl.DataFrame, band: LossBand) -> str | None:
    doubted = days.filter("doubted")
    if doubted.is_empty():
        return None
    percent = loss_percent(*totals(doubted))
    verdict = "negative" if percent is None or percent < 0 else "implausible"
    shown = "more left than entered" if percent is None else f"{rounded(percent, 2)}%"
    return (
        f"Finding: the loss is {verdict} ({shown}) over {doubted.height} of the days, from {doubted['date'][0]} to "
        f"{doubted['date'][-1]}. A loss of {band.low}% to {band.high}% is expected."
    )


def suspects_table(points: pl.DataFrame, days: pl.DataFrame, band: LossBand) -> Table:
    """`points` has each point's energy on the doubted days and on the other days. The strongest evidence is first."""
    doubted = days.filter("doubted")
    input_wh, output_wh = totals(doubted)
    doubt = _Doubt(input_wh or 0, output_wh or 0, doubted.height, days.filter(~pl.col("doubted")).height, band)
    rows = points.filter(pl.col("point") != REGIONAL_POINT).iter_rows(named=True)
    ranked = sorted(((*_evidence(point, doubt), point) for point in rows), key=lambda found: found[:2])
    if ranked and ranked[0][0] < _WEAKEST:
        ranked = [found for found in ranked if found[0] < _WEAKEST]
    columns = {"point": text("Point"), "owner": text("Owner"), "net_input_mwh": mwh("Net input", summed=False)}
    columns |= {"mended_percent": figure("Loss if corrected (%)"), "evidence": text("Evidence")}
    listed = [
        (point["point"], point["owner"], point["doubted_input_wh"] - point["doubted_output_wh"], corrected, words)
        for _, _, corrected, words, point in ranked[:MOST_SUSPECTS]
    ]
    notes = [
        finding(days, band) or "",
        "The figures are of those days. A point that was never imported cannot be listed.",
    ]
    return sheet("suspects", "Suspect points", columns, listed, notes=notes)


_WEAKEST = 4


def _evidence(point: dict[str, Any], doubt: _Doubt) -> tuple[int, Fraction, Fraction | None, str]:
    """A rank, an order within it, the loss if the point were corrected, and the evidence in words."""
    input_wh, output_wh = point["doubted_input_wh"], point["doubted_output_wh"]
    net_wh = input_wh - output_wh
    swapped = doubt.after(-2 * net_wh, 0) if point["owner"] == ISTS else doubt.after(-net_wh, net_wh)
    backwards = point["owner"] != ISTS and point["class"] and (net_wh > 0) == (point["class"] in BUYERS)
    if backwards and plausible(swapped, doubt.band):
        return 0, doubt.distance(swapped), swapped, "It flows against its owner's class: check its polarity"
    if doubt.sound_days:
        scale = Fraction(doubt.days, doubt.sound_days)
        usual_input_wh, usual_output_wh = point["sound_input_wh"] * scale, point["sound_output_wh"] * scale
        restored = doubt.after(usual_input_wh - input_wh, usual_output_wh - output_wh)
        if plausible(restored, doubt.band):
            usual = indian(rounded(in_mwh(usual_input_wh - usual_output_wh), 0))
            words = f"The other days suggest {usual} MWh: check its ratios, polarity and PT fuses"
            return 1, doubt.distance(restored), restored, words
    if input_wh == output_wh == 0:
        return 2, Fraction(0), None, "It recorded no energy: check that it is out of service"
    if plausible(swapped, doubt.band):
        return 3, doubt.distance(swapped), swapped, "Reversing it would give a plausible loss: check its polarity"
    return _WEAKEST, Fraction(-abs(net_wh)), None, "It is among the largest points: check its ratios"
