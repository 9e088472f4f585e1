"""Stores what the daemon knows of each meter's stream: its cursor, baselines, last sign of life and rejected data."""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Literal, NamedTuple

import polars as pl
import psycopg

from santulan.errors import Refusal
from santulan.store.database import Connection, lock, scalar
from santulan.store.frames import read_frame

Cause = Literal["bad_payload", "unknown_meter", "misaligned", "future", "out_of_range", "refused", "overtaken"]
KEPT_PAYLOAD_BYTES = 32 << 10
_KEPT_CHARACTERS = 500


class ContentRefused(Refusal):
    """The database will never take these values, however often they are offered."""


class Rejection(NamedTuple):
    meter: str | None
    origin: str
    payload: bytes
    reason: str
    received_at: datetime
    driver: str
    cause: Cause


class StoredBaseline(NamedTuple):
    state: str
    first_start: datetime


@contextmanager
def content_errors() -> Iterator[None]:
    try:
        yield
    except (psycopg.DataError, psycopg.IntegrityError, psycopg.errors.ProgramLimitExceeded) as error:
        raise ContentRefused(f"the database refused it: {str(error).splitlines()[0]}") from None


def master_version(connection: Connection) -> int:
    """Rises whenever meters or points change."""
    return int(scalar(connection, "select coalesce(max(seq), 0) from touched where kind in ('meters', 'points')"))


def known_meters(connection: Connection) -> pl.DataFrame:
    """Every meter's id, and whether Modbus has ever been its driver."""
    query = "select meter, meter_id, bool_or(driver = 'modbus') from meter_ids join meters using (meter) group by 1, 2"
    return read_frame(connection, query, None, {"meter": pl.String, "meter_id": pl.Int32, "polled": pl.Boolean})


def note_last_seen(connection: Connection, heard: pl.DataFrame) -> None:
    """One row a meter: `meter_id`, and `last_start` (or null) and `seen_at` in seconds since 1970."""
    columns = pl.col("meter_id", "last_start", "seen_at").cast(pl.String).fill_null("null").str.join(",")
    connection.execute(
        """
        insert into heard select meter_id, to_timestamp(last_start), to_timestamp(seen_at)
        from unnest(%s::integer[], %s::bigint[], %s::bigint[]) as given (meter_id, last_start, seen_at)
        on conflict (meter_id) do update
        set last_start = greatest(heard.last_start, excluded.last_start),
            seen_at = greatest(heard.seen_at, excluded.seen_at)
        """,
        [f"{{{values}}}" for values in heard.sort("meter_id").select(columns).row(0)],
    )


def cursors(connection: Connection, meters: Sequence[str]) -> dict[str, datetime]:
    query = (
        "select meter, last_start from heard join meter_ids using (meter_id)"
        " where last_start is not null and meter in (select unnest(%s::text[]))"
    )
    return dict(connection.execute(query, [list(meters)]).fetchall())


def cursors_before(connection: Connection, ends: Sequence[tuple[str, datetime]]) -> list[datetime | None]:
    """For each meter and time, the newest block before then that polling stored. An imported block is none."""
    query = """
        select (select start from readings
                where meter_id = (select meter_id from meter_ids where meter = given.meter) and start < given.until
                    and (select source from changes where id = change_id) = 'modbus'
                order by start desc limit 1)
        from unnest(%s::text[], %s::timestamptz[]) with ordinality as given (meter, until, place) order by place
    """
    return [start for (start,) in connection.execute(query, [list(column) for column in zip(*ends, strict=True)])]


def baselines(connection: Connection, meters: Collection[str]) -> dict[tuple[str, str], StoredBaseline]:
    """By meter and identity."""
    query = "select meter, identity, state, first_start from baselines where meter in (select unnest(%b::text[]))"
    return {row[:2]: StoredBaseline(*row[2:]) for row in connection.execute(query, [list(meters)], binary=True)}


def lock_baselines(connection: Connection) -> None:
    """Until the transaction ends, no other daemon moves a baseline."""
    lock(connection, "baselines")


def save_baselines(connection: Connection, moved: Mapping[tuple[str, str], StoredBaseline]) -> None:
    connection.execute(
        """
        insert into baselines select * from unnest(%b::text[], %b::text[], %b::text[], %b::timestamptz[])
        on conflict (meter, identity) do update set state = excluded.state, first_start = excluded.first_start
        """,
        [list(column) for column in zip(*(key + value for key, value in moved.items()), strict=True)],
    )


def storable(text: str) -> str:
    """PostgreSQL's text holds neither a NUL nor half a surrogate pair."""
    return text[:_KEPT_CHARACTERS].replace("\0", "\ufffd").encode(errors="replace").decode()


def keep_rejected(connection: Connection, rejections: Sequence[Rejection], most_rows: int) -> int:
    """Keep them, and return how many older rows had to make way."""
    rows = {}
    for meter, origin, payload, reason, *rest in rejections:
        digest = hashlib.sha256(ascii((meter, origin, rest[-1])).encode() + payload).digest()
        cut = f" (kept {KEPT_PAYLOAD_BYTES} of {len(payload)} bytes)" if len(payload) > KEPT_PAYLOAD_BYTES else ""
        named = meter and storable(meter)
        rows[digest] = (named, storable(origin), payload[:KEPT_PAYLOAD_BYTES], storable(reason) + cut, *rest, digest)
    connection.execute(
        """
        insert into rejected (meter, origin, payload, reason, received_at, driver, cause, digest)
        select * from unnest(%s::text[], %s::text[], %b::bytea[], %s::text[], %s::timestamptz[], %s::text[],
                             %s::text[], %b::bytea[])
        on conflict (digest) do update set received_at = greatest(rejected.received_at, excluded.received_at)
        """,
        [list(column) for column in zip(*rows.values(), strict=True)],
    )
    oldest = """
        delete from rejected where cause = %(cause)s and rejected_id <= (
            select rejected_id from rejected where cause = %(cause)s order by 1 desc offset %(most)s limit 1)
    """
    causes = sorted({rejection.cause for rejection in rejections})
    return sum(connection.execute(oldest, {"cause": cause, "most": most_rows}).rowcount for cause in causes)


def replayable(
    connection: Connection, causes: Collection[Cause], meter: str | None, after: int, most: int
) -> dict[int, Rejection]:
    """Kept rows of meters that are now known, by id, oldest first."""
    rows = connection.execute(
        """
        select rejected_id, meter, origin, payload, reason, received_at, driver, cause from rejected
        where cause = any(%s) and meter = coalesce(%s, meter) and meter in (select meter from meter_ids)
            and rejected_id > %s
        order by rejected_id limit %s
        """,
        [list(causes), meter, after, most],
        prepare=False,
    )
    return {row[0]: Rejection(*row[1:]) for row in rows}


def forget_rejected(connection: Connection, ids: Collection[int]) -> None:
    connection.execute("delete from rejected where rejected_id = any(%s::bigint[])", [list(ids)])


def rejected(connection: Connection, meter: str | None, most: int) -> tuple[list[Rejection], int]:
    """The newest rows, and how many there are in all."""
    where = "from rejected where %(meter)s::text is null or meter = %(meter)s"
    rows = connection.execute(
        f"select meter, origin, payload, reason, received_at, driver, cause {where}"
        " order by received_at desc, rejected_id desc limit %(most)s",
        {"meter": meter, "most": most},
    )
    return [Rejection(*row) for row in rows], scalar(connection, f"select count(*) {where}", {"meter": meter})
