"""The soak's disks and processes.

A new Python needs seconds to import Santulan, so each process is forked from one that has imported it already.
It runs on the soak's clock, and waits less between retries than a real one.
"""

import asyncio
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from datetime import datetime

import psycopg

from santulan.blocks import IST
from santulan.errors import Refusal
from santulan.service import logs, ownership
from santulan.service.daemon import Daemon
from santulan.site import Site
from santulan_drivers.mqtt import driver as mqtt_driver
from santulan_drivers.polled import bus
from santulan_drivers.polled import meter as polled_meter
from santulan_simulators.clock import Clock
from tests.support.daemon import get, until

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["tests.soak.run"])
_SHORT_WAITS = (
    (mqtt_driver, "LAST_RETRY_SECONDS"),
    (bus, "_SINK_RETRY_SECONDS"),
    (bus, "_LONGEST_RECONNECT_SECONDS"),
    (polled_meter, "_LONGEST_BACKOFF_SECONDS"),
    (ownership, "BEAT_SECONDS"),
)


class Disk:
    """A file system in memory. When it is full, the kernel itself refuses each write with ENOSPC."""

    _ROOMY = "size=3g"

    def __init__(self, path):
        self.path = path
        path.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"{self._ROOMY},mode=755", "soak", path], check=True)

    @contextmanager
    def full(self):
        self._resize(f"size={shutil.disk_usage(self.path).used + (32 << 20)}")
        ballast = self.path / "ballast"
        with ballast.open("wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(1 << 20))
        try:
            yield
        finally:
            ballast.unlink()
            self._resize(self._ROOMY)

    def _resize(self, size):
        subprocess.run(["mount", "-o", f"remount,{size}", self.path], check=True)


class SharedClock(Clock):
    """A clock that stands still until it is moved, and that the other processes can read."""

    def __init__(self, start):
        super().__init__(start, 0)
        self.seconds = FORKS.RawValue("q", int(start.timestamp()))

    def move_to(self, moment):
        self.seconds.value = int(moment.timestamp())
        super().move_to(moment)


def _enter(home, log, seconds, work, arguments):
    os.setsid()  # So that a kill takes its children too, as systemd's does.
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), sys.stderr.fileno())
    for module, name in _SHORT_WAITS:
        assert hasattr(module, name), name
        setattr(module, name, 0.2)
    with Site.open(home, actor="soak", now=lambda: datetime.fromtimestamp(seconds.value, IST), check=False) as site:
        work(site, *arguments)


class Launcher:
    def __init__(self, home, log, clock):
        self.home, self._log, self._clock = home, log, clock

    def start(self, work, *arguments):
        """Call `work` with the site and the arguments, in a new process."""
        process = FORKS.Process(target=_enter, args=(self.home, self._log, self._clock.seconds, work, arguments))
        process.start()
        return process


def kill(process):
    if process.exitcode is None:
        process.kill()
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.join()


def _serve(site):
    logs.log_to_stderr(site.settings)
    asyncio.run(Daemon(site).run(asyncio.Event()))


class ForkedDaemon:
    """Takes the place of `tests.support.daemon.Command`."""

    def __init__(self, launcher, address):
        self.home, self._launcher, self._address = launcher.home, launcher, address

    def start(self):
        self._process = self._launcher.start(_serve)

    def kill(self):
        kill(self._process)

    async def answers(self):
        def ready():
            assert self._process.is_alive(), "the daemon has exited by itself"
            return get(self._address, "/readyz")[0] == 200

        await until(ready, "the daemon to be ready")


def with_tripwire(site, pipe, step, work, arguments):
    """Do the work, but halt before its nth step until the soak has struck. Report the steps, if it ends unstruck.

    A step is an SQL statement, the end of a transaction, or a change to the site folder.
    """
    steps = 0

    def count():
        nonlocal steps
        steps += 1
        if steps == step:
            pipe.send(None)
            pipe.recv()

    def counting(function):
        return lambda *given, **named: (count(), function(*given, **named))[1]

    def on_file_event(event, given):
        changes = event in ("os.mkdir", "os.rename", "shutil.rmtree") or (event == "open" and given[2] & os.O_CREAT)
        if changes and str(given[0]).startswith(str(site.home)):
            count()

    psycopg.Cursor.execute = counting(psycopg.Cursor.execute)
    psycopg.Transaction.__exit__ = counting(psycopg.Transaction.__exit__)
    sys.addaudithook(on_file_event)
    with suppress(Refusal, OSError):  # The command would print these as one line. Anything else is a traceback.
        work(site, *arguments)
    pipe.send(steps)
