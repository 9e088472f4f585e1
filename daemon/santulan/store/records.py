"""Stores 5-minute records, and each block as soon as it has all three. Drivers and imports both come through here."""

from typing import NamedTuple

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.calc.metering.records import KEY, PARTS, VALUES, incomplete_blocks, sum_records
from santulan.kinds.inputs import READINGS
from santulan.kinds.protocols import DRIVERS
from santulan.store import evidence, readings
from santulan.store.changes import Journal, Origin
from santulan.store.conflicts import Counts
from santulan.store.database import Connection, lock
from santulan.store.events import save_events
from santulan.store.evidence import CALENDAR, RECORD_LENGTH, SLOT, SLOT_SQL, START, start_sql
from santulan.store.frames import read_frame, write_frame

KEPT_BLOCKS = 7 * BLOCKS_PER_DAY  # So that a record which comes again with other values becomes a conflict.
RESUMMED = "summed from its three 5-minute records, one of which had been stored as the whole block"

_RECORD = [*KEY, "part"]
_VALUE_SCHEMA = {name: READINGS.schema[name] for name in VALUES}
_SCHEMA = {"meter_id": pl.Int32(), "slot": pl.Int64(), "part": pl.Int16()} | _VALUE_SCHEMA
_LOOK_BACK_BLOCKS = 4


class Summed(NamedTuple):
    counts: Counts  # Of blocks.
    waiting: pl.DataFrame  # The blocks that still lack a record: `meter`, `date` and `block`.


def save(journal: Journal, rows: pl.DataFrame, origin: Origin) -> Summed:
    """Store rows that have the columns of READINGS, `meter_id` and `part`, which is 1, 2 or 3.

    A driver's rows may also have `whole_part`: the part that would have been stored as the whole block while the
    meter was declared with 15-minute records.
    """
    connection = journal.connection
    lock(connection, "records")  # Two daemons may each hold some records of one block.
    names = rows.select("meter_id", "meter").unique()
    rows = rows.with_columns(slot=SLOT)
    offered = rows.select(list(_SCHEMA)).cast(pl.Schema(_SCHEMA))
    offered_blocks = offered.select(KEY).unique()
    if origin.reason is not None:
        _delete_records(connection, offered)
    stored = _load(connection, offered_blocks)
    mistaken = _stored_as_whole(connection, rows) if "whole_part" in rows.columns else offered.clear()
    adopted = mistaken.drop_nulls("part").join(pl.concat([stored, offered]), on=_RECORD, how="anti")
    new = pl.concat([offered, adopted]).unique(maintain_order=True)
    new = new.join(stored, on=list(_SCHEMA), how="anti", nulls_equal=True, maintain_order="left")
    write_frame(connection, "records", new.with_columns(start=START).drop("slot"))

    known = pl.concat([stored, new])
    versions = known.join(offered_blocks, on=KEY, how="semi", maintain_order="left")
    in_force = versions.unique(_RECORD, keep="first")
    blocks = sum_records(in_force)
    # Where one record was stored as the whole block, the sum corrects it.
    corrected = blocks.join(in_force.join(mistaken, on=list(_SCHEMA), nulls_equal=True), on=KEY, how="semi")
    blocks = blocks.join(corrected, on=KEY, how="anti")
    if origin.reason is None and in_force.height < versions.height:
        disputed = sum_records(versions.unique(_RECORD, keep="last")).join(corrected, on=KEY, how="anti")
        blocks = pl.concat([blocks, disputed]).unique(maintain_order=True)

    def with_names(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(**CALENDAR).join(names, on="meter_id", maintain_order="left")

    counts = readings.save(journal, with_names(blocks), origin, summed=True)
    correction = Origin(origin.source, origin.actor, origin.received_at, RESUMMED)
    counts += readings.save(journal, with_names(corrected), correction, summed=True)
    inside = offered.join(mistaken, on=KEY, how="semi").select(*KEY, minute=5 * (pl.col("part") - 1))
    evidence.save(journal, with_names(inside), origin)
    incomplete = with_names(incomplete_blocks(known))
    _report_incomplete(journal, incomplete, origin)
    _prune(connection, offered_blocks)
    return Summed(counts, incomplete.join(offered_blocks, on=KEY, how="semi").select("meter", "date", "block"))


def _load(connection: Connection, offered_blocks: pl.DataFrame) -> pl.DataFrame:
    """Load each meter's records from just before its first offered block to its last, oldest row first."""
    slot = pl.col("slot")
    spans = offered_blocks.group_by("meter_id").agg(first=slot.min() - _LOOK_BACK_BLOCKS, last=slot.max())
    query = f"""
        select meter_id, {SLOT_SQL}, part, {", ".join(VALUES)}
        from unnest(%(meter_id)s::integer[], %(first)s::bigint[], %(last)s::bigint[]) as spans (meter_id, first, last)
        join records using (meter_id) where start between {start_sql("first")} and {start_sql("last")}
        order by record_id
    """
    return read_frame(connection, query, spans.to_dict(as_series=False), _SCHEMA)


def _stored_as_whole(connection: Connection, rows: pl.DataFrame) -> pl.DataFrame:
    """Load the uncorrected readings that a driver gave for these blocks, each as the record that it would be."""
    blocks = rows.group_by(KEY).agg(part=pl.col("whole_part").max())
    query = f"""
        select meter_id, slot, part, {", ".join(VALUES)}
        from unnest(%(meter_id)s::integer[], %(slot)s::bigint[], %(part)s::smallint[]) as given (meter_id, slot, part)
        join readings r using (meter_id) join changes on id = change_id
        where start = {start_sql("slot")} and start between %(first)s and %(last)s and source = any(%(drivers)s)
            and not exists (select from summed_changes s where s.change_id = r.change_id)
            and not exists (select from corrections c where (c.meter_id, c.start) = (r.meter_id, r.start))
    """
    span = blocks.select(first=START.min(), last=START.max()).row(0, named=True)
    return read_frame(connection, query, blocks.to_dict(as_series=False) | span | {"drivers": list(DRIVERS)}, _SCHEMA)


def _delete_records(connection: Connection, offered: pl.DataFrame) -> None:
    connection.execute(
        f"""
        delete from records r
        using unnest(%(meter_id)s::integer[], %(slot)s::bigint[], %(part)s::smallint[]) as given (meter_id, slot, part)
        where (r.meter_id, r.start, r.part) = (given.meter_id, {start_sql("slot")}, given.part)
        """,
        offered.select(_RECORD).to_dict(as_series=False),
    )


def _report_incomplete(journal: Journal, incomplete: pl.DataFrame, origin: Origin) -> None:
    """Say why a block is missing, once the meter has gone on to the next."""
    too_long = "only one record comes in each block, as with 15- or 30-minute records, but 5 minutes were declared"
    reports = incomplete.filter(pl.col("passed") | pl.col("too_long")).select(
        "meter",
        START,
        kind=pl.when("too_long").then(pl.lit(RECORD_LENGTH)).otherwise(pl.lit("part_block")),
        detail=pl.when("too_long")
        .then(pl.lit(too_long))
        .otherwise(pl.format(f"only {{}} of a block's {PARTS} records of 5 minutes came", "parts")),
    )
    save_events(journal.connection, reports.rows(), journal, origin)


def _prune(connection: Connection, offered_blocks: pl.DataFrame) -> None:
    """Delete the records of summed blocks that are a week older than the meter's newest. Incomplete ones stay."""
    oldest = offered_blocks.group_by("meter_id").agg(pl.col("slot").max() - KEPT_BLOCKS)
    connection.execute(
        f"""
        delete from records where (meter_id, start) in (
            select meter_id, start from unnest(%(meter_id)s::integer[], %(slot)s::bigint[]) as given (meter_id, slot)
            join records using (meter_id) where start < {start_sql("slot")}
            group by 1, 2 having count(distinct part) = {PARTS})
        """,
        oldest.to_dict(as_series=False),
    )
