"""The few figures that the daemon reads from the database for its metrics."""

from datetime import date, datetime
from typing import NamedTuple

from santulan.blocks import BLOCK, BLOCKS_PER_DAY, ZONE_NAME
from santulan.store.database import Connection

# The meters' rows in force. Each row ends where the next begins.
_SERVICE = """
    select meter_id, driver, coalesce(valid_from, '-infinity') as since,
        least(valid_to, lead(valid_from) over (partition by meter order by valid_from nulls first), 'infinity') as until
    from (select distinct on (meter, valid_from) * from meters order by meter, valid_from, change_id desc) as in_force
    join meter_ids using (meter)
"""


class Fleet(NamedTuple):
    driver: str
    meters: int
    silent: int
    newest_start: datetime | None


class EntityDay(NamedTuple):
    date: date
    entity: str
    total_paise: int | None
    blocks_to_violation: int | None


class EntityBlock(NamedTuple):
    entity: str
    start: datetime
    deviation_wh: int | None
    frequency_millihz: int | None


def fleets(connection: Connection, now: datetime, silent_since: datetime) -> list[Fleet]:
    """Count the meters in service by driver. A meter that began after `silent_since` is not yet counted as silent."""
    query = f"""
        select driver, count(*), count(*) filter (where greatest(seen_at, since) < %(silent)s), max(last_start)
        from ({_SERVICE}) as service left join heard using (meter_id)
        where since <= %(now)s and until > %(now)s and driver <> 'file' group by driver
    """
    return [Fleet(*row) for row in connection.execute(query, {"now": now, "silent": silent_since})]


def completeness(connection: Connection, start: datetime, end: datetime) -> list[tuple[str, int, int]]:
    """Count, by driver, the blocks stored and the blocks due between two block boundaries."""
    query = f"""
        with due as (
            select meter_id, driver, greatest(since, %(start)s) as since, least(until, %(end)s) as until
            from ({_SERVICE}) as service where since < %(end)s and until > %(start)s and driver <> 'file'
        ), stored as (
            select driver, count(*) as blocks from readings join due using (meter_id)
            where start >= %(start)s and start < %(end)s and start >= since and start < until group by driver
        )
        select driver, coalesce(max(blocks), 0), (sum(extract(epoch from until - since)) / %(seconds)s)::bigint
        from due left join stored using (driver) group by driver
    """
    return connection.execute(query, {"start": start, "end": end, "seconds": BLOCK.seconds}, prepare=False).fetchall()


def rejected_rows(connection: Connection) -> dict[str, int]:
    return dict(connection.execute("select cause, count(*) from rejected group by cause").fetchall())


def unpriced_blocks(connection: Connection, first: date, last: date) -> dict[date, int]:
    query = "select date, sum(unpriced_blocks) from entity_days where date between %s and %s group by date"
    return dict(connection.execute(query, [first, last]).fetchall())


def entity_days(connection: Connection, first: date, last: date) -> list[EntityDay]:
    query = "select date, entity, total_paise, blocks_to_violation from entity_days where date between %s and %s"
    return [EntityDay(*row) for row in connection.execute(query, [first, last])]


def entity_blocks(connection: Connection, first: datetime, last: datetime) -> list[EntityBlock]:
    """Return each entity's blocks from one start to another, oldest first."""
    query = """
        select entity, start, deviation_wh[block], frequency_millihz[block]
        from generate_series(%(first)s, %(last)s, %(length)s) as start,
            lateral (select start at time zone %(zone)s as local) as zoned,
            lateral (select (extract(epoch from local::time) * %(blocks)s / 86400)::integer + 1 as block) as numbered,
            entity_days
        where date = local::date order by start
    """
    given = {"first": first, "last": last, "length": BLOCK, "zone": ZONE_NAME, "blocks": BLOCKS_PER_DAY}
    return [EntityBlock(*row) for row in connection.execute(query, given)]
