"""Adds the desk's users, and changes their passwords, tokens and addresses."""

import hashlib
import re
import secrets
import threading
import unicodedata
from collections.abc import Mapping
from datetime import timedelta

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from santulan import columns
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import desk_log, entity_rows, users
from santulan.store.desk_log import Logged
from santulan.store.users import User
from santulan.tables import Table

VIEWER, CLERK, OFFICER, ENTITY = ROLES = ("viewer", "clerk", "officer", "entity")
SHORTEST_PASSWORD, LONGEST_PASSWORD = 10, 256
LONGEST_NAME = 64
TOKEN_DAYS = 365

# Latin letters only, so that no two names look alike in the log.
_NAME = re.compile(rf"[A-Za-z0-9]([A-Za-z0-9 ._@-]{{0,{LONGEST_NAME - 2}}}[A-Za-z0-9.])?")
_EMAIL = re.compile(r"[A-Za-z0-9._+-]{1,64}@[A-Za-z0-9.-]{1,189}")
_HASHER = PasswordHasher()
_HASHING = threading.BoundedSemaphore(2)  # Each hash takes 64 MiB.


class Forbidden(Refusal):
    """The user's role does not allow this."""


def require_role(user: User, *roles: str) -> None:
    if user.role not in roles:
        raise Forbidden(f"only a user with the role {' or '.join(roles)} may do this")


def token_hash(token: str) -> str:
    """A token is long and random, so a fast hash is enough."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def hash_password(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise Refusal(f"a password has {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters: a few words will do")
    with _HASHING:
        return _HASHER.hash(_as_typed(password))


def is_password(stored_hash: str, password: str) -> bool:
    try:
        with _HASHING:
            return _HASHER.verify(stored_hash, _as_typed(password[: LONGEST_PASSWORD + 1]))
    except (VerificationError, InvalidHashError):
        return False


def _as_typed(password: str) -> bytes:
    """Two keyboards may give the same letters of an Indian script in different forms."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def _checked_email(email: str | None) -> str | None:
    if email and not _EMAIL.fullmatch(email):
        raise Refusal(f"{email!r} is not a mail address: write one address, like accounts@licensee.example")
    return email or None


def add_user(
    site: Site, name: str, role: str, password: str, entity: str | None = None, email: str | None = None
) -> User:
    if not _NAME.fullmatch(name):
        raise Refusal(
            f"{name!r} cannot be a user's name: use up to {LONGEST_NAME} Latin letters, digits, spaces and . _ @ -"
        )
    if role not in ROLES:
        raise Refusal(f"there is no role {role}: the roles are {', '.join(ROLES)}")
    if (role == ENTITY) != (entity is not None):
        raise Refusal("a user with the role entity needs --entity, and no other role takes it")
    user, password_hash = User(name, role, entity, _checked_email(email)), hash_password(password)
    with site.database.transaction() as connection:
        if entity is not None and not (
            entity_rows.full_name(connection, entity) or entity_rows.has_ledger(connection, entity)
        ):
            raise Refusal(f"there is no entity {entity}: `santulan report entities` lists them")
        if not users.add(connection, user, password_hash):
            raise Refusal(f"there is already a user {name}, or one that differs only in capitals or punctuation")
        note = f"{role} of {entity}" if entity else role
        desk_log.append(connection, Logged(site.now(), site.actor, "user added", name, note))
    return user


def _change(site: Site, name: str, event: str, values: Mapping[str, object], *, log_out: bool = False) -> User:
    with site.database.transaction() as connection:
        found = users.with_password(connection, name) if _NAME.fullmatch(name) else None
        if found is None:
            raise Refusal(f"there is no user {name}: `santulan user list` lists them")
        user = found[0]
        users.update(connection, user.name, values)
        if log_out:
            users.end_sessions(connection, user.name)
            users.forget_attempts(connection, user.name.lower())
        desk_log.append(connection, Logged(site.now(), site.actor, event, user.name))
    return user


def set_password(site: Site, name: str, password: str) -> None:
    """Change a password. This ends the user's sessions, and lets a user who was locked out try again."""
    _change(site, name, "password changed", {"password_hash": hash_password(password)}, log_out=True)


def disable(site: Site, name: str) -> None:
    """Shut a user out at once. The name stays, because the log refers to it."""
    values = {"disabled": True, "token_hash": None, "token_expires_at": None}
    _change(site, name, "user disabled", values, log_out=True)


def enable(site: Site, name: str) -> None:
    _change(site, name, "user enabled", {"disabled": False})


def set_email(site: Site, name: str, email: str | None) -> None:
    _change(site, name, "address changed", {"email": _checked_email(email)})


def new_token(site: Site, name: str, days: int = TOKEN_DAYS) -> str:
    """Make a token for the API, in place of the user's last one. Only its hash is stored."""
    if any(user.disabled and user.name.lower() == name.lower() for user in all_users(site)):
        raise Refusal(f"{name} is disabled: enable the user first")
    token = secrets.token_hex(32)
    values = {"token_hash": token_hash(token), "token_expires_at": site.now() + timedelta(days)}
    _change(site, name, "token made", values)
    return token


def revoke_token(site: Site, name: str) -> None:
    _change(site, name, "token revoked", {"token_hash": None, "token_expires_at": None})


def all_users(site: Site) -> list[User]:
    with site.database.connection() as connection:
        return users.all_users(connection)


def users_table(site: Site) -> Table:
    shown = {name: columns.text(name.capitalize()) for name in ("name", "role", "entity", "email", "state")}
    rows = ((*user[:4], "disabled" if user.disabled else "active", user.token_expires_at) for user in all_users(site))
    return columns.sheet("users", "Users of the desk", shown | {"token_until": columns.moment("Token until")}, rows)
