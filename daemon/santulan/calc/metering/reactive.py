"""Chooses, for each point and day, what its reactive charge rests on: blocks, daily registers, or nothing."""

from datetime import date

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY, DAY
from santulan.calc.metering.master import Master, on_day
from santulan.calc.metering.points import primary

_KEY = ["entity", "point"]


def reactive_inputs(master: Master, flows: pl.DataFrame, registers: pl.DataFrame, day: date) -> dict[str, pl.DataFrame]:
    """Three frames: points charged by block, points charged from registers, and whether each point is `charged`.

    A point that reports reactive energy in some blocks must report it in all: the others stay unpriced.
    `charged` is null where the point has no nominal voltage, and so is not expected to report any.
    """
    packs = on_day(master.entities, day).select("entity", "rules", date=day)
    reported = pl.col("drawn_varh").is_not_null() | pl.col("injected_varh").is_not_null()
    pairs = (
        flows.with_columns(by_block=reported & pl.col("nominal_v").is_not_null())
        .group_by("pair", maintain_order=True)
        .agg(pl.col(*_KEY, "inward", "nominal_v").first(), pl.col("by_block").any())
        .join(packs, on="entity", how="left", maintain_order="left")
    )
    in_force = pl.col("rules").is_not_null()
    blocks = flows.hstack(pairs.select("rules", "date", charged=pl.col("by_block") & in_force)[flows["pair"]])
    others = pairs.filter(in_force, ~pl.col("by_block"))
    sign = pl.when("inward").then(1).otherwise(-1)
    daily = others.join(_register_flows(master, flows, registers, day), on="point").select(
        *_KEY, "rules", "date", high_drawn_varh=pl.col("high") * sign, low_drawn_varh=pl.col("low") * sign
    )
    known = pl.col("by_block") | pl.col("point").is_in(daily["point"].to_list())
    charged = pl.when(known | pl.col("nominal_v").is_not_null()).then(known)
    return {
        "reactive": blocks.drop("meter_id", "inward", "pair").filter("charged").drop("charged"),
        "reactive_days": daily.sort(_KEY),
        "reactive_points": pairs.filter(in_force).select(*_KEY, "date", charged=charged),
    }


def _register_flows(master: Master, flows: pl.DataFrame, registers: pl.DataFrame, day: date) -> pl.DataFrame:
    """Net forward VArh above and below the voltage band, from the meter that served the point most.

    It is missing if either midnight's register is, or if the meter or its ratios changed during the day.
    """
    registers = registers.filter(pl.any_horizontal(pl.col("^reactive_.*$").is_not_null()))
    if registers.is_empty():
        return pl.DataFrame(schema={"point": pl.String, "high": pl.Int64, "low": pl.Int64})
    uses = flows.group_by("point", "meter_id").len()
    meters = on_day(master.meters, day).join(uses, on=["point", "meter_id"]).join(registers, on="meter", how="semi")
    for suffix, midnight in (("_open", day), ("_close", day + DAY)):
        read = registers.filter(date=midnight).select("meter", pl.col("^reactive_.*$").name.suffix(suffix))
        meters = meters.join(read, on="meter", how="left")
    all_day = (pl.col("first_block") == 1) & (pl.col("last_block") == BLOCKS_PER_DAY)

    def moved(band: str) -> pl.Expr:
        step = pl.col(f"reactive_{band}_millivarh_close") - pl.col(f"reactive_{band}_millivarh_open")
        return pl.when(all_day).then(primary(step * pl.col("polarity")).cast(pl.Int64, strict=False)).alias(band)

    chosen = meters.sort("len", "meter", descending=[True, False]).unique("point", keep="first")
    return chosen.select("point", moved("high"), moved("low"))
