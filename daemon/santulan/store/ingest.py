"""Stores what the daemon knows of each meter's stream: its cursor, baselines, last sign of life and rejected data."""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from fractions import Fraction
from typing import Literal, NamedTuple

import polars as pl
import psycopg

from santulan.blocks import BLOCK
from santulan.errors import Refusal
from santulan.kinds.master import RATIO_PLACES
from santulan.kinds.protocols import POLLED
from santulan.store.database import Connection, lock, scalar
from santulan.store.frames import read_frame

Cause = Literal["bad_payload", "unknown_meter", "misaligned", "future", "out_of_range", "refused", "overtaken"]
KEPT_PAYLOAD_BYTES = 32 << 10
_KEPT_CHARACTERS = 500
_LARGE_LAG_SECONDS, _LAG_JITTER_SECONDS = 600, 60
STEADY_LAGS = 2  # With this many equally late blocks before it, a block's lag is steady.
# The rows in force, without those that were withdrawn.
_IN_FORCE = """
    select * from (select distinct on ({0}, valid_from) * from {0}s order by {0}, valid_from, change_id desc) as latest
    where valid_from is null or valid_from is distinct from valid_to
"""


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
    """Return a number that rises whenever meters or points change."""
    return int(scalar(connection, "select coalesce(max(seq), 0) from touched where kind in ('meters', 'points')"))


def known_meters(connection: Connection) -> pl.DataFrame:
    """List every meter's id, and whether the meter has ever been polled."""
    query = "select meter, meter_id, bool_or(driver = any(%s)) from meter_ids join meters using (meter) group by 1, 2"
    schema = {"meter": pl.String, "meter_id": pl.Int32, "polled": pl.Boolean}
    return read_frame(connection, query, [list(POLLED)], schema)


def five_minute_spans(connection: Connection) -> pl.DataFrame:
    """When each meter is declared with 5-minute records: `meter`, and `since` and `until` in microseconds since 1970.

    A meter's first row also covers the time before it, and each row lasts until the next.
    """
    query = f"""
        select meter, (extract(epoch from since) * 1000000)::bigint, (extract(epoch from until) * 1000000)::bigint
        from (
            select meter, record_minutes, lead(valid_from) over dated as until,
                   case when row_number() over dated > 1 then valid_from end as since
            from ({_IN_FORCE.format("meter")}) as rows
            where meter in (select meter from meters where record_minutes = 5)
            window dated as (partition by meter order by valid_from nulls first)
        ) as spans where record_minutes = 5
    """
    spans = read_frame(connection, query, None, {"meter": pl.String, "since": pl.Int64, "until": pl.Int64})
    return spans.with_columns(pl.col("since").fill_null(-(2**62)), pl.col("until").fill_null(2**62))


def capacities_kw(connection: Connection, meters: Collection[str]) -> dict[str, Fraction | None]:
    """Return the largest capacity of each known meter's points, on the secondary side of its CT and PT."""
    query = f"""
        select meter, ct_ratio_e7, pt_ratio_e7, capacity_kw
        from ({_IN_FORCE.format("meter")}) as m left join ({_IN_FORCE.format("point")}) as p using (point)
        where meter = any(%s)
    """
    found: dict[str, Fraction | None] = {}
    for meter, ct_ratio, pt_ratio, capacity_kw in connection.execute(query, [list(meters)]):
        own = capacity_kw and Fraction(capacity_kw * 10 ** (2 * RATIO_PLACES), ct_ratio * pt_ratio)
        largest = found.get(meter, own)
        found[meter] = own and largest and max(own, largest)
    return found


def measured_blocks(connection: Connection, blocks: Sequence[tuple[str, datetime]]) -> set[tuple[str, datetime]]:
    """Return the pairs of meter and start that have a reading which is not an estimate."""
    query = """
        select meter, start from unnest(%s::text[], %s::timestamptz[]) as given (meter, start)
        join meter_ids using (meter) join readings using (meter_id, start) where not estimated
    """
    return set(connection.execute(query, [list(column) for column in zip(*blocks, strict=True)]))


def remember_session(connection: Connection, session: str) -> bool:
    """Record an MQTT session, and return whether it was recorded already."""
    return not connection.execute("insert into mqtt_sessions values (%s) on conflict do nothing", [session]).rowcount


def note_last_seen(connection: Connection, heard: pl.DataFrame) -> list[tuple[str, datetime, int, int]]:
    """Take one row a meter: `meter_id`, and `last_start` (or null) and `seen_at` in seconds since 1970.

    Return the meters whose blocks keep coming equally late, with the newest block, its lag and the count before it.
    """
    columns = pl.col("meter_id", "last_start", "seen_at").cast(pl.String).fill_null("null").str.join(",")
    return connection.execute(
        f"""
        with noted as (
            insert into heard (meter_id, last_start, seen_at, lag_seconds)
            select meter_id, to_timestamp(last_start), to_timestamp(seen_at), seen_at - last_start - {BLOCK.seconds}
            from unnest(%s::integer[], %s::bigint[], %s::bigint[]) as given (meter_id, last_start, seen_at)
            on conflict (meter_id) do update
            set last_start = greatest(heard.last_start, excluded.last_start),
                seen_at = greatest(heard.seen_at, excluded.seen_at),
                lag_seconds = case when excluded.last_start > heard.last_start or heard.last_start is null
                    then excluded.lag_seconds else heard.lag_seconds end,
                steady_lags = case
                    when (excluded.last_start > heard.last_start) is not true then heard.steady_lags
                    when abs(excluded.lag_seconds - heard.lag_seconds) <= {_LAG_JITTER_SECONDS}
                        and excluded.lag_seconds >= {_LARGE_LAG_SECONDS}
                        and excluded.last_start <= heard.last_start + interval '1 hour' then heard.steady_lags + 1
                    else 0 end
            returning meter_id, last_start, lag_seconds, steady_lags
        )
        select (select meter from meter_ids where meter_id = noted.meter_id), last_start, lag_seconds, steady_lags
        from noted where steady_lags >= {STEADY_LAGS}
        """,
        [f"{{{values}}}" for values in heard.sort("meter_id").select(columns).row(0)],
    ).fetchall()


def cursors(connection: Connection, meters: Sequence[str]) -> dict[str, datetime]:
    query = (
        "select meter, last_start from heard join meter_ids using (meter_id)"
        " where last_start is not null and meter in (select unnest(%s::text[]))"
    )
    return dict(connection.execute(query, [list(meters)]).fetchall())


def cursors_before(connection: Connection, ends: Sequence[tuple[str, datetime]]) -> list[datetime | None]:
    """Find, for each meter and time, the newest earlier block that polling stored. Imported blocks do not count."""
    query = """
        select (select start from readings
                where meter_id = (select meter_id from meter_ids where meter = given.meter) and start < given.until
                    and (select source from changes where id = change_id) = any(%s)
                order by start desc limit 1)
        from unnest(%s::text[], %s::timestamptz[]) with ordinality as given (meter, until, place) order by place
    """
    return [start for (start,) in connection.execute(query, [list(POLLED), *map(list, zip(*ends, strict=True))])]


def baselines(connection: Connection, meters: Collection[str]) -> dict[tuple[str, str], StoredBaseline]:
    """Load the baselines of these meters, by meter and identity."""
    query = "select meter, identity, state, first_start from baselines where meter in (select unnest(%b::text[]))"
    return {row[:2]: StoredBaseline(*row[2:]) for row in connection.execute(query, [list(meters)], binary=True)}


def lock_baselines(connection: Connection) -> None:
    """Stop other daemons from moving any baseline until this transaction ends."""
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
    """Shorten a text, and replace NULs and half surrogate pairs, which PostgreSQL cannot store."""
    return text[:_KEPT_CHARACTERS].replace("\0", "\ufffd").encode(errors="replace").decode()


def keep_rejected(connection: Connection, rejections: Sequence[Rejection], most_rows: int) -> int:
    """Store rejections, and return how many older rows were deleted to make room."""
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
    """Load the rejected rows of meters that are now known, by id, oldest first."""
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


def newest_rejected(connection: Connection) -> int:
    return int(scalar(connection, "select coalesce(max(rejected_id), 0) from rejected"))


def forget_rejected(connection: Connection, ids: Collection[int]) -> None:
    connection.execute("delete from rejected where rejected_id = any(%s::bigint[])", [list(ids)])


def rejected(connection: Connection, meter: str | None, most: int) -> tuple[list[Rejection], int]:
    """Return the newest rejected rows, and how many there are in all."""
    where = "from rejected where %(meter)s::text is null or meter = %(meter)s"
    rows = connection.execute(
        f"select meter, origin, payload, reason, received_at, driver, cause {where}"
        " order by received_at desc, rejected_id desc limit %(most)s",
        {"meter": meter, "most": most},
    )
    return [Rejection(*row) for row in rows], scalar(connection, f"select count(*) {where}", {"meter": meter})
