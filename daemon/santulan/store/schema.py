"""Applies the numbered migrations, and refuses a database that a newer Santulan has written."""

from contextlib import suppress
from importlib.resources import files

import psycopg

from santulan.errors import Refusal
from santulan.store import roles, roles_grants
from santulan.store.database import Connection, lock, scalar

MAKE_HYPERTABLE = (
    "select create_hypertable('readings', 'start', chunk_time_interval => interval '1 day',"
    " create_default_indexes => false, if_not_exists => true, migrate_data => true)"
)
_IS_HYPERTABLE = "select true from timescaledb_information.hypertables where hypertable_name = 'readings'"
_IS_APPEND_ONLY = "select true from pg_trigger where tgrelid = 'readings'::regclass and tgname = 'append_only'"


def migrations() -> dict[int, str]:
    folder = files("santulan.store") / "migrations"
    scripts = [item for item in folder.iterdir() if item.name.endswith(".sql")]
    found = {int(item.name[:4]): item.read_text("utf-8") for item in scripts}
    assert len(found) == len(scripts), "two migrations have the same number"
    return dict(sorted(found.items()))


def _applied(connection: Connection) -> set[int]:
    if scalar(connection, "select to_regclass('migrations')") is None:
        return set()
    applied = {version for (version,) in connection.execute("select version from migrations")}
    if applied - set(migrations()):
        raise Refusal(
            f"the database is at version {max(applied)}, newer than this program's {max(migrations())}: "
            "upgrade Santulan"
        )
    return applied


def require_current(connection: Connection) -> None:
    """Set up an empty database. One that holds data is upgraded only on request, after a backup."""
    applied = _applied(connection)
    if not applied:
        migrate(connection)
    elif applied != set(migrations()):
        raise Refusal(f"the database is at version {max(applied)}: back it up, then run `santulan init` to upgrade it")


def migrate(connection: Connection) -> list[int]:
    """Bring the database up to date in one transaction, and return the versions applied."""
    with connection.transaction():
        if named := roles.in_use(connection):
            _become(connection, named.owner)
        lock(connection, "migrations")
        connection.execute(
            "create table if not exists migrations"
            " (version integer primary key, applied_at timestamptz not null default now())"
        )
        applied = _applied(connection)
        pending = {version: text for version, text in migrations().items() if version not in applied}
        for version, text in pending.items():
            connection.execute(text.encode())
            connection.execute("insert into migrations (version) values (%s)", [version])
        _use_timescale(connection)
        if named:
            roles_grants.grant(connection, named)
    return list(pending)


def timescale_version(connection: Connection) -> str | None:
    version: str | None = scalar(connection, "select extversion from pg_extension where extname = 'timescaledb'")
    return version


def install_timescale(connection: Connection) -> bool:
    """Add the extension if the server has it loaded and lets this role, and say whether it is there."""
    loaded = "select current_setting('timescaledb.disable_load', true) is not null"
    if timescale_version(connection) is None and scalar(connection, loaded):
        with suppress(psycopg.errors.InsufficientPrivilege), connection.transaction():
            connection.execute("create extension timescaledb")
    return timescale_version(connection) is not None


def _use_timescale(connection: Connection) -> None:
    """Make readings a hypertable where the server has TimescaleDB, also after a restore from plain PostgreSQL."""
    if not install_timescale(connection) or scalar(connection, _IS_HYPERTABLE):
        return
    # TimescaleDB moves the rows into chunks and then truncates the table, which the trigger would refuse.
    if guarded := scalar(connection, _IS_APPEND_ONLY):
        connection.execute("drop trigger append_only on readings")
    connection.execute(MAKE_HYPERTABLE)
    if guarded:
        connection.execute("call append_only('readings')")


def _become(connection: Connection, owner: str) -> None:
    """So that what a superuser migrates belongs to the owner too."""
    if not scalar(connection, "select pg_has_role(%s, 'member')", [owner]):
        raise Refusal(f"only the database's owner may set it up or upgrade it: run `santulan init` as {owner}")
    connection.execute("select set_config('role', %s, true)", [owner])
