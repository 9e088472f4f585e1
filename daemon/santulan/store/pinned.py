"""Runs whole workflows inside one transaction, so that they commit or roll back together with their caller."""

from collections.abc import Iterator
from contextlib import contextmanager

from santulan.store.database import Connection, Database, plain_errors


class PinnedDatabase(Database):
    """Gives every caller the same connection. Their transactions become savepoints of the one that is open."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        with plain_errors():
            yield self._connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A savepoint has no snapshot of its own. A result that sees a later change is only marked stale by it."""
        with self.transaction() as connection:
            yield connection

    @contextmanager
    def rolled_back(self) -> Iterator[None]:
        """Undo whatever is done inside."""
        with self._connection.transaction(force_rollback=True):
            yield
