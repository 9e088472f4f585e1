"""Stores and loads meter readings, their corrections and operators' decisions on them."""

from collections.abc import Collection
from datetime import date, datetime

import polars as pl
import psycopg
from psycopg import sql

from santulan.blocks import BLOCK, BLOCKS_PER_DAY, DAY, block_start
from santulan.calc.metering import doubts
from santulan.kinds.inputs import READINGS
from santulan.kinds.protocols import DRIVERS
from santulan.store import binary, evidence
from santulan.store.changes import Journal, Origin
from santulan.store.conflicts import Counts, classify_rows, keep_conflicts, rows_in_force
from santulan.store.database import Connection, lock, scalar
from santulan.store.frames import identifiers, read_frame

DECISIONS = "decisions"

_MEASURES = {
    "forward_milliwh": 8,
    "reverse_milliwh": 8,
    "forward_millivarh": 8,
    "reverse_millivarh": 8,
    "frequency_millihz": 4,
    "voltage_v": 4,
}
_WIDTHS = {"meter_id": 4, "start": 8, "change_id": 8, **_MEASURES, "estimated": 1}
# What `_select` asks for. The server's time goes by the number of values, so two small ones share eight bytes.
_PAIR = "int8send(coalesce({}, -1)::bigint * 4294967296 + (coalesce({}, -1)::bigint & 4294967295))"
_SENT: dict[tuple[str, ...], str] = {
    ("meter_id", "estimated"): _PAIR.format("meter_id", "estimated::integer + 2 * (marks is not null)::integer"),
    ("frequency_millihz", "voltage_v"): _PAIR.format("frequency_millihz", "voltage_v"),
    ("start",): "timestamptz_send(start)",
    **{(name,): f"int8send(coalesce({name}, -1))" for name in ("change_id", *_MEASURES) if _WIDTHS[name] == 8},
}
_KEY = ["meter_id", "date", "block"]
_BLOCK_MICROSECONDS = BLOCK.seconds * 10**6
# From PostgreSQL's epoch to the Indian midnight that starts Polars' day 0.
_OFFSET = int(block_start(date(1970, 1, 1)).timestamp()) * 10**6 - binary.EPOCH_MICROSECONDS
_ATTEMPTS = 5


def meter_ids(connection: Connection) -> pl.DataFrame:
    """List the small integer by which readings name each meter."""
    query = "select meter_id, meter from meter_ids order by meter_id"
    return read_frame(connection, query, None, {"meter_id": pl.Int32, "meter": pl.String})


def register_meters(connection: Connection) -> None:
    connection.execute(
        "insert into meter_ids (meter) select meter from meters except select meter from meter_ids order by meter"
    )


def save(journal: Journal, rows: pl.DataFrame, origin: Origin, *, summed: bool = False) -> Counts:
    """Store rows that have the columns of READINGS and `meter_id`. `summed` ones are made of 5-minute records."""
    if rows.is_empty():
        return Counts()
    connection, correcting = journal.connection, origin.reason is not None
    if correcting:
        lock(connection, "corrections")
    rows = rows.select("meter_id", *READINGS.schema).sort(_KEY, maintain_order=True)
    change_id = journal.next_id()
    new, corrections, counts = rows, rows.clear(), Counts(new=rows.height)
    conflicts = None
    # COPY cannot skip duplicates. Most batches have none, so try it first, and sort the rows out if it refuses.
    for attempt in range(_ATTEMPTS):
        try:
            with connection.transaction():
                copy_rows(connection, "readings", new, change_id)
            break
        except psycopg.errors.UniqueViolation:
            if attempt == _ATTEMPTS - 1:
                raise psycopg.errors.SerializationFailure("others are storing the same blocks: try again") from None
            result = classify_rows(READINGS, rows, history(connection, rows), correcting=correcting, partial=True)
            new, corrections, conflicts, counts = result.new, result.corrections, result.conflicts, result.counts
    if conflicts is not None:
        keep_conflicts(connection, READINGS, conflicts, origin)
    written = pl.concat([new, corrections])
    if written.height:
        if correcting:  # A block entered with a reason is a manual one, whether or not it replaces another.
            copy_rows(connection, "corrections", written, change_id)
        if summed:
            connection.execute("insert into summed_changes values (%s)", [change_id])
        days = [(day, day) for day in {*written["date"].unique(), *evidence.days_beside(connection, written)}]
        journal.add(change_id, READINGS.name, origin, days, written["meter"].unique().to_list())
    return counts


def _start() -> pl.Expr:
    """A block's start as PostgreSQL holds it."""
    return (pl.col("date").cast(pl.Int64) * BLOCKS_PER_DAY + pl.col("block") - 1) * _BLOCK_MICROSECONDS + _OFFSET


def _calendar(start: pl.Expr) -> dict[str, pl.Expr]:
    slot = (start - _OFFSET) // _BLOCK_MICROSECONDS
    return {"date": (slot // BLOCKS_PER_DAY).cast(pl.Date), "block": (slot % BLOCKS_PER_DAY + 1).cast(pl.Int16)}


def copy_rows(connection: Connection, table: str, rows: pl.DataFrame, change_id: int) -> None:
    if rows.is_empty():
        return
    ready = rows.with_columns(start=_start(), change_id=pl.lit(change_id, pl.Int64))
    columns = identifiers([*_WIDTHS, "marks"])
    statement = sql.SQL("copy {} ({}) from stdin (format binary)").format(sql.Identifier(table), columns)
    with connection.cursor().copy(statement) as copy:
        for data in binary.copy_data(ready, _WIDTHS, "marks"):
            copy.write(data)


def _where(first: date, last: date, ids: Collection[int] | None) -> sql.Composable:
    return _between(block_start(first), block_start(last + DAY), ids)


def _between(since: datetime, until: datetime, ids: Collection[int] | None, as_of: int | None = None) -> sql.Composable:
    where = sql.SQL("start >= {} and start < {}").format(since, until)
    if as_of is not None:
        where += sql.SQL(" and (select seq from changes where id = change_id) <= {}").format(as_of)
    if ids is None:
        return where
    return where + sql.SQL(" and meter_id = any({}::integer[])").format(f"{{{','.join(map(str, sorted(ids)))}}}")


def _select(connection: Connection, table: str, where: sql.Composable) -> pl.DataFrame:
    """Read each column as one string of bytes: a million rows then cost no million Python objects."""
    columns = sql.SQL(", ".join(f"string_agg({value}, '')" for value in _SENT.values()))
    query = sql.SQL("select {}, array_agg(marks) filter (where marks is not null) from {} where {}").format(
        columns, sql.Identifier(table), where
    )
    *sent, marks = connection.execute(query, binary=True, prepare=False).fetchall()[0]
    frame = pl.DataFrame([part for pair in zip(_SENT, sent, strict=True) for part in binary.integer_columns(*pair)])
    marked = pl.Series("marks", dtype=pl.String).extend_constant(None, frame.height)
    if marks:
        marked = marked.scatter((frame["estimated"] >= 2).arg_true(), marks)
    return frame.select(
        pl.col("meter_id").cast(pl.Int32),
        *(expression.alias(name) for name, expression in _calendar(pl.col("start")).items()),
        *(pl.when(pl.col(name) >= 0).then(name) for name in _MEASURES),
        pl.col("estimated") % 2 == 1,
        marked,
        "change_id",
    )


def history(connection: Connection, rows: pl.DataFrame) -> pl.DataFrame:
    """Load all readings and corrections that are stored for the meters and days of these rows."""
    parts = []
    for (day,), meters in rows.select("date", "meter_id", "block").group_by("date"):
        blocks = meters["block"].unique().to_list()
        where = _where(day, day, meters["meter_id"].unique().to_list()) + sql.SQL(
            " and start between {} and {}"
        ).format(block_start(day, min(blocks)), block_start(day, max(blocks)))
        parts += [_select(connection, table, where) for table in ("readings", "corrections")]
    stored = pl.concat(parts).unique([*_KEY, "change_id"])  # A block entered by hand is in both tables.
    return stored.join(rows.select("meter_id", "meter").unique(), on="meter_id")


def day_readings(
    connection: Connection, day: date, ids: Collection[int] | None = None, as_of: int | None = None
) -> pl.DataFrame:
    """Load a day's readings by `meter_id`: those in force now, or those in force at the watermark `as_of`.

    `corrected` marks a manual value. `approved` is an operator's decision on that very value, or null.
    `doubt` is the reason why a value may not be that of a whole block, or null.
    """
    where = _between(block_start(day), block_start(day + DAY), ids, as_of)
    rows = _with_doubts(connection, _select(connection, "readings", where), day, ids, as_of)
    rows = rows.with_columns(corrected=False)
    corrections = rows_in_force(_select(connection, "corrections", where), _KEY)
    corrections = corrections.with_columns(doubt=pl.lit(None, pl.String), corrected=True)
    if corrections.height:
        rows = pl.concat([rows.join(corrections, on=["meter_id", "block"], how="anti"), corrections])
    decisions = _decisions(connection, day, where)
    if decisions.is_empty():
        return rows.with_columns(approved=pl.lit(None, pl.Boolean), decision_id=pl.lit(None, pl.Int64))
    later = pl.col("decision_id") > pl.col("change_id")
    return rows.join(decisions, on=["meter_id", "block"], how="left").with_columns(
        pl.when(later).then(name) for name in ("approved", "decision_id")
    )


def _with_doubts(
    connection: Connection, rows: pl.DataFrame, day: date, ids: Collection[int] | None, as_of: int | None
) -> pl.DataFrame:
    """Add `doubt`. Only a meter with holes in its day, or with evidence against it, costs any further reading."""
    begins, ends, margin = block_start(day), block_start(day + DAY), doubts.CONTEXT_BLOCKS * BLOCK
    undoubted = rows.with_columns(doubt=pl.lit(None, pl.String))
    if rows.is_empty():
        return undoubted
    found = evidence.load(connection, _between(begins - margin, ends + margin, ids, as_of))
    blocks = _with_sources(connection, rows)
    suspects = {*doubts.worth_examining(blocks), *found["meter_id"].unique()}
    if not suspects:
        return undoubted
    edges = (begins - margin, begins), (ends, ends + margin)
    beside = pl.concat(_select(connection, "readings", _between(*edge, suspects, as_of)) for edge in edges)
    blocks = pl.concat([blocks.filter(pl.col("meter_id").is_in(suspects)), _with_sources(connection, beside)])
    block = (pl.col("slot") - pl.lit(day).cast(pl.Int64) * BLOCKS_PER_DAY + 1).cast(pl.Int16)
    blocks = blocks.with_columns(slot=evidence.SLOT).with_columns(block=block)
    doubted = doubts.doubted_blocks(blocks, found.with_columns(block=block))
    return rows.join(doubted, on=["meter_id", "block"], how="left", maintain_order="left")


def _with_sources(connection: Connection, rows: pl.DataFrame) -> pl.DataFrame:
    """Return each reading's key and `source`. Readings that were entered or estimated by hand are left out."""
    query = """
        select id, case when change_id is not null then 'summed' when source = any(%s) then 'driver' else 'file' end
        from changes left join summed_changes on change_id = id where id = any(%s::bigint[]) and reason is null
    """
    ids = rows["change_id"].unique().to_list()
    sources: dict[int, str] = dict(connection.execute(query, [list(DRIVERS), ids]).fetchall()) if ids else {}
    source = pl.col("change_id").replace_strict(sources, default=None, return_dtype=doubts.SOURCE)
    sourced = rows.select(*_KEY, "estimated", source=source if sources else pl.lit(None, doubts.SOURCE))
    return sourced.filter(pl.col("source").is_not_null(), (pl.col("source") != "file") | ~pl.col("estimated"))


def count(connection: Connection) -> int:
    return int(scalar(connection, "select count(*) from readings"))


def _decisions(connection: Connection, day: date, where: sql.Composable) -> pl.DataFrame:
    query = sql.SQL(
        "select distinct on (meter_id, start) meter_id, (extract(epoch from start - {}) / {})::integer + 1,"
        " approved, change_id from decisions where {} order by meter_id, start, change_id desc"
    ).format(block_start(day), BLOCK.seconds, where)
    schema = {"meter_id": pl.Int32, "block": pl.Int16, "approved": pl.Boolean, "decision_id": pl.Int64}
    return read_frame(connection, query, None, schema)


def decide(journal: Journal, meter: str, meter_id: int, starts: list[datetime], approved: bool, origin: Origin) -> None:
    change_id = journal.next_id()
    journal.connection.execute(
        "insert into decisions (meter_id, approved, change_id, start) select %s, %s, %s, unnest(%s::timestamptz[])",
        [meter_id, approved, change_id, starts],
    )
    journal.add(change_id, DECISIONS, origin, [(start.date(), start.date()) for start in starts], [meter])
