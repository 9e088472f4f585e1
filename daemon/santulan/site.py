"""A site: its folder, settings, rule packs, database, clock and the person or job that is acting."""

import getpass
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Self

from santulan.blocks import IST
from santulan.rules.book import RuleBook
from santulan.settings import Settings, load_settings, site_packs
from santulan.store import schema
from santulan.store.changes import Journal, Origin
from santulan.store.database import Database, plain_errors
from santulan.store.embedded import embedded_database


def system_time() -> datetime:
    return datetime.now(IST)


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run as a user id that has no name.
        return "unknown"


@dataclass(frozen=True)
class Site:
    home: Path
    settings: Settings
    database: Database
    actor: str
    now: Callable[[], datetime] = system_time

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
        with ExitStack() as stack:
            given = settings.database.url
            url = given.get_secret_value() if given else stack.enter_context(embedded_database(home))
            database = Database(url, settings.database.timeout_seconds)
            stack.callback(database.close)
            if check:
                with database.connect() as connection, plain_errors():
                    schema.require_current(connection)
            yield cls(home, settings, database, actor or _login(), now)

    def today(self) -> date:
        return self.now().astimezone(IST).date()

    def rule_book(self) -> RuleBook:
        """A fresh book, so that an edited site pack counts at once."""
        return RuleBook.shipped(site_packs(self.home))

    def origin(self, source: str, reason: str | None = None) -> Origin:
        return Origin(source, self.actor, self.now(), reason)

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        """A transaction that changes inputs."""
        with self.database.transaction() as connection:
            journal = Journal(connection)
            yield journal
            journal.close()
