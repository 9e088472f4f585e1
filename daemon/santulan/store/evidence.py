"""Stores the evidence against blocks, and marks the neighbouring days that the evidence affects."""

from collections.abc import Collection
from datetime import date, datetime

import polars as pl
from psycopg import sql

from santulan.blocks import BLOCK, BLOCKS_PER_DAY, DAY, block_start
from santulan.calc.metering.doubts import CONTEXT_BLOCKS
from santulan.kinds.inputs import READINGS
from santulan.store.changes import MOST_SUBJECTS, Journal, Origin
from santulan.store.database import Connection
from santulan.store.events import save_events
from santulan.store.frames import read_frame

RECORD_LENGTH = "record_length"
FIRST_MIDNIGHT = int(block_start(date(1970, 1, 1)).timestamp())
# A slot numbers the blocks from that midnight.
SLOT = pl.col("date").cast(pl.Int64) * BLOCKS_PER_DAY + pl.col("block") - 1
CALENDAR = {
    "date": (pl.col("slot") // BLOCKS_PER_DAY).cast(pl.Date),
    "block": (pl.col("slot") % BLOCKS_PER_DAY + 1).cast(pl.Int16),
}
START = ((pl.col("slot") * BLOCK.seconds + FIRST_MIDNIGHT) * 10**6).cast(pl.Datetime("us", "UTC"))
SLOT_SQL = f"(extract(epoch from start)::bigint - ({FIRST_MIDNIGHT})) / {BLOCK.seconds}"
_LAST_HOUR = 4 * BLOCK


def start_sql(slot: str) -> str:
    return f"to_timestamp({slot} * {BLOCK.seconds} + ({FIRST_MIDNIGHT}))"


def save(journal: Journal, rows: pl.DataFrame, origin: Origin) -> None:
    """Store rows of `meter`, `meter_id`, `slot` and `minute`. A block with two stray records also gets an event."""
    if rows.is_empty():
        return
    connection, change_id = journal.connection, journal.next_id()
    given = rows.select("meter_id", "slot", "minute").unique().sort(pl.all()).to_dict(as_series=False)
    added = connection.execute(
        f"""
        insert into block_evidence select {start_sql("slot")}, meter_id, minute, %(change)s
        from unnest(%(meter_id)s::integer[], %(slot)s::bigint[], %(minute)s::smallint[]) given (meter_id, slot, minute)
        on conflict do nothing
        """,
        given | {"change": change_id},
    ).rowcount
    if not added:
        return
    crowded = connection.execute(
        f"""
        select meter, start from block_evidence join meter_ids using (meter_id) where (meter_id, start) in (
            select meter_id, {start_sql("slot")}
            from unnest(%(meter_id)s::integer[], %(slot)s::bigint[]) as given (meter_id, slot))
        group by 1, 2 having count(minute) > 1
        """,
        given,
    )
    detail = "several records start in one block, as with 5-minute records, but the meter's record_minutes is 15"
    save_events(connection, [(meter, start, RECORD_LENGTH, detail) for meter, start in crowded], journal, origin)
    blocks = rows.with_columns(**CALENDAR)
    days = {*blocks["date"].unique(), *days_beside(connection, blocks, sparse_only=False)}
    journal.add(change_id, READINGS.name, origin, [(day, day) for day in days], set(rows["meter"]))


def load(connection: Connection, where: sql.Composable) -> pl.DataFrame:
    query = sql.SQL(f"select meter_id, {SLOT_SQL}, minute from block_evidence where {{}}").format(where)
    return read_frame(connection, query, None, {"meter_id": pl.Int32, "slot": pl.Int64, "minute": pl.Int16})


def days_beside(connection: Connection, rows: pl.DataFrame, *, sparse_only: bool = True) -> set[date]:
    """Find the other days whose doubts may change with these rows of `meter_id`, `date` and `block`.

    New readings matter only to a meter that has holes in its hour on the other side of midnight.
    """
    days, block = set(), pl.col("block")
    for edge, step in ((block <= CONTEXT_BLOCKS, -DAY), (block > BLOCKS_PER_DAY - CONTEXT_BLOCKS, DAY)):
        near = rows.select("date", "block", "meter_id").filter(edge)
        for day in near["date"].unique():
            ids = near.filter(date=day)["meter_id"].unique()
            since = block_start(day) - _LAST_HOUR if step < 0 * DAY else block_start(day + DAY)
            found = _meters_with_blocks(connection, since, ids.to_list() if ids.len() <= MOST_SUBJECTS else None)
            if any(meter_id in ids for meter_id, count in found if count < _LAST_HOUR // BLOCK or not sparse_only):
                days.add(day + step)
    return days


def _meters_with_blocks(connection: Connection, since: datetime, ids: Collection[int] | None) -> list[tuple[int, int]]:
    own = sql.SQL("" if ids is None else "and meter_id = any({}::integer[])").format(ids)
    query = sql.SQL("select meter_id, count(*) from readings where start >= {} and start < {} {} group by 1")
    return connection.execute(query.format(since, since + _LAST_HOUR, own), prepare=False).fetchall()
