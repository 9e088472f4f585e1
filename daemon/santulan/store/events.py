"""Stores and loads what drivers notice about meters."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from santulan.blocks import Period, block_of, block_start
from santulan.store.database import Connection
from santulan.store.frames import read_frame


def save_events(connection: Connection, events: Sequence[tuple[str, datetime, str, str]]) -> None:
    """Rows of meter, time, kind and detail. Only the first of a kind in a block is kept, so they cannot flood."""
    rows = sorted((block_start(*block_of(at)), meter, kind, detail) for meter, at, kind, detail in events)
    query = "insert into meter_events (at, meter, kind, detail) values (%s, %s, %s, %s) on conflict do nothing"
    connection.cursor().executemany(query, rows)


def events(connection: Connection, period: Period) -> pl.DataFrame:
    schema = {"meter": pl.String(), "at": pl.Datetime("us", "UTC"), "kind": pl.String(), "detail": pl.String()}
    query = "select meter, at, kind, detail from meter_events where at >= %s and at < %s order by at, meter, kind"
    return read_frame(connection, query, [period.start, period.end], schema)
