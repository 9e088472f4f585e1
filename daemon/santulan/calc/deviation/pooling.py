"""Bills each pooling station to its coordinating agency, and shares the station's charge among its generators.

It reads these frames. Those about generators are absent where no station has any.
- `days`: each entity's day, as `settle_day` gives it.
- `agencies`: entity, date and agency.
- `station_charges`: entity, date, block and total_paise.
- `generators`: station, generator, point, date, block, actual_wh, capacity_wh (available) and installed_wh.
- `pooling_faults`: a `fault` for each slip in master data.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from santulan.calc.deviation.week import entity_weeks
from santulan.rules.book import RuleBook
from santulan.tables import Table
from santulan.units import decimals, wide

RATE_WEIGHT_KEY = "pooling.reference_rate_by"
AGENCIES, GENERATOR_SHARES = "agencies", "generator-shares"
# The block number under which a day's charges that belong to no one block are shared.
WHOLE_DAY = 0
# Generators whose energy is this far from their station's get a caution. Losses within a station are far smaller.
_BALANCE_PERCENT = 10
_DAY = ["station", "date"]
_BLOCK = [*_DAY, "block"]
_SIGN = "Rupees are positive when the entity receives."


@dataclass(frozen=True)
class Pooled:
    """`billed_days` are the entities' days, with the party that is billed as their `entity`."""

    billed_days: pl.DataFrame
    tables: Sequence[Table] = ()
    gaps: Sequence[str] = ()
    frames: Mapping[str, pl.DataFrame] = field(default_factory=dict)


def record_pooled_rates(blocks: pl.DataFrame, book: RuleBook) -> None:
    """Count as used the rule by which loading averaged the rates of a station's generators."""
    if "pooled_rate" in blocks:
        for pack, day, station in blocks.filter("pooled_rate").select("rules", "date", "entity").unique().rows():
            book.get(pack, RATE_WEIGHT_KEY, day, station)


def by_billed_party(rows: pl.DataFrame, agencies: pl.DataFrame | None) -> pl.DataFrame:
    """Put the agency in place of the `entity` on each row of a pooling station."""
    if agencies is None or agencies.is_empty():
        return rows
    billed = rows.join(agencies, on=["entity", "date"], how="left", maintain_order="left")
    return billed.with_columns(entity=pl.coalesce("agency", "entity")).drop("agency")


def settle_pooling(inputs: Mapping[str, pl.DataFrame], book: RuleBook) -> Pooled:
    days, agencies = inputs["days"], inputs.get("agencies")
    if agencies is None:
        return Pooled(days)
    tables, gaps, frames = [_agencies_table(days, agencies)], inputs["pooling_faults"]["fault"].to_list(), {}
    if "generators" in inputs:
        shares = share_charges(days, inputs["station_charges"], inputs["generators"], book)
        shares = shares.join(agencies.rename({"entity": "station"}), on=_DAY, how="left", maintain_order="left")
        tables.append(_shares_table(shares, list(_unbalanced(days, inputs["generators"]))))
        gaps += _unshared(shares)
        frames[GENERATOR_SHARES] = shares
    return Pooled(by_billed_party(days, agencies), tables, gaps, frames)


def share_charges(days: pl.DataFrame, charges: pl.DataFrame, generators: pl.DataFrame, book: RuleBook) -> pl.DataFrame:
    """Each generator's `share_paise` of each block's `charge_paise`, with the `weight_wh` and what it is `shared_by`.

    Net drawal counts as no energy. A block in which no generator has energy is shared by available capacity, or else by
    installed capacity. The paise left after rounding down go to the largest remainders, and on a tie by name.
    """
    stations = days.rename({"entity": "station"}).join(generators, on=_DAY, how="semi")
    bases = [book.value(pack, "pooling.share_by", day, name) for name, day, pack in stations[*_DAY, "rules"].rows()]
    stations = stations.with_columns(basis=pl.Series(bases, dtype=pl.String))
    blocks = charges.select("date", "block", station="entity", charge_paise="total_paise")
    rows = generators.with_columns(injected_wh=pl.col("actual_wh").clip(lower_bound=0))
    rows = pl.concat([rows.join(blocks, on=_BLOCK), _whole_days(stations, blocks, rows)], how="diagonal_relaxed")
    injected, capacity = pl.col("injected_wh"), pl.col("capacity_wh")
    by_actual = (pl.col("basis") == "actual") & injected.ne_missing(0).any().over(_BLOCK)
    by_capacity = (capacity > 0).any().over(_BLOCK)
    rows = rows.join(stations.select(*_DAY, "basis"), on=_DAY).with_columns(
        weight_wh=pl.when(by_actual).then(injected).when(by_capacity).then(capacity).otherwise("installed_wh"),
        shared_by=pl.when(by_actual).then(pl.lit("actual energy")).otherwise(pl.lit("capacity")),
    )
    return _largest_remainders(rows).select(
        *_BLOCK, "generator", "point", "actual_wh", "shared_by", "weight_wh", "charge_paise", "share_paise"
    )


def _whole_days(stations: pl.DataFrame, blocks: pl.DataFrame, generators: pl.DataFrame) -> pl.DataFrame:
    """Rows for the daily and reactive charges, which are shared by the figures of the whole day."""
    of_blocks = blocks.group_by(_DAY).agg(pl.col("charge_paise").sum())
    rest = pl.col("total_paise") + pl.col("reactive_paise").fill_null(0) - pl.col("charge_paise")
    charges = stations.join(of_blocks, on=_DAY).select(*_DAY, charge_paise=rest).filter(pl.col("charge_paise") != 0)
    weights = (pl.col(name) for name in ("injected_wh", "capacity_wh", "installed_wh"))
    sums = generators.group_by(*_DAY, "generator", "point").agg(
        pl.when(w.null_count() == 0).then(w.sum()) for w in weights
    )
    return sums.join(charges, on=_DAY).with_columns(block=pl.lit(WHOLE_DAY, pl.Int16))


def _largest_remainders(rows: pl.DataFrame) -> pl.DataFrame:
    """A share is missing if the charge is, or if there is a charge and any generator's weight is missing."""
    charge, weight = pl.col("charge_paise"), pl.col("weight_wh")
    whole = pl.when(weight.null_count().over(_BLOCK) == 0).then(wide(weight.sum().over(_BLOCK)))
    exact = wide(charge.abs()) * wide(weight)
    left = charge.abs() - pl.col("floor").sum().over(_BLOCK)
    size = pl.col("floor") + (pl.int_range(pl.len()).over(_BLOCK) < left).cast(pl.Int64)
    return (
        rows.with_columns(floor=(exact // whole).cast(pl.Int64), remainder=(exact % whole).cast(pl.Int64))
        .sort(*_BLOCK, -pl.col("remainder"), "generator")
        .with_columns(share_paise=pl.when(charge == 0).then(0).otherwise(size * charge.sign()))
        .sort(*_BLOCK, "generator")
    )


def _unshared(shares: pl.DataFrame) -> Iterator[str]:
    lacking = shares.filter(pl.col("weight_wh").is_null(), pl.col("charge_paise") != 0)
    by_day = lacking.group_by("generator", "point", *_DAY, maintain_order=True).agg("block")
    for generator, point, station, day, blocks in by_day.rows():
        first = min((block for block in blocks if block != WHOLE_DAY), default=None)
        where = (
            f" in {len(set(blocks) - {WHOLE_DAY})} charged blocks, from block {first}" if first else " in some blocks"
        )
        cause = f"point {point} has no reading{where}" if point else "it has no point in pooled-generators"
        yield f"{generator} {day}: {cause}, so the charge of {station} cannot be shared by actual energy"


def _unbalanced(days: pl.DataFrame, generators: pl.DataFrame) -> Iterator[str]:
    """A reversed point, a wrong ratio or a generator that was left out moves the shares, but not the station's bill."""
    actual = pl.col("actual_wh")
    sums = generators.group_by(_DAY).agg(generators_wh=pl.when(actual.null_count() == 0).then(actual.sum()))
    both = sums.drop_nulls().join(days.filter(unpriced_blocks=0), left_on=_DAY, right_on=["entity", "date"])
    weeks = both.group_by("station").agg(pl.col("generators_wh", "actual_wh").sum())
    apart = weeks.filter((pl.col("generators_wh") - actual).abs() * 100 > actual.abs() * _BALANCE_PERCENT)
    for station in apart["station"].sort():
        yield (
            f"The energy of the generators of {station} is more than {_BALANCE_PERCENT}% away from the station's own: "
            "check their meters, and that none is left out."
        )


def _agencies_table(days: pl.DataFrame, agencies: pl.DataFrame) -> Table:
    """A row for each station of each agency."""
    billed = days.join(agencies, on=["entity", "date"])
    weeks = [
        entity_weeks(rows).with_columns(agency=pl.lit(name, pl.String)) for (name,), rows in billed.group_by("agency")
    ]
    rows = pl.concat(weeks) if weeks else entity_weeks(billed).with_columns(agency=pl.lit(None, pl.String))
    amounts = {f"{name}_rs": decimals(f"{name}_paise", 2) for name in ("payable", "receivable", "reactive", "total")}
    rows = rows.sort("agency", "entity").select(entity="agency", pooling_station="entity", **amounts)
    notes = [f"These stations are billed to their agency, and not to themselves. {_SIGN}"]
    return Table(AGENCIES, "Billed to coordinating agencies", rows, {"entity": "Agency"}, list(amounts), notes=notes)


def _shares_table(shares: pl.DataFrame, cautions: list[str]) -> Table:
    """A row for each generator. A sum is missing if any part of it is."""
    in_blocks = pl.col("actual_wh").filter(pl.col("block") != WHOLE_DAY)
    sums = shares.group_by("station", "generator", "agency").agg(
        pl.when(part.null_count() == 0).then(part.sum())
        for part in (in_blocks, pl.col("charge_paise"), pl.col("share_paise"))
    )
    rows = sums.sort("station", "generator", "agency").select(
        entity="generator",
        pooling_station="station",
        agency="agency",
        actual_mwh=decimals("actual_wh", 6),
        station_rs=decimals("charge_paise", 2),
        share_rs=decimals("share_paise", 2),
    )
    headings = {"entity": "Generator", "station_rs": "The station's charge Rs", "share_rs": "Generator's share Rs"}
    notes = [f"Each block's charge is shared on its own. The fund does not bill these shares. {_SIGN}", *cautions]
    return Table(
        GENERATOR_SHARES, "Generators' shares of pooling stations' charges", rows, headings, ["share_rs"], notes=notes
    )


def block_shares_table(shares: pl.DataFrame) -> Table:
    """The calculation behind each share, for the blocks that have a charge."""
    rows = shares.filter(pl.col("charge_paise").ne_missing(0)).select(
        entity="generator",
        pooling_station="station",
        agency="agency",
        date="date",
        block=pl.when(pl.col("block") != WHOLE_DAY).then("block"),
        shared_by="shared_by",
        weight_mwh=decimals("weight_wh", 6),
        station_rs=decimals("charge_paise", 2),
        share_rs=decimals("share_paise", 2),
    )
    headings = {"entity": "Generator", "station_rs": "The station's charge Rs", "share_rs": "Generator's share Rs"}
    notes = [f"A row with no block is the day's other charges: sign change, daily limit and reactive. {_SIGN}"]
    return Table("generator-blocks", "Generators' shares, block by block", rows, headings, ["share_rs"], notes=notes)
