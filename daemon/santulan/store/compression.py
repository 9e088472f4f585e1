"""Has TimescaleDB compress the readings that are past the revision window, where that is allowed and safe."""

import re

from santulan.store.database import Connection, scalar
from santulan.store.schema import timescale_version

# Earlier versions could drop a late row that was bound for a compressed chunk.
SAFE_FROM = (2, 19, 1)

POLICY = """
    select (config ->> 'compress_after')::interval from timescaledb_information.jobs
    where proc_name = 'policy_compression' and hypertable_name = 'readings'
"""
ENABLED = "select compression_enabled from timescaledb_information.hypertables where hypertable_name = 'readings'"
ENABLE = (
    "alter table readings set (timescaledb.compress,"
    " timescaledb.compress_segmentby = 'meter_id', timescaledb.compress_orderby = 'start')"
)
ADD_POLICY = "select add_compression_policy('readings', compress_after => make_interval(days => %s::integer))"
REMOVE_POLICY = "select remove_compression_policy('readings', if_exists => true)"


def obstacle(version: str | None, licence: str | None) -> str | None:
    """Why a server must not compress, if it must not."""
    if version is None:
        return "the database has no TimescaleDB"
    if licence != "timescale":
        return f"TimescaleDB's {licence} edition does not allow it"
    if tuple(int(number) for number in re.findall(r"\d+", version)[:3]) < SAFE_FROM:
        return f"TimescaleDB {version} can lose late rows: upgrade it to {'.'.join(map(str, SAFE_FROM))} or later"
    return None


def set_policy(connection: Connection, after_days: int | None) -> str | None:
    """Compress readings older than this, or none. Returns the obstacle, if any. What is compressed stays so."""
    version = timescale_version(connection)
    licence = scalar(connection, "select current_setting('timescaledb.license', true)")
    cause = obstacle(version, licence)
    if version is None or licence != "timescale":
        return cause
    wanted, policy = None if cause else after_days, scalar(connection, POLICY)
    if wanted != (None if policy is None else policy.days):
        with connection.transaction():
            connection.execute(REMOVE_POLICY)
            if wanted is not None:
                if not scalar(connection, ENABLED):
                    connection.execute(ENABLE)
                connection.execute(ADD_POLICY, [wanted])
    return cause
