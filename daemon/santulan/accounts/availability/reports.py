"""Table A, from today's data or from a stored run."""

import polars as pl

from santulan.accounts.availability.load import load_blocks
from santulan.blocks import Period
from santulan.calc.availability.blocks import availability
from santulan.calc.availability.table_a import all_blocks, by_station_and_day
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import runs
from santulan.store.runs import Run
from santulan.tables import Table


def _stations(site: Site, period: Period, entity: str | None) -> pl.DataFrame:
    blocks = load_blocks(site, period, entity).filter("station")
    if blocks.is_empty():
        which = f"{entity} is not a station" if entity else "there is no station"
        raise Refusal(f"{which} in {period}: import stations and declarations")
    return availability(blocks, site.rule_book())


def table_a(site: Site, period: Period, entity: str | None = None) -> list[Table]:
    """A table for each station and day."""
    return by_station_and_day(_stations(site, period, entity))


def table_a_rows(site: Site, period: Period, entity: str | None = None) -> Table:
    """The same blocks as one table with `entity` and `date`, for a CSV."""
    return all_blocks(_stations(site, period, entity))


def table_a_of_run(site: Site, run: Run, entity: str | None = None) -> list[Table]:
    """The tables that a run of the energy account rests on. An entity that is not a station has none."""
    with site.database.connection() as connection:
        rows = runs.frame(connection, run.run_id, runs.RESULT + "stations")
    return by_station_and_day(rows if entity is None else rows.filter(entity=entity))
