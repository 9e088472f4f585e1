"""Sets a site up: its folders, a commented settings file, and the database's tables."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from santulan.settings import PACKS_FOLDER, SETTINGS_FILE
from santulan.site import Site
from santulan.store import compression, schema
from santulan.store.database import plain_errors


def set_up(home: Path) -> Iterator[str]:
    """Say what was done, line by line. Nothing that exists is replaced."""
    (home / PACKS_FOLDER).mkdir(parents=True, exist_ok=True)
    path = home / SETTINGS_FILE
    if path.exists():
        yield f"Kept {path}"
    else:
        path.write_text((files("santulan") / SETTINGS_FILE).read_text("utf-8"), encoding="utf-8")
        yield f"Wrote {path}"
    with Site.open(home, check=False) as site, plain_errors(), site.database.connect() as connection:
        applied = schema.migrate(connection)
        timescale, wanted = schema.timescale_version(connection), site.settings.database
        obstacle = compression.set_policy(connection, wanted.revision_window_days if wanted.compress else None)
    server = f"TimescaleDB {timescale}" if timescale else "PostgreSQL without TimescaleDB"
    where = server if site.settings.database.url else "the embedded PostgreSQL"
    yield f"The database is {'now' if applied else 'already'} at version {max(schema.migrations())}, on {where}"
    if timescale and wanted.compress and not obstacle:
        yield f"Readings are compressed once they are {wanted.revision_window_days} days old"
    elif timescale:
        yield f"Readings are not compressed: {obstacle or 'database.compress is false'}"
