"""Connections, transactions and advisory locks."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg_pool import ConnectionPool, PoolTimeout

from santulan.errors import Refusal

Connection: TypeAlias = psycopg.Connection[tuple[Any, ...]]

POOL_SIZE = 12
# Notice a dead peer within about half a minute, on both sides, so that its locks pass to a standby.
_KEEPALIVE = {"keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3, "tcp_user_timeout": 25_000}
_SESSION = """
    set timezone = 'UTC'; set datestyle = 'ISO'; set jit = off;
    set tcp_keepalives_idle = 10; set tcp_keepalives_interval = 5; set tcp_keepalives_count = 3;
    -- Linux sends no keepalive while a reply is unacknowledged. It would repeat the reply for a quarter of an hour.
    set tcp_user_timeout = 25000;
    -- A message is acknowledged after its commit, so a commit must have reached the disk.
    select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'
"""
# A bare '@' or '/' in a password ends it early. The rest would pass for a host, port or name, and be quoted in errors.
_CUT_PASSWORD = re.compile(r"\s*\w+://([^@/]*@|[^@/]*/)[^?]*@")


class DatabaseUnavailable(Refusal):
    """The database cannot be reached or cannot take the work now. The same work may be tried again."""


def _first_line(error: Exception) -> str:
    return next(iter(str(error).splitlines()), type(error).__name__)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the driver's errors into refusals that other layers can catch."""
    try:
        yield
    except (psycopg.OperationalError, psycopg.errors.ReadOnlySqlTransaction) as error:
        raise DatabaseUnavailable(f"the database is not available: {_first_line(error)}") from None
    except psycopg.errors.InsufficientPrivilege as error:
        raise Refusal(f"the database refused: {_first_line(error)}. Use a role that may do this") from None


def parse_url(url: str) -> Mapping[str, object]:
    with suppress(psycopg.ProgrammingError):  # The parser's message may quote the password.
        if not _CUT_PASSWORD.match(url):
            return conninfo_to_dict(url)
    raise Refusal(
        "the database URL is not valid: write it like postgresql://user:password@host/name, "
        "with the password percent-encoded"
    )


class Database:
    """A pool of autocommit connections, so that each transaction is explicit and is never a mere savepoint."""

    def __init__(self, url: str, timeout_seconds: float = 10, login: str = "") -> None:
        given = parse_url(url)
        defaults = {"connect_timeout": max(2, int(timeout_seconds)), "application_name": "santulan", **_KEEPALIVE}
        self.url, self._login = url, login
        self._options: dict[str, Any] = {k: v for k, v in defaults.items() if k not in given} | {"autocommit": True}
        self._pool: ConnectionPool[Connection] = ConnectionPool(
            url,
            kwargs=self._options,
            min_size=0,
            max_size=POOL_SIZE,
            timeout=timeout_seconds,
            reconnect_timeout=timeout_seconds,
            configure=self._configure,
            check=self._check,
            open=True,
        )

    def _configure(self, connection: Connection) -> None:
        connection.execute(_SESSION)
        # Changes, statements, ledger entries and dismissals take their `login` column from this setting.
        connection.execute("select set_config('santulan.login', %s, false)", [self._login])

    def _check(self, connection: Connection) -> None:
        try:
            ConnectionPool.check_connection(connection)
        except psycopg.OperationalError:
            # After a restart its neighbours are dead too, and the pool would wait longer before trying each.
            self._pool.drain()
            raise

    def close(self) -> None:
        self._pool.close(timeout=1)

    def connect(self) -> Connection:
        """A connection outside the pool, for locks that last. The caller closes it."""
        with plain_errors():
            connection = psycopg.connect(self.url, **self._options)
            self._configure(connection)
            return connection

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        with plain_errors():
            try:
                connection = self._pool.getconn()
            except PoolTimeout:
                self.connect().close()  # Raises the real cause, if there is one.
                raise
            try:
                yield connection
            finally:
                self._pool.putconn(connection)

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self.connection() as connection, connection.transaction():
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A read-only transaction in which every query sees the same moment."""
        with self.transaction() as connection:
            connection.execute("set transaction isolation level repeatable read, read only")
            yield connection


def lock(connection: Connection, name: str) -> None:
    """Wait for a named lock, and hold it until the transaction ends."""
    connection.execute("select pg_advisory_xact_lock(hashtextextended(%s, 0))", [name])


def try_lock(connection: Connection, name: str) -> bool:
    """Take a named lock until the transaction ends, unless another holds it."""
    return bool(scalar(connection, "select pg_try_advisory_xact_lock(hashtextextended(%s, 0))", [name]))


def scalar(connection: Connection, query: Any, params: Any = None) -> Any:
    """The first value of the first row, or None where there is no row."""
    row = connection.execute(query, params).fetchone()
    return row[0] if row else None
