"""Finds the site's transmission pack, and the stored tariff and open-access files that are in force."""

from collections.abc import Callable, Iterator
from datetime import date
from typing import TypeVar

import polars as pl

from santulan.accounts.engine.account import Frames, NotApplicable
from santulan.blocks import DAY, ZONE_NAME, Period
from santulan.calc.metering.master import succession
from santulan.calc.transmission.fields import Filed
from santulan.kinds.model import Kind
from santulan.site import Site
from santulan.store import inputs

File = TypeVar("File", bound=Filed)
NO_PACK = "the site has no transmission pack: set transmission_rules under [site] in santulan.toml, such as merc-2016"
_IN_FORCE = {"first": pl.Date, "last": pl.Date, "document": pl.String}


def pack_frame(pack: str | None) -> pl.DataFrame:
    return pl.DataFrame({"pack": [pack]}, {"pack": pl.String})


def stored_pack(frames: Frames) -> str:
    return str(frames["pack"]["pack"][0])


def site_pack(site: Site) -> str:
    if site.settings.site.transmission_rules is None:
        raise NotApplicable(NO_PACK)
    return site.settings.site.transmission_rules


def files_in_force(site: Site, kind: Kind, model: type[File], first: date, last: date) -> pl.DataFrame:
    """Each file with its days between these two. It runs to its own `to`, or until a later one takes over."""
    with site.database.connection() as connection:
        stored = inputs.current(connection, kind)
    if stored.is_empty():
        return pl.DataFrame(schema=_IN_FORCE)
    stored = stored.filter(pl.col("document").str.json_path_match("$.withdrawn").is_null())  # Defaults are not stored.
    series = pl.col("licensee") if "licensee" in stored.columns else pl.lit("")
    dated = succession(stored.with_columns(series=series, valid_to=pl.lit(None, stored.schema["valid_from"])), "series")
    days = pl.col("valid_from", "valid_to").dt.convert_time_zone(ZONE_NAME).dt.date()
    rows = []
    for start, following, document in dated.select(days, "document").iter_rows():
        begin, end = max(start, first), min(following - DAY if following else last, last)
        if begin <= end and begin <= (end := min(end, model.model_validate_json(document).last or end)):
            rows.append((begin, end, document))
    return pl.DataFrame(rows, _IN_FORCE, orient="row")


def each_file(frame: pl.DataFrame, model: type[File], month: Period) -> Iterator[tuple[File, list[date]]]:
    """Each file of `files_in_force` that has days in this month, with those days."""
    for first, last, document in frame.iter_rows():
        if days := [day for day in month.days if first <= day <= last]:
            yield model.model_validate_json(document), days


def months_in_force(site: Site, kind: Kind, model: type[File], bills: Callable[[File, Period], bool]) -> list[Period]:
    """The ended months in which a stored file is in force and `bills` says that it has something to bill."""
    last_month = Period.of("month", site.today()).previous()
    months = set()
    for first, last, document in files_in_force(site, kind, model, date.min, last_month.last).iter_rows():
        file, month = model.model_validate_json(document), Period.of("month", first)
        while month.first <= last:
            if bills(file, month):
                months.add(month)
            month = month.next()
    return sorted(months)
