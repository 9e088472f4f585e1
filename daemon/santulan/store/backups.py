"""The record of the good backups."""

from datetime import datetime

from santulan.store.database import Connection, scalar


def record(connection: Connection, taken_at: datetime, folder: str, verified: bool, actor: str) -> None:
    """Add a backup to the record. A database that waits for its upgrade has no such table yet."""
    if scalar(connection, "select to_regclass('backups')") is not None:
        connection.execute("insert into backups values (%s, %s, %s, %s)", [taken_at, folder, verified, actor])


def newest(connection: Connection) -> tuple[datetime | None, datetime | None]:
    """Give the moments of the newest backup, and of the newest that was verified."""
    query = "select max(taken_at), max(taken_at) filter (where verified) from backups"
    any_kind, verified = connection.execute(query).fetchall()[0]
    return any_kind, verified
