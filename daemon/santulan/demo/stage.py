"""What both demonstrations share: a fresh site, a bench of meters, and the real daemon reading them."""

import asyncio
import shutil
import sys
import time
import uuid
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from pydantic import SecretStr

from santulan.blocks import Span
from santulan.errors import Refusal
from santulan.service.daemon import Daemon
from santulan.settings import SETTINGS_FILE, Settings, load_settings
from santulan.site import Site
from santulan.store import changes, readings
from santulan.workflows.importing import import_files
from santulan.workflows.jobs import due
from santulan_simulators.bench import Bench
from santulan_simulators.dlms.faults import PASSWORD

MARKER = ".santulan-demo"
PATIENCE_SECONDS = 120
_TICK_SECONDS = 0.2
_SPANS: tuple[Span, ...] = ("day", "week", "month")


def fresh_home(home: Path, settings: str) -> None:
    """Empty the folder of an earlier demonstration. Any other folder that holds files is left alone."""
    if (home / MARKER).exists():
        for item in home.iterdir():
            if item.name != MARKER:
                shutil.rmtree(item) if item.is_dir() and not item.is_symlink() else item.unlink()
    elif home.exists() and any(home.iterdir()):
        raise Refusal(f"{home} holds files that are not a demo's: give the demo an empty folder with --home")
    home.mkdir(parents=True, exist_ok=True)
    (home / MARKER).write_text("`santulan demo` empties this folder each time that it runs.\n")
    (home / SETTINGS_FILE).write_text(settings)


class Progress:
    """A line on stderr for each step, with the seconds so far."""

    def __init__(self) -> None:
        self._began = time.monotonic()

    def __call__(self, step: str) -> None:
        print(f"[{time.monotonic() - self._began:5.1f} s] {step}", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Stage:
    """`site` acts as the operator, beside the daemon."""

    site: Site
    bench: Bench
    daemon: Daemon
    running: asyncio.Task[None]

    async def load(self, files: Iterable[tuple[str, Path]], reason: str | None = None) -> None:
        for kind, path in files:
            await asyncio.to_thread(import_files, self.site, kind, [path], reason=reason)

    async def collect(self, until: datetime, expected: int) -> None:
        """Move the clock on, and wait for the daemon to have stored this many readings in all."""

        def missing() -> int:
            with self.site.database.connection() as connection:
                return max(0, expected - readings.count(connection))

        self.bench.clock.move_to(until)
        await self.wait(missing, "readings did not arrive")

    async def settle(self) -> None:
        """Wake the daemon's jobs, and wait until nothing is due."""
        self.daemon.wake()
        await self.wait(lambda: sum(len(due(self.site, span)) for span in _SPANS), "periods were not settled")

    async def wait(self, left: Callable[[], int], what: str) -> None:
        least, since = sys.maxsize, time.monotonic()
        while count := await asyncio.to_thread(left):
            if self.running.done():
                self.running.result()
            if count < least:
                least, since = count, time.monotonic()
            elif time.monotonic() - since > PATIENCE_SECONDS:
                raise Refusal(f"the demo has stalled: {count} {what}. The log above may say why")
            await asyncio.sleep(_TICK_SECONDS)


def broker_url(home: Path) -> str | None:
    """The broker that the environment names, if any."""
    url = load_settings(home).mqtt.url
    return url.get_secret_value() if url else None


def _daemon_settings(home: Path, bench: Bench) -> Settings:
    settings = load_settings(home)
    listen = settings.daemon.listen if "listen" in settings.daemon.model_fields_set else "127.0.0.1:0"
    changed = {
        "mqtt": {
            "url": SecretStr(bench.mqtt_url),
            "client_id": f"santulan-demo-{uuid.uuid4().hex[:8]}",
            "protocol": settings.mqtt.protocol if settings.mqtt.url else "3.1.1",
        },
        "modbus": {"poll_seconds": 0.5},
        "dlms": {"poll_seconds": 0.5, "password": SecretStr(PASSWORD)},
        "daemon": {"listen": listen, "job_seconds": 3600},
    }
    return settings.model_copy(
        update={name: getattr(settings, name).model_copy(update=values) for name, values in changed.items()}
    )


@asynccontextmanager
async def staged(home: Path, bench: Bench, files: Callable[[], Iterable[tuple[str, Path]]]) -> AsyncIterator[Stage]:
    """`files` gives the site's first imports, once the bench knows its meters' addresses."""
    async with bench:
        with Site.open(home, actor="demo", now=bench.clock.now, settings=_daemon_settings(home, bench)) as site:
            with site.database.connection() as connection:
                if changes.watermark(connection):
                    raise Refusal("the database already holds a site: give the demo an empty one, or no database URL")
            for kind, path in files():
                await asyncio.to_thread(import_files, site, kind, [path])
            daemon, stop = Daemon(replace(site, actor="daemon")), asyncio.Event()
            stage = Stage(site, bench, daemon, asyncio.create_task(daemon.run(stop)))
            try:
                await stage.wait(lambda: int(not daemon.ready), "daemon did not become ready")
                bench.publishing = True
                yield stage
            finally:
                stop.set()
                await stage.running
