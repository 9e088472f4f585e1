"""Takes a backup of a site's folder and database, while the daemon goes on working."""

from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

from santulan.errors import Refusal
from santulan.release import VERSION
from santulan.settings import load_settings
from santulan.site import Site, require_site, system_time
from santulan.store import backups, dumps, embedded
from santulan.workflows.backup import site_folder
from santulan.workflows.backup.manifest import DATA_FILES, MANIFEST_FILE, SITE_FILE, Manifest, checksum, write_manifest
from santulan.workflows.backup.restore import verify_backup


def back_up(
    home: Path,
    folder: Path,
    *,
    verify: bool = True,
    actor: str | None = None,
    now: Callable[[], datetime] = system_time,
) -> Iterator[str]:
    """Write a backup into a new folder, verify it and record it. Say what was done, line by line."""
    require_site(home)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise Refusal(f"{folder} is not an empty folder, and a backup replaces nothing: name a new folder")
    if load_settings(home).database.url is None and not (home / embedded.FOLDER).is_dir():
        raise Refusal(f"{home.absolute()} has no embedded database: give the server's URL in SANTULAN_DATABASE_URL")
    # The version is not checked, because a site is backed up before its upgrade too.
    with Site.open(home, actor=actor, now=now, check=False) as site:
        manifest, files = _write(site, folder)
        megabytes = -(-sum((folder / name).stat().st_size for name in DATA_FILES) // 10**6)
        yield f"Wrote the database and {files} files of the site folder to {folder} ({megabytes} MB)"
        if verify:
            yield from verify_backup(folder)
        with site.database.connection() as connection:
            backups.record(connection, manifest.taken_at, str(folder.absolute()), verify, site.actor)


def _write(site: Site, folder: Path) -> tuple[Manifest, int]:
    folder.mkdir(parents=True, exist_ok=True)
    folder.chmod(0o700)  # It holds every reading, the users' password hashes, and perhaps the meters' keys.
    paths = [folder / name for name in (*DATA_FILES, MANIFEST_FILE)]
    try:
        for path in paths[:-1]:
            path.touch(0o600)
        # The folder goes first, so that it has no statement that the database lacks.
        files = site_folder.pack(site.home, folder / SITE_FILE)
        taken_at = site.now()
        dump = dumps.write_dump(site.database.url, site.settings.database.timeout_seconds, folder)
        sha256 = {name: checksum(folder / name) for name in DATA_FILES}
        manifest = Manifest(
            release=VERSION, site=site.settings.site.name, taken_at=taken_at, sha256=sha256, database=dump
        )
        write_manifest(folder, manifest)
        paths[-1].chmod(0o600)
    except BaseException:
        for path in paths:
            path.unlink(missing_ok=True)
        raise
    return manifest, files
