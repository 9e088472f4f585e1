"""Checks that the energy which entered the state's grid each day has left it, less a plausible loss."""

from collections.abc import Iterator
from fractions import Fraction

import polars as pl

from santulan.calc.checks.days import as_mwh
from santulan.calc.checks.model import Check, count_days, worth_paise
from santulan.kinds.master import GRID, ISTS
from santulan.units import rounded

_ACTION = (
    "Look for a point on GRID that is reversed, missing or has a wrong ratio: `santulan report loss` names suspects"
)


def balance_checks(points: pl.DataFrame, low_percent: int, high_percent: int, rate: int | None) -> Iterator[Check]:
    """`points` has each point's `net_wh` by `date`, null if a block is missing. `rate` is in millipaise.

    A site with no point between ISTS and GRID meters only a part of the state, so it has no balance.
    """
    inward, ends = pl.col("to_party") == GRID, pl.col("from_party", "to_party")
    entering = pl.when(inward).then("net_wh").otherwise(-pl.col("net_wh"))
    days = (
        points.filter(pl.any_horizontal(ends == GRID))
        .with_columns(entering=entering, tie=pl.any_horizontal(ends == ISTS))
        .group_by("date")
        .agg(
            input_wh=pl.col("entering").clip(lower_bound=0).sum(),
            output_wh=-pl.col("entering").clip(upper_bound=0).sum(),
            known=pl.col("tie").any() & ~pl.col("entering").has_nulls(),
        )
        .filter("known")
    )
    unexplained = {}
    for day, input_wh, output_wh in days.select("date", "input_wh", "output_wh").iter_rows():
        loss = input_wh - output_wh
        if beyond := max(loss - input_wh * high_percent // 100, input_wh * low_percent // 100 - loss, 0):
            unexplained[day] = beyond, input_wh, output_wh
    if unexplained:
        worst = max(sorted(unexplained), key=lambda day: unexplained[day][0])
        _, input_wh, output_wh = unexplained[worst]
        share = f": a loss of {rounded(Fraction(100 * (input_wh - output_wh), input_wh), 1)}%" if input_wh else ""
        detail = (
            f"{count_days(unexplained)}The energy balance of {worst} does not close. {as_mwh(input_wh)} entered the "
            f"grid and {as_mwh(output_wh)} left it{share}, where {low_percent}% to {high_percent}% is plausible"
        )
        stake = worth_paise(sum(beyond for beyond, _, _ in unexplained.values()), rate)
        yield Check("balance", GRID, min(unexplained), max(unexplained), stake, detail, _ACTION)
