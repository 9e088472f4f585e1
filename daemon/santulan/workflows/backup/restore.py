"""Restores a backup into a site that has no data, or into a scratch database to verify it."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from santulan.blocks import IST
from santulan.errors import Refusal
from santulan.settings import Settings, load_settings
from santulan.site import Site
from santulan.store import dumps, roles, schema
from santulan.store.database import Database, DatabaseUnavailable
from santulan.workflows import maintenance
from santulan.workflows.backup import site_folder
from santulan.workflows.backup.database_url import same_database, write_url, written_url
from santulan.workflows.backup.manifest import SITE_FILE, read_manifest
from santulan.workflows.publish import unpublished
from santulan.workflows.recompute import examine_statements
from santulan.workflows.setup import set_up


def verify_backup(folder: Path) -> Iterator[str]:
    """Restore a backup into an embedded database in the temporary folder, and recompute every statement there."""
    manifest = read_manifest(folder)
    with (
        tempfile.TemporaryDirectory(prefix="santulan-verify-") as scratch,
        Site.open(Path(scratch), settings=Settings(), check=False) as site,
    ):
        dumps.load_dump(site.database.url, site.settings.database.timeout_seconds, folder, manifest.database)
        yield f"Restored it into a scratch database: all {len(manifest.database.tables)} tables have the same rows"
        with site.database.connection() as connection:
            schema.migrate(connection)
        yield from _recompute(site)


def restore(home: Path, folder: Path) -> Iterator[str]:
    """Restore into the database that `home` or the environment names, or else into an embedded one.

    A database that only the backup's own settings name is never touched. Say what was done, line by line.
    """
    manifest, settings, own_url = read_manifest(folder), load_settings(home), written_url(home)
    timeout = settings.database.timeout_seconds
    target = settings.database.url.get_secret_value() if settings.database.url else None
    if target and _is_absent(target, timeout):
        yield from (line for line in maintenance.prepare(home) if not line.startswith("Next"))
    home.mkdir(mode=0o750, parents=True, exist_ok=True)
    with Site.open(home, settings=settings, check=False) as site:
        dumps.require_loadable(site.database.url, timeout, manifest.database)
        # The files go first: if the database then fails, it is still empty and the command can be repeated.
        aside = home / site_folder.SET_ASIDE / f"{site.now():%Y-%m-%d-%H%M%S-%f}"
        site_folder.unpack(folder / SITE_FILE, home, aside)
        if aside.exists():
            aside.parent.chmod(0o700)
            yield f"Moved the files that differ from the backup's to {aside}"
        restored_url = written_url(home)
        if restored_url != own_url and (own_url or not same_database(restored_url or "", target)):
            write_url(home, own_url)
            if not own_url:
                yield "Took the URL of the database that was backed up out of santulan.toml"
        dumps.load_dump(site.database.url, timeout, folder, manifest.database)
        taken = f"{manifest.taken_at.astimezone(IST):%Y-%m-%d %H:%M}"
        yield f"Restored {manifest.site} as it was at {taken}: all {len(manifest.database.tables)} tables are the same"
        yield from (line for line in set_up(home) if not line.startswith("Kept"))
        yield from _recompute(site)
        if waiting := unpublished(site):
            yield f"Statements without their files: {len(waiting)}. The daemon or `santulan publish` writes them"


def _is_absent(url: str, timeout_seconds: float) -> bool:
    """Say whether the server answers but has no database of this name."""
    try:
        with closing(Database(url, timeout_seconds)) as database, database.connect():
            return False
    except DatabaseUnavailable as error:
        try:
            server_url, name = roles.server_and_database(url)
            with closing(Database(server_url, timeout_seconds)) as server, server.connect() as connection:
                return not roles.has_database(connection, name)
        except Refusal:
            raise error from None


def _recompute(site: Site) -> Iterator[str]:
    results = examine_statements(site)
    if differing := [f"{number}: {found}" for number, found in results.items() if found.differing]:
        raise Refusal("\n  ".join(["the backup holds statements that do not recompute:", *differing]))
    yield from (f"{number}: {found}" for number, found in results.items() if found.corrections)
    same = sum(not found.corrections for found in results.values())
    yield f"Statements that recompute to the paisa: {same} of {len(results)}"
