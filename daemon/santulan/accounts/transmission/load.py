"""Each day's summed flows, kept so that the monthly accounts read a metered day once between them."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import polars as pl

from santulan.accounts.engine.account import NotApplicable
from santulan.accounts.engine.freshness import fingerprint_of, is_fresh
from santulan.accounts.metering.load import METERED, metered_day
from santulan.blocks import DAY, Period
from santulan.calc.metering.master import on_day, succession
from santulan.calc.transmission import flows
from santulan.calc.transmission.interchange import Interchange, interchange
from santulan.kinds.inputs import READINGS
from santulan.kinds.master import BUYERS, ENTITIES, GRID, POINTS
from santulan.kinds.transmission import REGIONAL_ENERGY
from santulan.rules.classes import with_base_classes
from santulan.site import Site
from santulan.store import changes, inputs, transmission
from santulan.store.database import Connection
from santulan.store.findings import Mark

FLOWS = (*METERED, ENTITIES.name)
# A regional figure is filed under its first day, and runs for up to a week.
REGIONAL_REACH = 6 * DAY
# The database reads one day while another is summed.
_DAYS_AT_ONCE = 3


def sum_flows(site: Site, days: Sequence[date], *names: str) -> list[pl.DataFrame]:
    """The named frames of `transmission.flows` over these days. Only a day that has changed is summed again."""
    settings = site.settings
    fingerprint = fingerprint_of(settings.metering, settings.validation.capacity_margin_percent)
    with site.database.snapshot() as connection:
        watermark = changes.watermark(connection)
        kept = transmission.flow_marks(connection, days, fingerprint)
        changed = changes.changed_ranges(connection, min(kept.values(), default=watermark))
        entities = _entities(connection)

    def sum_day(day: date) -> None:
        if day not in kept or not is_fresh(Mark(kept[day], fingerprint), fingerprint, changed, FLOWS, (day, day)):
            frames = flows.day_flows(metered_day(site, day, flows.METERED_COLUMNS), on_day(entities, day), day)
            with site.database.transaction() as connection:
                transmission.save_flows(connection, day, watermark, fingerprint, frames)

    with ThreadPoolExecutor(_DAYS_AT_ONCE) as threads:
        list(threads.map(sum_day, days))
    with site.database.snapshot() as connection:
        return [pl.concat(transmission.flow_frames(connection, days, name), rechunk=True) for name in names]


def _entities(connection: Connection) -> pl.DataFrame:
    return succession(inputs.current(connection, ENTITIES), "entity")


def _during(rows: pl.DataFrame, period: Period) -> pl.DataFrame:
    start, end = pl.col("valid_from").dt.epoch("s"), pl.col("valid_to").dt.epoch("s")
    return rows.filter(
        (start < int(period.end.timestamp())).fill_null(True), (end > int(period.start.timestamp())).fill_null(True)
    )


def entities_in(site: Site, period: Period) -> pl.DataFrame:
    """Each entity that is in force at some time in the period, as it last stood in it."""
    with site.database.connection() as connection:
        rows = _during(_entities(connection), period)
    last = rows.unique("entity", keep="last", maintain_order=True).select("entity", "class", "rules")
    return with_base_classes(last, site.rule_book())


def require_buyers(site: Site, period: Period) -> None:
    if not entities_in(site, period)["class"].is_in(BUYERS).any():
        raise NotApplicable(f"no buyer is in force in {period}: import entities, points and meters")


def require_grid(site: Site, period: Period) -> None:
    with site.database.connection() as connection:
        points = _during(succession(inputs.current(connection, POINTS), "point"), period)
    if GRID not in (*points["from_party"], *points["to_party"]):
        raise NotApplicable(f"no point on {GRID} is in force in {period}: import points and meters")


def months_with_readings(site: Site) -> set[Period]:
    with site.database.connection() as connection:
        return {Period.of("month", t.first_day) for t in changes.changed_ranges(connection) if t.kind == READINGS.name}


def load_interchange(site: Site, days: list[date]) -> tuple[Interchange, pl.DataFrame]:
    """What entered and left the grid on these days, and the system's blocks."""
    points, blocks = sum_flows(site, days, flows.POINTS, flows.BLOCKS)
    with site.database.connection() as connection:
        # Earlier figures too: they show that the site relies on the regional account.
        regional = inputs.current(connection, REGIONAL_ENERGY, last=days[-1])
    return interchange(points, blocks, regional, days), blocks


def regional_dependency_window(month: Period) -> tuple[date, date]:
    return month.first - REGIONAL_REACH, month.last
