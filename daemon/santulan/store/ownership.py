"""Locks that last as long as a connection, by which daemons share out gateways and the broker's session."""

import os
import socket
from collections.abc import Collection
from contextlib import suppress

import psycopg

from santulan.store.database import Connection, scalar


def claim(connection: Connection, names: Collection[str]) -> set[str]:
    """Take the locks that are free. Never ask for a lock already held, because PostgreSQL counts each request."""
    query = "select name from unnest(%s::text[]) as name where pg_try_advisory_lock(hashtextextended(name, 0))"
    return {name for (name,) in connection.execute(query, [sorted(names)])} if names else set()


def release(connection: Connection, names: Collection[str]) -> None:
    if names:
        query = "select pg_advisory_unlock(hashtextextended(name, 0)) from unnest(%s::text[]) as name"
        connection.execute(query, [list(names)])


def limit_waits(connection: Connection, seconds: int) -> None:
    """Limit each statement's time. A waiting server does not see its client leave, and would keep the locks."""
    connection.execute("select set_config('statement_timeout', %s, false)", [f"{seconds}s"])


def join(connection: Connection, group: str) -> None:
    """Count this connection as one of a group until it ends."""
    connection.execute("select pg_advisory_lock_shared(hashtextextended(%s, 0))", [f"member of {group}"])


def has_others(connection: Connection, group: str) -> bool:
    query = """
        select exists (
            select from pg_locks
            where locktype = 'advisory' and objsubid = 1 and pid <> pg_backend_pid()
                and database = (select oid from pg_database where datname = current_database())
                and (classid::bigint << 32 | objid::bigint) = hashtextextended(%s, 0))
    """
    return bool(scalar(connection, query, [f"member of {group}"]))


def hang_up(connection: Connection) -> None:
    """End the connection, and so its locks, at once, even while another thread is waiting on it."""
    with suppress(OSError, psycopg.Error), socket.socket(fileno=os.dup(connection.fileno())) as line:
        line.shutdown(socket.SHUT_RDWR)
    with connection.lock:  # The waiting thread has been woken, and must be out of libpq before it is freed.
        connection.close()
