"""Finds PostgreSQL's own programs, pg_dump, pg_restore and psql, and runs them."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from psycopg.conninfo import make_conninfo

from santulan.errors import Refusal
from santulan.store.database import parse_url
from santulan.store.embedded import program_folders

_PROGRAMS = ("pg_dump", "pg_restore", "psql")
_USUAL_FOLDERS = ("usr/lib/postgresql/*/bin", "usr/pgsql-*/bin")
_SHOWN_ERROR_LINES = 4


@dataclass(frozen=True)
class Tools:
    """The programs in one folder, and their major version."""

    folder: Path
    version: int

    @contextmanager
    def running(
        self, program: str, arguments: Sequence[str], url: str | None = None, *, fed: bool = False
    ) -> Iterator["subprocess.Popen[bytes]"]:
        """Start a program, to read its stdout or, if it is `fed`, to write its stdin. Refuse if it fails."""
        command, environment = [str(self.folder / program), *arguments], os.environ | {"PGCLIENTENCODING": "UTF8"}
        if url:
            # Every user of the machine can read a command line, so the password goes in the environment.
            parts = {key: str(value) for key, value in parse_url(url).items()}
            if "password" in parts:
                environment["PGPASSWORD"] = parts.pop("password")
            command += ["--no-password", f"--dbname={make_conninfo('', **parts)}"]
        stdin, stdout = (subprocess.PIPE, subprocess.DEVNULL) if fed else (subprocess.DEVNULL, subprocess.PIPE)
        with tempfile.TemporaryFile() as errors:
            process = subprocess.Popen(command, env=environment, stdin=stdin, stdout=stdout, stderr=errors)
            with suppress(BrokenPipeError), process:  # A program that stops reading has failed, and says why.
                yield process
            if process.wait():
                errors.seek(0)
                said = errors.read().decode(errors="replace").strip().splitlines()[-_SHOWN_ERROR_LINES:]
                raise Refusal("\n  ".join([f"{program} failed with exit status {process.returncode}:", *said]))


def find_tools(least_version: int) -> Tools:
    """Choose programs that are new enough. The machine's own come first, since the embedded ones have no TLS."""
    newest = 0
    for folder in _folders():
        version = _version(folder)
        if version >= least_version:
            return Tools(folder, version)
        newest = max(newest, version)
    raise Refusal(
        f"this needs pg_dump, pg_restore and psql of PostgreSQL {least_version} or later, and the newest here are "
        f"of version {newest}: install the client programs of PostgreSQL {least_version}, and put them on the PATH"
    )


def _folders() -> Iterator[Path]:
    if found := shutil.which(_PROGRAMS[0]):
        yield Path(found).parent
    for pattern in _USUAL_FOLDERS:
        yield from sorted(Path("/").glob(pattern))
    yield from (folder for _, folder in sorted(program_folders().items()))


def _version(folder: Path) -> int:
    """Ask for the programs' major version. It is 0 if one is missing or does not run."""
    if not all(os.access(folder / program, os.X_OK) for program in _PROGRAMS):
        return 0
    said = subprocess.run([folder / _PROGRAMS[0], "--version"], capture_output=True, text=True, check=False).stdout
    found = re.search(r"\(PostgreSQL\) (\d+)", said)
    return int(found[1]) if found else 0
