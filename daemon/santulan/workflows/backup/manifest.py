"""The file that says what a backup holds. It is written last, so a folder without it is no backup."""

import hashlib
import os
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ValidationError

from santulan.errors import Refusal, describe
from santulan.store import schema
from santulan.store.dumps import READINGS_FILE, TABLES_FILE, Dump

MANIFEST_FILE, SITE_FILE = "santulan-backup.json", "site.zip"
DATA_FILES = (SITE_FILE, TABLES_FILE, READINGS_FILE)
FORMAT = 1


class Manifest(BaseModel):
    format: int = FORMAT
    release: str
    site: str
    taken_at: AwareDatetime
    sha256: dict[str, str]
    database: Dump


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write the manifest once the other files have reached the disk."""
    for name in DATA_FILES:
        _flush(folder / name)
    (folder / MANIFEST_FILE).write_text(manifest.model_dump_json(indent=2) + "\n", encoding="utf-8")
    for path in (folder / MANIFEST_FILE, folder):
        _flush(path)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def read_manifest(folder: Path) -> Manifest:
    """Read the manifest, and refuse a backup that is unfinished, damaged or too new."""
    path = folder / MANIFEST_FILE
    if not path.is_file():
        raise Refusal(f"{folder} has no {MANIFEST_FILE}: give a folder that `santulan backup` finished writing")
    try:
        manifest = Manifest.model_validate_json(path.read_bytes())
    except ValidationError as error:
        raise Refusal(f"{path} is damaged ({describe(error)}): use another copy of the backup") from None
    if manifest.format > FORMAT or set(manifest.database.migrations) - set(schema.migrations()):
        raise Refusal(f"a newer Santulan, {manifest.release}, made this backup: install that release or a later one")
    for name in DATA_FILES:
        if not (folder / name).is_file() or checksum(folder / name) != manifest.sha256.get(name):
            raise Refusal(f"{folder / name} is missing or damaged: use another copy of the backup")
    return manifest
