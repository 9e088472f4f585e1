"""Has TimescaleDB compress the readings that are past the revision window, where that is allowed and safe."""

import re

from santulan.store.database import Connection, scalar
from santulan.store.schema import timescale_version

# Earlier versions could drop a late row that was bound for a compressed chunk.
SAFE_FROM = (2, 19, 1)
# Earlier versions cannot restore a compressed column that is all null, as `marks` nearly always is.
RESTORABLE_FROM = (2, 20, 3)
_UPGRADE = f"upgrade it to {'.'.join(map(str, RESTORABLE_FROM))} or later"

POLICY = """
    select (config ->> 'compress_after')::interval from timescaledb_information.jobs
    where proc_name = 'policy_compression' and hypertable_name = 'readings'
"""
# A job keeps its owner through pg_dump. In a database of another name that role cannot connect, so the job never runs.
HAS_WRONG_OWNER = """
    select owner::text <> (select relowner::regrole::text from pg_class where oid = 'readings'::regclass)
    from timescaledb_information.jobs where proc_name = 'policy_compression' and hypertable_name = 'readings'
"""
COMPRESSED_DAYS = (
    "select count(*) from timescaledb_information.chunks where hypertable_name = 'readings' and is_compressed"
)
ENABLED = "select compression_enabled from timescaledb_information.hypertables where hypertable_name = 'readings'"
ENABLE = (
    "alter table readings set (timescaledb.compress,"
    " timescaledb.compress_segmentby = 'meter_id', timescaledb.compress_orderby = 'start')"
)
ADD_POLICY = "select add_compression_policy('readings', compress_after => make_interval(days => %s::integer))"
REMOVE_POLICY = "select remove_compression_policy('readings', if_exists => true)"


def obstacle(version: str | None, licence: str | None) -> str | None:
    """Say why a server cannot compress readings and keep every row, if it cannot."""
    if version is None:
        return "the database has no TimescaleDB"
    if licence != "timescale":
        return f"TimescaleDB's {licence} edition does not allow it"
    if _numbers(version) < SAFE_FROM:
        return f"TimescaleDB {version} can lose late rows: {_UPGRADE}"
    return None


def restore_obstacle(version: str) -> str | None:
    """Say why a dump of compressed readings could not be restored, if it could not."""
    if _numbers(version) < RESTORABLE_FROM:
        return f"TimescaleDB {version} cannot restore a dump of compressed readings: {_UPGRADE}"
    return None


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])


def set_policy(connection: Connection, after_days: int | None) -> str | None:
    """Compress readings older than this, or none, and return the obstacle, if any. What is compressed stays so."""
    version = timescale_version(connection)
    licence = scalar(connection, "select current_setting('timescaledb.license', true)")
    cause = obstacle(version, licence)
    if version is None or licence != "timescale":
        return cause
    cause = cause or restore_obstacle(version)
    wanted, policy = None if cause else after_days, scalar(connection, POLICY)
    if wanted != (None if policy is None else policy.days) or scalar(connection, HAS_WRONG_OWNER):
        with connection.transaction():
            connection.execute(REMOVE_POLICY)
            if wanted is not None:
                if not scalar(connection, ENABLED):
                    connection.execute(ENABLE)
                connection.execute(ADD_POLICY, [wanted])
    if cause and (days := scalar(connection, COMPRESSED_DAYS)):
        return (
            f"{cause}. Warning: {days} days are compressed already, so the backups that pg_dump made "
            "cannot be restored. Run `santulan backup` now"
        )
    return cause
