"""The watched folder: imports each file dropped in inbox/<kind>/, once it is whole."""

import fcntl
import logging
import os
import signal
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from santulan.errors import Refusal
from santulan.ingest.metrics import Metrics
from santulan.kinds import master
from santulan.output.plain import text_lines
from santulan.site import Site
from santulan.store.database import DatabaseUnavailable
from santulan.workflows.importing import IMPORTS, import_files

FOLDER = "inbox"
# What editors, browsers and file transfers call a file that they have not finished.
_UNFINISHED_STARTS = (".", "~")
_UNFINISHED_ENDINGS = (".part", ".partial", ".filepart", ".tmp", ".crdownload", "~")
_MASTER = {kind.name for kind in master.KINDS}
_LONGEST_NAME_BYTES = 200

log = logging.getLogger(__name__)


class _State(NamedTuple):
    inode: int
    size: int
    modified_ns: int


class Inbox:
    """Imports files, with blocking calls. A file is moved only after its import, which is safe to repeat."""

    def __init__(self, site: Site, metrics: Metrics, clock: Callable[[], float] = time.monotonic) -> None:
        self._site, self._metrics, self._clock = site, metrics, clock
        self._folder = site.home / FOLDER
        self._seen: dict[Path, tuple[_State, float]] = {}
        self._stuck: dict[Path, _State] = {}  # Imported or refused, but not moved: left alone until they change.

    def sweep(self, stopping: Callable[[], bool] = lambda: False) -> int:
        """Import what is ready, kind by kind in the order of their references, and say how many files that was."""
        self._folder.mkdir(exist_ok=True)
        guard, taken = os.open(self._folder, os.O_RDONLY), 0
        try:
            with suppress(BlockingIOError, DatabaseUnavailable):
                fcntl.flock(guard, fcntl.LOCK_EX | fcntl.LOCK_NB)  # Two daemons may share a site folder.
                for path in self._ready():
                    if not stopping() and self._take(path):
                        taken += 1
        finally:
            os.close(guard)
        return taken

    def _ready(self) -> list[Path]:
        now, before = self._clock(), self._seen
        self._seen = {}
        for kind in IMPORTS:
            (self._folder / kind).mkdir(exist_ok=True)
            states = [(path, state) for path in (self._folder / kind).iterdir() if (state := _state(path))]
            for path, state in sorted(states, key=lambda found: (found[1].modified_ns, found[0])):
                self._seen[path] = before[path] if path in before and before[path][0] == state else (state, now)
        self._stuck = {path: state for path, state in self._stuck.items() if path in self._seen}
        ready = []
        for path, (state, since) in self._seen.items():
            if now - since < self._site.settings.daemon.inbox_seconds:
                if path.parent.name in _MASTER:
                    break  # Files that were dropped with this master file may use the names in it.
            elif state.size and state != self._stuck.get(path) and not _open_for_writing(path):
                ready.append(path)
        return ready

    def _take(self, path: Path) -> bool:
        kind = path.parent.name
        if _state(path) != self._seen[path][0]:
            return False
        try:
            imported = import_files(self._site, kind, [path])
            tables = (line for table in imported.tables(f"Imported {kind}", most=100) for line in text_lines(table))
            outcome, message = "done", "\n".join([*tables, *imported.notes, *imported.read_as, *imported.warnings])
        except DatabaseUnavailable:
            raise
        except Exception as error:
            outcome, message = "failed", f"Nothing was imported.\n{error}"
            log.error("%s was not imported: %s", path, error, exc_info=not isinstance(error, Refusal | OSError))
        if _state(path) != self._seen[path][0]:
            return False  # The file was replaced meanwhile. The new file is imported in a later sweep.
        try:
            self._move(path, outcome, message)
        except OSError as error:
            log.error("%s cannot be moved to %s/, so move it by hand: %s", path, outcome, error)
            self._stuck[path] = self._seen[path][0]
        self._metrics.inbox_files.labels(outcome).inc()
        return True

    def _move(self, path: Path, outcome: str, message: str) -> None:
        moved = self._place(path, outcome)
        note = moved.with_name(f"{moved.name}.txt")
        try:
            note.write_text(f"{message}\n", "utf-8", "replace")
            path.rename(moved)
        except OSError:
            note.unlink(missing_ok=True)
            raise
        log.info("moved %s to %s", path.name, moved.parent)

    def _place(self, path: Path, outcome: str) -> Path:
        """Choose where a file is moved to: its own name, or a numbered name if an earlier file has taken that."""
        (folder := path.parent / outcome).mkdir(exist_ok=True)
        name = os.fsdecode(os.fsencode(path.name)[-_LONGEST_NAME_BYTES:])
        places = (folder / (f"{number}-{name}" if number > 1 else name) for number in count(1))
        return next(p for p in places if not p.exists() and not p.with_name(f"{p.name}.txt").exists())


def _state(path: Path) -> _State | None:
    """Return the file's state, or None unless it is a regular file whose name shows that it is finished."""
    if path.name.startswith(_UNFINISHED_STARTS) or path.name.lower().endswith(_UNFINISHED_ENDINGS):
        return None
    with suppress(FileNotFoundError):
        if stat.S_ISREG((found := path.lstat()).st_mode):
            return _State(found.st_ino, found.st_size, found.st_mtime_ns)
    return None


def _open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease while anyone has the file open to write. Where it will not say, assume not."""
    if sys.platform != "linux":
        return False
    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # A broken lease's usual signal would end the process.
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
