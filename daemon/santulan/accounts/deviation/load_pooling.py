"""Loads who is billed for each pooling station, and the figures of the station's generators."""

from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from santulan.accounts.deviation.load_prices import pack_values, with_prices
from santulan.accounts.engine.account import Frames
from santulan.accounts.metering.load import final_schedules, metered_day
from santulan.blocks import BLOCKS_PER_HOUR
from santulan.calc.deviation.pooling import RATE_WEIGHT_KEY
from santulan.calc.metering.entities import entity_ends
from santulan.calc.metering.master import Master, by_block, on_day, succession
from santulan.kinds.classes import PARTY_CLASSES, POOLED_GENERATOR
from santulan.kinds.model import Kind
from santulan.kinds.pooling import POOLED_GENERATORS, POOLING_STATIONS
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import inputs, runs
from santulan.store.database import Connection
from santulan.store.runs import Run
from santulan.units import divide, wide

_RATE = "reference_rate_millipaise"
_CHARGE = {"entity": pl.String, "date": pl.Date, "block": pl.Int16, "total_paise": pl.Int64}
_WH_PER_KW_BLOCK = 1000 // BLOCKS_PER_HOUR


def _dated(connection: Connection, kind: Kind) -> pl.DataFrame:
    return succession(inputs.current(connection, kind), kind.key[0])


def load_agencies(connection: Connection, days: Sequence[date]) -> pl.DataFrame:
    """The `agency` that is billed for each `entity` and `date`. Any other entity is billed itself."""
    stations = _dated(connection, POOLING_STATIONS)
    return pl.concat(on_day(stations, day).select("agency", entity="station", date=day) for day in days)


def _generator_blocks(connection: Connection, generators: pl.DataFrame, day: date) -> pl.DataFrame:
    """A row for each block of these generators. `declared_wh` is the available capacity in a generator's schedule."""
    declared = final_schedules(connection, day).select(
        "block", "schedule_wh", generator="entity", declared_wh="capacity_wh"
    )
    columns = "station", "generator", "point", "first_block", "last_block"
    rows = by_block(generators.select(*columns, date=day, installed_wh=pl.col("capacity_kw") * _WH_PER_KW_BLOCK))
    rows = rows.join(declared, on=["generator", "block"], how="left", maintain_order="left")
    return rows.with_columns(capacity_wh=pl.col("declared_wh").fill_null(pl.col("installed_wh")))


def with_pooled_inputs(
    connection: Connection, blocks: pl.DataFrame, prices: pl.DataFrame, day: date, book: RuleBook
) -> pl.DataFrame:
    """Give a station that has no available capacity or reference rate of its own those of its generators.

    The capacity is their sum. The rate is their weighted average, where the pack names a weight: `pooled_rate` marks
    those blocks. Both are missing unless every generator has the figure.
    """
    generators = on_day(_dated(connection, POOLED_GENERATORS), day)
    if generators.is_empty():
        return blocks.with_columns(pooled_rate=False)
    own_rates = prices.drop_nulls(["entity", _RATE])
    weights = pack_values(blocks.filter(block=1), book, RATE_WEIGHT_KEY, day)
    by_schedule = pl.col("station").is_in([name for name, weight in weights.items() if weight == "schedule"])
    weight = pl.when(by_schedule).then(pl.col("schedule_wh").abs()).otherwise("capacity_wh")
    weight = pl.when(weight.eq_missing(0).all().over("station", "block")).then("installed_wh").otherwise(weight)
    rows = with_prices(_generator_blocks(connection, generators, day).rename({"generator": "entity"}), own_rates)
    rows = rows.with_columns(weight=weight).with_columns(weighted=wide("weight") * wide(_RATE))
    sums = rows.group_by("block", entity="station").agg(
        *(pl.when(pl.col(n).null_count() == 0).then(pl.col(n).sum()) for n in ("declared_wh", "weight", "weighted")),
        has_rates=pl.col(_RATE).count() > 0,
    )
    found = with_prices(blocks.select("date", "entity", "block"), own_rates).join(
        sums, on=["entity", "block"], how="left", maintain_order="left"
    )
    pooled = pl.col("has_rates").fill_null(False) & pl.col(_RATE).is_null() & pl.col("entity").is_in(list(weights))
    found = found.select("declared_wh", pooled=pooled, rate=divide(pl.col("weighted"), wide("weight")).cast(pl.Int64))
    return blocks.with_columns(
        blocks["capacity_wh"].fill_null(found["declared_wh"]),
        found["rate"].zip_with(found["pooled"], blocks[_RATE]).alias(_RATE),
        pooled_rate=found["pooled"],
    )


def load_pooling(site: Site, master: Master, charges: dict[date, pl.DataFrame]) -> Frames:
    """The frames of `calc.deviation.pooling` for some days. `charges` are the blocks of `station_charges`, by day."""
    generator_days = []
    faults: list[str] = []
    with site.database.connection() as connection:
        agencies, generators = load_agencies(connection, list(charges)), _dated(connection, POOLED_GENERATORS)
    for day, stations in charges.items():
        in_force = on_day(generators, day)
        faults += _faults(master, in_force, agencies.filter(date=day), day)
        if stations.height:
            generator_days.append(_with_actuals(site, in_force, day))
    frames = {
        "agencies": agencies,
        "pooling_faults": pl.DataFrame({"fault": list(dict.fromkeys(faults))}, {"fault": pl.String}),
    }
    if generator_days:
        frames |= {"generators": pl.concat(generator_days), "station_charges": pl.concat(charges.values())}
    return frames


def stations_with_generators(site: Site, day: date) -> list[str]:
    with site.database.connection() as connection:
        return on_day(_dated(connection, POOLED_GENERATORS), day)["station"].unique().to_list()


def station_charges(blocks: pl.DataFrame, stations: list[str]) -> pl.DataFrame:
    """The charge of each block of these stations, from a day's priced blocks."""
    return blocks.filter(pl.col("entity").is_in(stations)).select(*_CHARGE)


def stored_station_charges(site: Site, day: Run) -> pl.DataFrame:
    if not (stations := stations_with_generators(site, day.period.first)):
        return pl.DataFrame(schema=_CHARGE)
    with site.database.connection() as connection:
        blocks = runs.frame(connection, day.run_id, runs.INPUT + "blocks", ["entity", "date", "block"])
        charges = runs.frame(connection, day.run_id, runs.RESULT + "blocks", ["total_paise"])
    return station_charges(blocks.hstack(charges), stations)


def _with_actuals(site: Site, generators: pl.DataFrame, day: date) -> pl.DataFrame:
    """A generator's actual energy is the net forward energy of its point."""
    points = metered_day(site, day, ["point", "block", "forward_wh", "reverse_wh"])
    metered = points.select("point", "block", actual_wh=pl.col("forward_wh") - pl.col("reverse_wh"))
    with site.database.connection() as connection:
        rows = _generator_blocks(connection, generators, day)
    rows = rows.join(metered, on=["point", "block"], how="left", maintain_order="left")
    return rows.select("station", "generator", "point", "date", "block", "actual_wh", "capacity_wh", "installed_wh")


def _faults(master: Master, generators: pl.DataFrame, agencies: pl.DataFrame, day: date) -> Iterator[str]:
    """Slips in master data that would give a station a wrong charge, or put its charge on the wrong party."""
    entities = on_day(master.entities, day)
    parties = entities.filter(pl.col("class").is_in(PARTY_CLASSES))
    if parties.is_empty() and generators.is_empty() and agencies.is_empty():
        return
    ends = entity_ends(on_day(master.points, day), ["point"]).collect()
    for entity, point in (
        ends.join(parties, on="entity", how="semi").select("entity", "point").unique().sort(pl.all()).rows()
    ):
        yield (
            f"{entity} is at one end of point {point}, but has no account of its own: give the point NONE at both "
            "ends, and name it in pooled-generators"
        )
    pooled = parties.filter(pl.col("class") == POOLED_GENERATOR)
    for entity in pooled.join(generators, left_on="entity", right_on="generator", how="anti")["entity"].sort():
        yield f"{entity} is a pooled generator with no station on some days: import pooled-generators for them"
    for station in sorted({*generators["station"], *agencies["entity"]} & set(parties["entity"])):
        yield f"{station} is named as a pooling station, but has no account of its own: correct its class or the name"
    charged = agencies.join(entities, on="entity", how="semi")
    for agency in charged.join(entities, left_on="agency", right_on="entity", how="anti")["agency"].unique().sort():
        yield f"{agency} is the agency of a station on days when it is not in force: correct its dates or the station's"
    shared = generators.drop_nulls("point").filter(pl.col("point").is_duplicated())
    for point in shared["point"].unique().sort():
        yield f"point {point} is named for two pooled generators: give each its own point, or a formula point"
