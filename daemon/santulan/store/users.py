"""Stores the desk's users, their sessions and tokens, and recent attempts to log in."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from psycopg import sql

from santulan.store.database import Connection, scalar

_COLUMNS = "name, role, entity, email, disabled, token_expires_at"


class User(NamedTuple):
    name: str
    role: str
    entity: str | None = None
    email: str | None = None
    disabled: bool = False
    token_expires_at: datetime | None = None


def add(connection: Connection, user: User, password_hash: str) -> bool:
    """Add a user, unless one has the same name apart from capitals and punctuation."""
    query = "insert into users (name, role, entity, email, password_hash) values (%s, %s, %s, %s, %s)"
    return connection.execute(query + " on conflict do nothing", [*user[:4], password_hash]).rowcount == 1


def update(connection: Connection, name: str, values: Mapping[str, object]) -> None:
    changes = sql.SQL(", ").join(sql.SQL("{} = %s").format(sql.Identifier(column)) for column in values)
    connection.execute(sql.SQL("update users set {} where name = %s").format(changes), [*values.values(), name])


def all_users(connection: Connection) -> list[User]:
    return [User(*row) for row in connection.execute(f"select {_COLUMNS} from users order by name")]


def with_password(connection: Connection, name: str) -> tuple[User, str] | None:
    """Find a user by name, in capitals or not, together with the hash of its password."""
    query = f"select {_COLUMNS}, password_hash from users where lower(name) = lower(%s)"
    row = connection.execute(query, [name]).fetchone()
    return (User(*row[:-1]), row[-1]) if row else None


def by_token(connection: Connection, token_hash: str, now: datetime) -> User | None:
    query = f"select {_COLUMNS} from users where token_hash = %s and token_expires_at > %s and not disabled"
    row = connection.execute(query, [token_hash, now]).fetchone()
    return User(*row) if row else None


def start_session(connection: Connection, token_hash: str, name: str, password_hash: str, now: datetime) -> bool:
    """Start a session, unless the user was disabled or given a new password while the old one was being checked."""
    query = """
        insert into sessions select %s, name, %s, %s from users
        where name = %s and password_hash = %s and not disabled for share
    """
    return connection.execute(query, [token_hash, now, now, name, password_hash]).rowcount == 1


def session(
    connection: Connection, token_hash: str, started_after: datetime, seen_after: datetime
) -> tuple[User, datetime] | None:
    """The user of a session that has not expired, and when the session was last seen."""
    query = f"""
        select {_COLUMNS}, seen_at from sessions join users using (name)
        where sessions.token_hash = %s and started_at > %s and seen_at > %s and not disabled
    """
    row = connection.execute(query, [token_hash, started_after, seen_after]).fetchone()
    return (User(*row[:-1]), row[-1]) if row else None


def mark_seen(connection: Connection, token_hash: str, now: datetime) -> None:
    connection.execute("update sessions set seen_at = %s where token_hash = %s", [now, token_hash])


def end_session(connection: Connection, token_hash: str) -> None:
    connection.execute("delete from sessions where token_hash = %s", [token_hash])


def end_sessions(connection: Connection, name: str) -> None:
    connection.execute("delete from sessions where name = %s", [name])


def forget_old(connection: Connection, sessions_before: datetime, attempts_before: datetime) -> None:
    connection.execute("delete from sessions where started_at <= %s", [sessions_before])
    connection.execute("delete from login_attempts where at <= %s", [attempts_before])


def attempts(connection: Connection, name: str, address: str) -> tuple[int, ...]:
    """Count the attempts on this name from this address, those on this name, and those from this address."""
    query = """
        select count(*) filter (where name = %(name)s and address = %(address)s),
               count(*) filter (where name = %(name)s), count(*) filter (where address = %(address)s)
        from login_attempts
    """
    return connection.execute(query, {"name": name, "address": address}).fetchall()[0]


def add_attempt(connection: Connection, name: str, address: str, now: datetime) -> None:
    connection.execute("insert into login_attempts values (%s, %s, %s)", [name, address, now])


def forget_attempts(connection: Connection, name: str, address: str | None = None) -> None:
    query = "delete from login_attempts where name = %s and address = coalesce(%s, address)"
    connection.execute(query, [name, address])


def cookie_key(connection: Connection, new_key: str) -> str:
    """The stored key, which is `new_key` the first time."""
    connection.execute("insert into cookie_key (key) values (%s) on conflict do nothing", [new_key])
    return str(scalar(connection, "select key from cookie_key"))
