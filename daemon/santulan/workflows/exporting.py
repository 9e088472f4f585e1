"""Gives what is stored of any kind, in the columns that `import` reads."""

import json
import re
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl
from pydantic import BaseModel

from santulan.accounts.engine.subject import require_entity
from santulan.blocks import BLOCKS_PER_DAY, ZONE_NAME, Period
from santulan.calc.open_access.file import OpenAccessFile
from santulan.calc.transmission.tariff_file import TariffFile
from santulan.errors import Refusal
from santulan.kinds import KINDS
from santulan.kinds.inputs import READINGS
from santulan.kinds.master import METERS, POINTS
from santulan.kinds.model import Kind
from santulan.kinds.transmission import OPEN_ACCESS, TARIFF
from santulan.site import Site
from santulan.store import inputs, readings
from santulan.store.conflicts import as_written
from santulan.store.database import Connection
from santulan.store.dated import end_column, start_column, with_ends
from santulan.store.differences import key_text, value_text

# The kinds that come as TOML files, with the model of each file.
DOCUMENTS: dict[str, type[BaseModel]] = {TARIFF.name: TariffFile, OPEN_ACCESS.name: OpenAccessFile}
# Files that `import` takes, and that are stored as other kinds.
_STORED_AS = {"sem": "readings and registers", "master": "points and meters", "formulae": "points"}
_READINGS_AT_ONCE = 2_000_000


def stored_kind(name: str) -> Kind:
    if name in _STORED_AS:
        raise Refusal(f"{name} files are stored as {_STORED_AS[name]}: name that kind instead")
    if name not in KINDS:
        raise Refusal(f"{name!r} is not a kind of file: the kinds are {', '.join(KINDS)}")
    return KINDS[name]


def export_rows(
    site: Site, kind: Kind, period: Period | None = None, entity: str | None = None
) -> Iterator[pl.DataFrame]:
    """Give the rows in force, in order of key, in one or more parts. Readings are loaded a few meters at a time."""
    with site.database.snapshot() as connection:
        parts = _readings(connection, period, entity) if kind is READINGS else [_rows(connection, kind, period, entity)]
        yield from (as_exported(kind, rows) for rows in parts)


def as_exported(kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    """Put stored rows in order of key, under the headers and in the units of a file."""
    # A date alone is what people write. `value_text` adds a time only where a row starts or ends within a day.
    return rows.sort(list(kind.key)).select(
        (value_text if f.type in ("from", "until", "flag") else as_written)(f, f.column).alias(f.header)
        for f in kind.fields
    )


def check_export(site: Site, kind: Kind, period: Period | None, entity: str | None) -> None:
    """Refuse a period or an entity by which this kind cannot be narrowed."""
    if period and not start_column(kind) and pl.Date() not in kind.schema.values():
        raise Refusal(f"{kind.name} have no date: leave the period out")
    if entity is not None and not {"entity", "meter", "point", "customer", "licensee"} & {*kind.schema}:
        raise Refusal(f"{kind.name} belong to no entity: leave out --entity")
    if {"meter", "point"} & {*kind.schema} or ("entity", "entities") in kind.refers:
        require_entity(site, entity)


def _rows(connection: Connection, kind: Kind, period: Period | None, entity: str | None) -> pl.DataFrame:
    if period is None:
        rows = inputs.current(connection, kind)
    elif start := start_column(kind):
        rows = _in_force(kind, start, inputs.current(connection, kind), period)
    else:
        column = "date" if "date" in kind.schema else next(n for n, dtype in kind.schema.items() if dtype == pl.Date)
        rows = inputs.current(connection, kind, period.first, period.last)
        rows = rows.filter(pl.col(column).is_between(period.first, period.last))
    return rows if entity is None else _of_entity(connection, rows, entity)


def _in_force(kind: Kind, start: str, rows: pl.DataFrame, period: Period) -> pl.DataFrame:
    end = end_column(kind) or "_next"
    spans = with_ends(kind, rows, rows)
    if kind.schema[start] == pl.Date:
        outside = (pl.col(start) > period.last) | (pl.col(end) < period.first) | (pl.col("_next") <= period.first)
    else:
        begins, ends = (
            each.dt.convert_time_zone(ZONE_NAME) for each in (pl.col(start), pl.min_horizontal(end, "_next"))
        )
        outside = (begins.dt.date() > period.last) | (ends.dt.epoch("s") <= int(period.start.timestamp()))
    return spans.filter(~outside.fill_null(False))


def _of_entity(connection: Connection, rows: pl.DataFrame, entity: str) -> pl.DataFrame:
    """Keep an entity's rows: its own and those for all entities, or those of its points and their meters."""
    if column := next((name for name in ("entity", "customer", "licensee") if name in rows.columns), None):
        return rows.filter((pl.col(column) == entity).fill_null(True))
    points = inputs.current(connection, POINTS).filter(
        (pl.col("from_party") == entity) | (pl.col("to_party") == entity)
    )
    if "point" in rows.columns:
        return rows.join(points, on="point", how="semi")
    return rows.join(inputs.current(connection, METERS).join(points, on="point", how="semi"), on="meter", how="semi")


def _readings(connection: Connection, period: Period | None, entity: str | None) -> Iterator[pl.DataFrame]:
    meters = readings.meter_ids(connection).sort("meter")
    meters = meters if entity is None else _of_entity(connection, meters, entity).sort("meter")
    first, last = (period.first, period.last) if period else (date.min, date.max)
    days = inputs.days_with_readings(connection, first, last)
    yield pl.DataFrame(schema=READINGS.schema)
    for some in meters.iter_slices(max(1, _READINGS_AT_ONCE // (len(days) * BLOCKS_PER_DAY))) if days else ():
        ids = some["meter_id"].to_list()
        yield pl.concat(readings.day_readings(connection, day, ids) for day in days).join(some, on="meter_id")


def export_documents(site: Site, kind: Kind, period: Period | None = None, entity: str | None = None) -> dict[str, str]:
    """Give each stored file as TOML, by a name that is safe for a file."""
    with site.database.snapshot() as connection:
        rows = _rows(connection, kind, period, entity).sort(list(kind.key))
    files: dict[str, str] = {}
    for key, document in rows.select(key_text(kind), "document").iter_rows():
        name = re.sub(r"[^\w-]+", "-", f"{kind.name} {key}")
        name += f"-{len(files)}" * (f"{name}.toml" in files)
        files[f"{name}.toml"] = _toml(
            DOCUMENTS[kind.name].model_validate_json(document).model_dump(exclude_defaults=True)
        )
    return files


def _toml(document: dict[str, Any]) -> str:
    sections = {key: value for key, value in document.items() if isinstance(value, dict)}
    lines = _pairs({key: value for key, value in document.items() if key not in sections})
    for key, section in sections.items():
        lines += ["", f"[{_key(key)}]", *_pairs(section)]
    return "\n".join(lines) + "\n"


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items() if value is not None]


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else _value(str(key))


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value.isoformat() if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
