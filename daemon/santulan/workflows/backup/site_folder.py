"""Packs the site folder into a zip file, and unpacks it without losing a file that is already there."""

import os
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from santulan.errors import Refusal
from santulan.store import embedded
from santulan.workflows.backup.manifest import MANIFEST_FILE
from santulan.workflows.publish import DRAFTS, STATEMENTS

SET_ASIDE = "before-restore"
_SPOOL = "spool"
_LEFT_OUT = {embedded.FOLDER, ".database.lock", ".publishing", "inbox", "lost+found", DRAFTS, SET_ASIDE}
_TRIES = 5
_PERMISSIONS = 0o777


def pack(home: Path, archive: Path) -> int:
    """Write the archive, and return the number of files. Start again if a statement is republished meanwhile."""
    for _ in range(_TRIES):
        try:
            with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
                for path in _entries(home, home, {archive.parent.resolve()}) if home.is_dir() else ():
                    _add(packed, path, path.relative_to(home))
                return sum(not entry.is_dir() for entry in packed.infolist())
        except FileNotFoundError:
            continue
    raise Refusal(f"files in {home} kept vanishing while they were being copied: try again")


def _add(packed: zipfile.ZipFile, path: Path, name: Path) -> None:
    try:
        packed.write(path, name)
    except FileNotFoundError:
        if name.parts[0] != _SPOOL:  # A spool file goes only once its readings are in the database.
            raise


def _entries(home: Path, folder: Path, avoided: set[Path]) -> Iterator[Path]:
    """List files and folders, following links. Leave out other backups, and a link that leads back up."""
    avoided = avoided | {folder.resolve()}
    for path in sorted(folder.iterdir()):
        if folder == home and path.name in _LEFT_OUT:
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in avoided and not (path / MANIFEST_FILE).exists():
            yield path
            yield from _entries(home, path, avoided)


def unpack(archive: Path, home: Path, aside: Path) -> None:
    """Restore each file with its mode. Files that differ go to `aside`, as do statements that the backup lacks."""
    with zipfile.ZipFile(archive) as packed:
        entries = {Path(entry.filename): entry for entry in packed.infolist()}
        if outside := [name for name in entries if name.is_absolute() or ".." in name.parts]:
            raise Refusal(f"{archive} names {outside[0]}, which is outside the site folder: use another backup")
        # Their pages would otherwise pass for those of the statements that are issued again under the same numbers.
        for path in list((home / STATEMENTS).rglob("*")):
            if path.is_file() and path.relative_to(home) not in entries:
                _move(path, aside / path.relative_to(home))
        for name, entry in entries.items():
            path, mode = home / name, entry.external_attr >> 16 & _PERMISSIONS
            if entry.is_dir():
                path.mkdir(mode | stat.S_IRWXU, parents=True, exist_ok=True)
                continue
            if path.exists():
                if zlib.crc32(path.read_bytes()) == entry.CRC and path.stat().st_size == entry.file_size:
                    continue
                _move(path, aside / name)
            path.touch(0o600)  # Private from the start, in case it holds a secret.
            with packed.open(entry) as source, path.open("wb") as file:
                shutil.copyfileobj(source, file)
                file.flush()
                os.fsync(file.fileno())
            path.chmod(mode)


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(path, target)
