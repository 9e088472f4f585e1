"""A site: its folder, settings, rule packs, database, clock and the person or job that is acting."""

import getpass
import os
import pwd
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Self

from santulan.blocks import IST
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from santulan.settings import SETTINGS_FILE, Settings, load_settings, site_packs
from santulan.store import schema
from santulan.store.changes import Journal, Origin
from santulan.store.database import Database, plain_errors
from santulan.store.embedded import FOLDER as EMBEDDED_FOLDER
from santulan.store.embedded import embedded_database
from santulan.text import checked_name, one_line


def system_time() -> datetime:
    return datetime.now(IST)


def _user_name() -> str:
    try:
        return one_line(getpass.getuser())
    except (KeyError, OSError):  # A container may run as a user id that has no name.
        return "unknown"


def machine_login() -> str:
    """Name the account that runs this process, and the account that ran `sudo`, if any."""
    try:
        name = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        name = f"uid {os.getuid()}"
    caller = one_line(os.environ.get("SUDO_USER", ""))
    return f"{name} (sudo by {caller})" if caller and caller != name else name


def is_site(home: Path) -> bool:
    """Say whether a folder has a settings file or an embedded database, or the environment names a database."""
    return (home / SETTINGS_FILE).exists() or _has_database(home) or load_settings(home).database.url is not None


def _has_database(home: Path) -> bool:
    return (home / EMBEDDED_FOLDER / "PG_VERSION").exists()


def require_site(home: Path) -> None:
    """Refuse a folder that is no site, since opening it would create an empty database there."""
    if not is_site(home):
        raise Refusal(f"there is no site in {home.absolute()}: run `santulan init` there, or give --home")


@dataclass(frozen=True)
class Site:
    """`actor` is the name that the operator gave. `login` is the machine's account, which is recorded beside it."""

    home: Path
    settings: Settings
    database: Database
    actor: str
    now: Callable[[], datetime] = system_time
    login: str = field(default_factory=machine_login)

    @classmethod
    @contextmanager
    def open(
        cls,
        home: Path,
        *,
        actor: str | None = None,
        now: Callable[[], datetime] = system_time,
        settings: Settings | None = None,
        check: bool = True,
    ) -> Iterator[Self]:
        """Without `check` the database is not touched, so that the daemon can start while it is down."""
        settings = settings or load_settings(home)
        actor, login = checked_name(actor) if actor else _user_name(), machine_login()
        with ExitStack() as stack:
            given = settings.database.url
            url = given.get_secret_value() if given else stack.enter_context(embedded_database(home))
            database = Database(url, settings.database.timeout_seconds, login)
            stack.callback(database.close)
            if check:
                with database.connect() as connection, plain_errors():
                    schema.require_current(connection)
            yield cls(home, settings, database, actor, now, login)

    def today(self) -> date:
        return self.now().astimezone(IST).date()

    def rule_book(self) -> RuleBook:
        """A fresh book, so that an edited site pack counts at once."""
        return RuleBook.shipped(site_packs(self.home))

    def origin(self, source: str, reason: str | None = None) -> Origin:
        return Origin(one_line(source), self.actor, self.now(), reason and one_line(reason))

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        """A transaction that changes inputs."""
        with self.database.transaction() as connection:
            journal = Journal(connection)
            yield journal
            journal.close()
