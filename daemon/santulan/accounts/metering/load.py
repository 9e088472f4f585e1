"""Loads master data, and each day's metered energy, working out again only what has changed."""

from dataclasses import replace
from datetime import date

import polars as pl

from santulan.accounts.engine.freshness import fingerprint_of, is_fresh
from santulan.calc.metering.master import Master, on_day, succession
from santulan.calc.metering.points import metered_points, with_formulae
from santulan.kinds.inputs import READINGS, SCHEDULES
from santulan.kinds.master import ENTITIES, METERS, POINTS
from santulan.site import Site
from santulan.store import changes, derived, inputs, readings
from santulan.store.database import Connection

_BY_METER = (READINGS.name, readings.DECISIONS)
# The kinds that metered energy depends on.
METERED = (POINTS.name, METERS.name, *_BY_METER)
# Points are metered this many at a time, which bounds memory in a very large state. Each lot may scan the whole day.
POINTS_AT_ONCE = 20_000


def load_master(connection: Connection, as_of: int | None = None) -> Master:
    entities, points, meters = (
        succession(inputs.current(connection, kind, as_of=as_of), kind.key[0]) for kind in (ENTITIES, POINTS, METERS)
    )
    return Master(entities, points, meters.join(readings.meter_ids(connection), on="meter", maintain_order="left"))


def final_schedules(connection: Connection, day: date) -> pl.DataFrame:
    """Each block's highest revision."""
    rows = inputs.current(connection, SCHEDULES, day, day).drop("change_id")
    return rows if rows["revision"].n_unique() <= 1 else rows.sort("revision").unique(["entity", "block"], keep="last")


def metered_day(site: Site, day: date, columns: list[str] | None = None) -> pl.DataFrame:
    """A row for every point and block of the day, in that order, with the columns of `metering.points.COLUMNS`."""
    settings = site.settings
    fingerprint = fingerprint_of(settings.metering.substitution, settings.validation.capacity_margin_percent)
    with site.database.snapshot() as connection:
        watermark = changes.watermark(connection)
        kept = derived.metered_day(connection, day)
        meters: set[str] | None = None
        if kept and is_fresh(kept, fingerprint):
            meters = changed_meters(changes.between(connection, METERED, day, day, kept.watermark))
            if meters == set():
                return kept.frame(columns)
        master = load_master(connection)
        if kept and meters:
            names = master.meters.filter(pl.col("meter").is_in(meters))["point"].unique().to_list()
            points = _replace_points(kept.frame(), _meter(site, connection, master, day, names))
        else:
            points = _meter_all(site, connection, master, day)
    points = with_formulae(master, points, day)
    with site.database.transaction() as connection:
        derived.save_metered_day(connection, day, watermark, fingerprint, points)
    return points.select(columns) if columns else points


def metered_alone(site: Site, connection: Connection, master: Master, day: date, names: list[str]) -> pl.DataFrame:
    """As `metered_day`, for some points that include their formulae's operands. Nothing is kept."""
    return with_formulae(_only_points(master, names), _meter(site, connection, master, day, names), day)


def changed_meters(since: list[changes.Change]) -> set[str] | None:
    """The meters whose readings have changed, or None if more than that has."""
    if any(change.subjects is None or change.kind not in _BY_METER for change in since):
        return None
    return {meter for change in since for meter in change.subjects or ()}


def _only_points(master: Master, names: list[str]) -> Master:
    return replace(master, points=master.points.filter(pl.col("point").is_in(names)))


def _replace_points(points: pl.DataFrame, fresh: pl.DataFrame) -> pl.DataFrame:
    return points.filter(~pl.col("point").is_in(fresh["point"].unique().implode())).merge_sorted(fresh, "point")


def _meter_all(site: Site, connection: Connection, master: Master, day: date) -> pl.DataFrame:
    names = master.points["point"].unique(maintain_order=True).to_list()
    starts = range(0, len(names) or 1, POINTS_AT_ONCE)
    return pl.concat(_meter(site, connection, master, day, names[at : at + POINTS_AT_ONCE]) for at in starts)


def _meter(site: Site, connection: Connection, master: Master, day: date, names: list[str]) -> pl.DataFrame:
    """A point's other meters are read only if its first one leaves a gap, which spares half the readings."""
    order, margin = site.settings.metering.substitution, site.settings.validation.capacity_margin_percent

    def metered(points: list[str], rows: pl.DataFrame) -> pl.DataFrame:
        return metered_points(_only_points(master, points), rows, day, order, margin)

    def meter_ids(points: list[str], *conditions: pl.Expr) -> set[int]:
        return set(master.meters.filter(pl.col("point").is_in(points), *conditions)["meter_id"])

    first = meter_ids(names, (pl.col("role") == order[0]) | pl.col("frequency_reference"))
    rows = readings.day_readings(connection, day, first)
    points = metered(names, rows)
    # A meter that was read for its frequency, or for a role that it has at another time, must not jump the order.
    lesser = on_day(master.meters, day).filter(pl.col("role") != order[0])["meter_id"].implode()
    short = points.filter(pl.col("gap").is_not_null() | pl.col("meter_id").is_in(lesser))["point"].unique().to_list()
    if others := meter_ids(short) - first:
        return _replace_points(
            points, metered(short, pl.concat([rows, readings.day_readings(connection, day, others)]))
        )
    return points
