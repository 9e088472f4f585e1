"""Logs users in and out, limits guessing, and finds the user behind a session or a token."""

import logging
import secrets
from datetime import timedelta
from functools import cache

from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import users
from santulan.store.database import lock
from santulan.store.users import User
from santulan.workflows.desk.users import LONGEST_NAME, hash_password, is_password, token_hash

log = logging.getLogger(__name__)

WINDOW_MINUTES = 15
# The failures allowed within the window: on one name from one address, on one name, and from one address.
# The first limit is the lowest, so that a stranger at one address cannot lock a user out everywhere.
MOST_FAILURES = (5, 20, 50)
_MARK_SEEN_EVERY = timedelta(seconds=20)


class WrongPassword(Refusal):
    def __init__(self) -> None:
        super().__init__("the name or the password is wrong")


class Throttled(Refusal):
    def __init__(self) -> None:
        super().__init__(f"there have been too many wrong passwords: try again in {WINDOW_MINUTES} minutes")


@cache
def _hash_of_nobody() -> str:
    return hash_password(secrets.token_hex(16))


def check_password(site: Site, name: str, password: str, address: str) -> tuple[User, str]:
    """Return the user and its stored hash. An unknown name takes as long as a wrong password, and reads the same."""
    key, now = name.strip().lower()[: LONGEST_NAME + 1], site.now()
    with site.database.transaction() as connection:
        lock(connection, "log in")
        oldest_session = now - timedelta(hours=site.settings.web.session_hours)
        users.forget_old(connection, oldest_session, now - timedelta(minutes=WINDOW_MINUTES))
        counts = users.attempts(connection, key, address)
        if any(count >= most for count, most in zip(counts, MOST_FAILURES, strict=True)):
            raise Throttled
        users.add_attempt(connection, key, address, now)  # Counted first, so that guesses made at once all count.
        found = users.with_password(connection, key)
    if not is_password(found[1] if found else _hash_of_nobody(), password) or not found or found[0].disabled:
        # An unknown name is left out, because it is often a password typed into the wrong field.
        log.warning("a log-in as %s from %s failed", found[0].name if found else "an unknown user", address)
        raise WrongPassword
    with site.database.connection() as connection:
        users.forget_attempts(connection, key, address)
    return found


def log_in(site: Site, name: str, password: str, address: str) -> tuple[User, str]:
    """Start a session, and return its user and its token."""
    (user, password_hash), token = check_password(site, name, password, address), secrets.token_hex(32)
    with site.database.connection() as connection:
        if not users.start_session(connection, token_hash(token), user.name, password_hash, site.now()):
            raise WrongPassword
    log.info("%s logged in from %s", user.name, address)
    return user, token


def log_out(site: Site, token: str) -> None:
    with site.database.connection() as connection:
        users.end_session(connection, token_hash(token))


def user_of_session(site: Site, token: str) -> User | None:
    web, now, hashed = site.settings.web, site.now(), token_hash(token)
    with site.database.connection() as connection:
        found = users.session(
            connection, hashed, now - timedelta(hours=web.session_hours), now - timedelta(minutes=web.idle_minutes)
        )
        if found and now - found[1] >= _MARK_SEEN_EVERY:
            users.mark_seen(connection, hashed, now)
    return found[0] if found else None


def user_of_token(site: Site, token: str) -> User | None:
    with site.database.connection() as connection:
        return users.by_token(connection, token_hash(token), site.now())


def cookie_key(site: Site) -> str:
    with site.database.connection() as connection:
        return users.cookie_key(connection, secrets.token_hex(32))
