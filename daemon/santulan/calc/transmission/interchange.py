"""What entered and left the state system, by point and by day (MERC 2006, Appendix 1)."""

from dataclasses import dataclass
from datetime import date
from fractions import Fraction

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY, DAY
from santulan.calc.transmission.flows import whole
from santulan.kinds.master import GRID, ISTS
from santulan.units import share

REGIONAL_POINT = "(regional account)"


@dataclass(frozen=True)
class Interchange:
    """`points` has a row for each point on the grid and day, and `days` one for each day.

    `input_wh` and `output_wh` are gross for an entity; for ISTS the input is the net import. A day's figures are
    missing if any of its blocks is. `regional` marks the days whose import is to come from the regional account.
    """

    points: pl.DataFrame
    days: pl.DataFrame


def loss_percent(input_wh: int | Fraction | None, output_wh: int | Fraction | None) -> Fraction | None:
    if input_wh is None or output_wh is None or input_wh <= 0:
        return None
    return Fraction(100 * (input_wh - output_wh)) / input_wh


def interchange(points: pl.DataFrame, blocks: pl.DataFrame, regional: pl.DataFrame, days: list[date]) -> Interchange:
    """From the days' summed flows, and the regional account's figures."""
    inward = pl.when(pl.col("to_party") == GRID)
    owner, into = inward.then("from_party").otherwise("to_party"), inward.then("forward_wh").otherwise("reverse_wh")
    out_of = inward.then("reverse_wh").otherwise("forward_wh")
    rows = points.filter((pl.col("from_party") == GRID) | (pl.col("to_party") == GRID)).select(
        *("date", "point", "nominal_v", "missing", "gap_block", "gap"),
        owner=owner,
        input_wh=pl.when(owner == ISTS).then(into - out_of).otherwise(into),
        output_wh=pl.when(owner == ISTS).then(0).otherwise(out_of),
    )
    stand_in = _stand_in(rows.filter(owner=ISTS), regional, days)
    if regional.height:
        stand_in = pl.concat([stand_in, _awaited(rows, stand_in)], how="diagonal_relaxed")
    replaced = (pl.col("owner") == ISTS) & pl.col("date").is_in(stand_in["date"].to_list())
    rows = pl.concat([rows.filter(~replaced), stand_in], how="diagonal_relaxed")
    sums = rows.group_by("date").agg(pl.col("input_wh", "output_wh", "missing").sum())
    served = blocks.group_by("date").agg(served=pl.col("on_grid").count())
    complete = (pl.col("missing") == 0) & (pl.col("served") == BLOCKS_PER_DAY)
    by_day = (
        pl.DataFrame({"date": days}, {"date": pl.Date})
        .join(sums, on="date", how="left")
        .join(served, on="date", how="left")
        .select(
            "date",
            pl.when(complete).then("input_wh"),
            pl.when(complete).then("output_wh"),
            unserved=BLOCKS_PER_DAY - pl.col("served").fill_null(0).cast(pl.Int64),
            regional=pl.col("date").is_in(stand_in["date"].to_list()),
        )
    )
    return Interchange(rows, by_day.sort("date"))


def _stand_in(ties: pl.DataFrame, regional: pl.DataFrame, days: list[date]) -> pl.DataFrame:
    """A regional figure, spread evenly, takes the place of the ties on all its days if they lack any of them."""
    metered = set(ties.group_by("date").agg(pl.col("missing").sum()).filter(missing=0)["date"])
    rows = []
    for first, length, import_wh in regional.sort("date").select("date", "days", "import_wh").iter_rows():
        spread = share(import_wh, {first + n * DAY: 1 for n in range(length)})
        if any(day in days and day not in metered for day in spread):
            rows += [(day, part) for day, part in spread.items() if day in days]
    frame = pl.DataFrame(rows, {"date": pl.Date, "input_wh": pl.Int64}, orient="row")
    return frame.with_columns(point=pl.lit(REGIONAL_POINT), owner=pl.lit(ISTS), output_wh=0, missing=0)


def _awaited(points: pl.DataFrame, stand_in: pl.DataFrame) -> pl.DataFrame:
    """Where the regional account is in use, a day with neither a tie nor a figure has an unknown import, not none."""
    known = pl.concat([points.filter(owner=ISTS).select("date"), stand_in.select("date")])
    bare = points.select("date").unique().join(known, on="date", how="anti").sort("date")
    return bare.with_columns(
        point=pl.lit(REGIONAL_POINT),
        owner=pl.lit(ISTS),
        missing=BLOCKS_PER_DAY,
        gap_block=1,
        gap=pl.lit(f"no figure, and no point on {ISTS}: import regional-energy"),
    )


def totals(days: pl.DataFrame) -> tuple[int | None, int | None]:
    """The input and output of all these days."""
    input_wh, output_wh = days.select(whole("input_wh"), whole("output_wh")).row(0)
    return input_wh, output_wh


def unread_points(points: pl.DataFrame) -> pl.DataFrame:
    """Each point that lacks blocks, and the first of them."""
    unread = points.filter(pl.col("missing") > 0).sort("point", "date", "gap_block")
    first = pl.col("date", "gap_block", "gap").first()
    return unread.group_by("point", maintain_order=True).agg(pl.col("missing").sum(), first)


def meter_gaps(unread: pl.DataFrame, days: pl.DataFrame) -> list[str]:
    gaps = [
        f"point {point} lacks {missing} of its blocks, the first on {day} block {block}: {cause}"
        for point, missing, day, block, cause in unread.iter_rows()
    ]
    bare = days.filter(pl.col("unserved") > 0)["date"]
    if len(bare):
        gaps.append(f"no point on {GRID} is in force for all or part of {len(bare)} days, from {bare[0]} to {bare[-1]}")
    return gaps
