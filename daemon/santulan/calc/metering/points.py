"""A day's energy at each point: ratios and polarity, the choice of meter, and formula points."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY, BLOCKS_PER_HOUR
from santulan.calc.metering import formula
from santulan.calc.metering.master import Master, by_block, on_day
from santulan.kinds.master import LOSS_PLACES, RATIO_PLACES
from santulan.kinds.model import MAX_BLOCK_MWH
from santulan.units import divide, nearest, wide

MAX_BLOCK_WH = MAX_BLOCK_MWH * 10**6
FLOWS = ("forward_wh", "reverse_wh", "forward_varh", "reverse_varh")
# `quality` is the role of the meter used, or how else the value arose. It is null where energy is missing.
QUALITY = pl.Enum(["main", "formula", "check", "standby", "corrected", "approved"])
COLUMNS = (
    *("point", "block", "from_party", "to_party", "nominal_v", *FLOWS, "voltage_v", "reference_millihz"),
    *("meter_id", "quality", "gap"),
)
_WHOLE = 100 * 10**LOSS_PLACES


def primary(secondary_milli: pl.Expr) -> pl.Expr:
    """Convert thousandths of a meter's unit to whole units on the primary side, rounding once."""
    return divide(wide(secondary_milli) * wide("ct_ratio_e7") * wide("pt_ratio_e7"), 10 ** (2 * RATIO_PLACES + 3))


def meter_blocks(master: Master, readings: pl.DataFrame, day: date, margin_percent: Decimal) -> pl.DataFrame:
    """Convert readings to primary energy in their points' direction. `held` says why one may not be billed."""
    return _judge_readings(master, readings, day, margin_percent).drop("place").collect()


def _place_readings(master: Master, day: date) -> pl.DataFrame:
    """List the points in force. `place` plus a block is a row's number, which is faster to join on than a name."""
    return on_day(master.points, day).with_columns(place=pl.int_range(pl.len(), dtype=pl.Int32) * BLOCKS_PER_DAY)


def _judge_readings(master: Master, readings: pl.DataFrame, day: date, margin_percent: Decimal) -> pl.LazyFrame:
    points = _place_readings(master, day).select(
        "point", "place", "capacity_kw", since="first_block", until="last_block"
    )
    meters = (
        on_day(master.meters, day)
        .join(points, on="point")
        .select(
            *("meter_id", "point", "role", "ct_ratio_e7", "pt_ratio_e7", "polarity", "loss_percent_e4"),
            *("frequency_reference", "place"),
            first_block=pl.max_horizontal("first_block", "since"),
            last_block=pl.min_horizontal("last_block", "until"),
            limit_wh=pl.col("capacity_kw") * nearest((100 + margin_percent) * 100) // (10 * BLOCKS_PER_HOUR),
        )
    )
    reversed_ = pl.col("polarity") < 0

    def flow(this: str, other: str, unit: str) -> pl.Expr:
        own = pl.when(reversed_).then(f"{other}_milli{unit}").otherwise(f"{this}_milli{unit}")
        return primary(own).clip(upper_bound=MAX_BLOCK_WH + 1).cast(pl.Int64).alias(f"{this}_{unit}")

    directions = ("forward", "reverse"), ("reverse", "forward")
    unreviewed = pl.col("approved").is_null()
    doubt = pl.col("doubt") if "doubt" in readings.columns else pl.lit(None, pl.String)
    held = (
        pl.when(~pl.col("approved"))
        .then(pl.lit("rejected by an operator"))
        .when(pl.max_horizontal(FLOWS) > MAX_BLOCK_WH)
        .then(pl.lit("impossibly large: check the ratios"))
        .when(unreviewed & doubt.is_not_null())
        .then(doubt)
        .when(unreviewed & pl.col("estimated"))
        .then(pl.lit("an estimate awaiting approval"))
        .when(unreviewed & (pl.max_horizontal("forward_wh", "reverse_wh") > pl.col("limit_wh")))
        .then(pl.lit("beyond the point's capacity, awaiting approval"))
    )
    return (
        readings.lazy()
        .join(meters.lazy(), on="meter_id")
        .filter(pl.col("block").is_between(pl.col("first_block"), pl.col("last_block")))
        .with_columns(flow(*direction, unit) for unit in ("wh", "varh") for direction in directions)
        .with_columns(held=held, doubt=pl.when(held == doubt).then(doubt))
    )


def referred_to_point(blocks: pl.DataFrame) -> pl.DataFrame:
    """Correct for the line between a meter and its point.

    With a positive loss the meter is at the `to` end, where forward energy arrives smaller and reverse energy
    leaves larger. With a negative one it is at the `from` end.
    """
    loss = pl.col("loss_percent_e4").fill_null(0)
    if not blocks["loss_percent_e4"].count():
        return blocks

    def corrected(column: str, downstream: pl.Expr) -> pl.Expr:
        kept = _WHOLE - loss.abs()
        grossed, netted = divide(pl.col(column) * _WHOLE, kept), divide(pl.col(column) * kept, _WHOLE)
        return pl.when(downstream).then(grossed).otherwise(netted).alias(column)

    return blocks.with_columns(corrected("forward_wh", loss > 0), corrected("reverse_wh", loss < 0))


def metered_points(
    master: Master, readings: pl.DataFrame, day: date, order: Sequence[str], margin_percent: Decimal
) -> pl.DataFrame:
    """Give each point and block the energy of the first meter in `order` that has a billable reading."""
    place = pl.col("place") + pl.col("block")
    quality = pl.when("corrected").then(pl.lit("corrected")).when("approved").then(pl.lit("approved")).otherwise("role")
    blocks = (
        _judge_readings(master, readings, day, margin_percent)
        .filter(pl.col("role").is_in(order))
        .select(
            *(place, "role", "held", "loss_percent_e4", "frequency_reference", *FLOWS, "voltage_v", "meter_id"),
            reference_millihz="frequency_millihz",
            quality=quality.cast(QUALITY),
        )
        .collect()
    )
    billable = blocks.filter(pl.col("held").is_null())
    chosen = billable.filter(role=order[0])
    for role in order[1:]:
        if (offered := billable.filter(role=role)).height:
            chosen = pl.concat([chosen, offered.join(chosen, on="place", how="anti")])
    held = blocks.filter(pl.col("held").is_not_null()).group_by("place").agg(gap=pl.col("held").min())
    parts = [referred_to_point(chosen).select("place", *FLOWS, "voltage_v", "meter_id", "quality", "reference_millihz")]
    if on_day(master.meters, day)["frequency_reference"].any():
        references = billable.filter("frequency_reference").group_by("place").agg(pl.col("reference_millihz").min())
        parts = [parts[0].drop("reference_millihz"), references]
    rows = _place_readings(master, day).select("point", "from_party", "to_party", "nominal_v", "place", "^.*_block$")
    points = by_block(rows).with_columns(place)
    for part in (*parts, held):
        points = points.hstack(_at_places(part, points["place"], rows.height * BLOCKS_PER_DAY))
    return points.with_columns(
        gap=pl.when(pl.col("quality").is_null()).then(pl.col("gap").fill_null("no reading"))
    ).select(COLUMNS)


def _at_places(part: pl.DataFrame, places: pl.Series, last_place: int) -> pl.DataFrame:
    """Give the row of `part` for each place, or a row of nulls. This does what a join does, several times as fast."""
    row_at = pl.repeat(None, last_place + 1, dtype=pl.UInt32, eager=True)
    row_at.scatter(part["place"], pl.int_range(part.height, dtype=pl.UInt32, eager=True))
    return part.select(pl.exclude("place").gather(row_at.gather(places)))


def with_formulae(master: Master, points: pl.DataFrame, day: date) -> pl.DataFrame:
    """Work out the formula points from the net energy of the others."""
    rows = on_day(master.points, day).filter(pl.col("formula").is_not_null())
    if rows.is_empty():
        return points
    parsed = {text: formula.parse(text) for text in rows["formula"].unique()}
    operands = {name for each in parsed.values() for name in each.points}
    known = points.filter(pl.col("point").is_in(operands)).select(
        "block", "point", net_wh=pl.col("forward_wh") - pl.col("reverse_wh")
    )
    nets = {block: dict(part.select("point", "net_wh").iter_rows()) for (block,), part in known.group_by("block")}
    results = []
    orders: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for (block,), part in by_block(rows.select("point", "formula", "first_block", "last_block")).group_by("block"):
        texts = tuple(part.select("point", "formula").iter_rows())
        formulae = {point: parsed[text] for point, text in texts}
        if texts not in orders:
            orders[texts] = formula.order(formulae, operands)
        values: dict[str, int | None] = dict.fromkeys(operands) | nets.get(block, {})
        for point in orders[texts]:
            values[point], gap = _evaluate(formulae[point], values)
            results.append((point, block, values[point], gap))
    schema = {"point": pl.String, "block": pl.Int16, "net_wh": pl.Int64, "gap": pl.String}
    calculated = pl.DataFrame(results, schema=schema, orient="row")
    key, net = ["point", "block"], pl.col("net_wh")
    calculated = calculated.join(points.select(*key, "from_party", "to_party", "nominal_v"), on=key).with_columns(
        forward_wh=net.clip(lower_bound=0),
        reverse_wh=(-net).clip(lower_bound=0),
        quality=pl.when(net.is_not_null()).then(pl.lit("formula", QUALITY)),
    )
    return (
        pl.concat([points.join(calculated, on=key, how="anti"), calculated], how="diagonal").select(COLUMNS).sort(key)
    )


def _evaluate(parsed: formula.Formula, values: dict[str, int | None]) -> tuple[int | None, str | None]:
    try:
        value = formula.evaluate(parsed, values)
    except formula.DivisionByZero:
        return None, "division by zero in its formula"
    if value is None:
        return None, f"its formula lacks {min(name for name in parsed.points if values[name] is None)}"
    return (value, None) if abs(value) <= MAX_BLOCK_WH else (None, "its formula gives an impossibly large value")
