"""Keeps one connection to the database, to learn whether it is up, what has changed and what this daemon owns."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from santulan.accounts.metering.load import load_master
from santulan.errors import Refusal
from santulan.ingest import collector_setup as setup
from santulan.ingest.collectors import Ownership
from santulan.ingest.threads import in_thread
from santulan.site import Site
from santulan.store import ingest, ownership, schema
from santulan.store.database import Connection, DatabaseUnavailable, plain_errors

BEAT_SECONDS = 0.5
# Less than the 25 seconds after which the server frees a silent owner's locks, so that the owner lets go first.
PATIENCE_SECONDS = 15
_BEATS_A_SCHEMA_CHECK = 20

log = logging.getLogger(__name__)


class WrongDatabase(Refusal):
    """The database answers, but this program must not use it."""


class OwnershipWatcher:
    """Calls `on_change` with the old and the new ownership. `session` names the locks of pushed protocols."""

    def __init__(
        self, site: Site, session: Sequence[str] | str | None, on_change: Callable[[Ownership, Ownership], None]
    ) -> None:
        self.standing = Ownership()
        self._site, self._on_change = site, on_change
        self._sessions = {session} if isinstance(session, str) else set(session or ())
        self._collector = f"collector {site.settings.daemon.collector or ''}"
        self._groups = [self._collector, *sorted(self._sessions)]
        self._problem: str | None = None

    async def run(self) -> None:
        while True:
            try:
                await self._follow(await in_thread(self._connect))
            except (DatabaseUnavailable, TimeoutError) as error:
                problem = str(error) or "the database has stopped answering"
                if problem != self._problem:
                    log.warning("%s", problem)
                self._problem = problem
            finally:
                if not _cancelling():
                    self._set(self._ownership_without_database())
            await asyncio.sleep(BEAT_SECONDS)

    def _connect(self) -> Connection:
        connection = self._site.database.connect()
        try:
            _check_schema(connection)
            with plain_errors():
                ownership.limit_waits(connection, PATIENCE_SECONDS)
                for group in self._groups:
                    ownership.join(connection, group)
        except BaseException:
            connection.close()
            raise
        return connection

    async def _follow(self, connection: Connection) -> None:
        current, beats = replace(self.standing, owned=frozenset(), master_version=-1), 0
        try:
            while True:
                beats += 1
                async with asyncio.timeout(PATIENCE_SECONDS):
                    current = await in_thread(self._beat, connection, current, beats % _BEATS_A_SCHEMA_CHECK == 0)
                if self._problem:
                    log.info("the database is back")
                self._problem = None
                self._set(current)
                await asyncio.sleep(BEAT_SECONDS)
        finally:
            ownership.hang_up(connection)

    def _beat(self, connection: Connection, last: Ownership, check_schema: bool) -> Ownership:
        if check_schema:
            _check_schema(connection)
        with plain_errors():
            version, gateways = ingest.master_version(connection), last.gateways
            if version != last.master_version:
                gateways = setup.gateways(load_master(connection), self._site.settings.daemon.collector)
            wanted = {*gateways, *self._sessions}
            ownership.release(connection, last.owned - wanted)
            owned = (last.owned & wanted) | ownership.claim(connection, wanted - last.owned)
            contested = frozenset(group for group in self._groups if ownership.has_others(connection, group))
        return Ownership(True, version, gateways, owned, contested)

    def _ownership_without_database(self) -> Ownership:
        """Give up whatever a standby daemon can take. With no standby, collection continues into the spool."""
        last = self.standing
        kept = set() if self._collector in last.contested else last.owned & last.gateways.keys()
        kept |= self._sessions - last.contested
        return replace(last, up=False, owned=frozenset(kept))

    def _set(self, current: Ownership) -> None:
        last, self.standing = self.standing, current
        if current != last:
            self._on_change(last, current)


def _check_schema(connection: Connection) -> None:
    try:
        with plain_errors():
            schema.require_current(connection)
    except DatabaseUnavailable:
        raise
    except Refusal as error:
        raise WrongDatabase(str(error)) from None


def _cancelling() -> bool:
    task = asyncio.current_task()
    return bool(task and task.cancelling())
