"""Stores and loads what drivers notice about meters."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from santulan.blocks import Period, block_of, block_start
from santulan.store.changes import Journal, Origin
from santulan.store.database import Connection
from santulan.store.frames import read_frame

# Their kind in the log of changes.
EVENTS = "meter-events"


def save_events(
    connection: Connection,
    events: Sequence[tuple[str, datetime, str, str]],
    journal: Journal | None = None,
    origin: Origin | None = None,
) -> None:
    """Store rows of meter, time, kind and detail. Only the first of a kind in a block is kept, so they cannot flood.

    A statement lists them, so they are logged as a change. Without a `journal`, this must end the transaction.
    """
    rows = sorted((block_start(*block_of(at)), meter, kind, detail) for meter, at, kind, detail in events)
    query = """
        insert into meter_events (at, meter, kind, detail)
        select * from unnest(%s::timestamptz[], %s::text[], %s::text[], %s::text[])
        on conflict do nothing returning at, meter
    """
    if rows and (new := connection.execute(query, [list(column) for column in zip(*rows, strict=True)]).fetchall()):
        log, days = journal or Journal(connection), {block_of(at)[0] for at, _ in new}
        origin = origin or Origin("driver", "santulan", rows[-1][0])
        log.add(log.next_id(), EVENTS, origin, [(day, day) for day in days], {meter for _, meter in new})
        if journal is None:
            log.close()


def events(connection: Connection, period: Period) -> pl.DataFrame:
    schema = {"meter": pl.String(), "at": pl.Datetime("us", "UTC"), "kind": pl.String(), "detail": pl.String()}
    query = "select meter, at, kind, detail from meter_events where at >= %s and at < %s order by at, meter, kind"
    return read_frame(connection, query, [period.start, period.end], schema)
