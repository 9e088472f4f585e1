"""An administrator's work on the database: its roles, and PostgreSQL's own tools on the embedded one."""

import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from santulan.errors import Refusal
from santulan.settings import load_settings, read_text
from santulan.store import embedded, roles, schema
from santulan.store.database import Database, plain_errors

SHORTEST_PASSWORD = 12


def prepare(home: Path) -> Iterator[str]:
    """Make what is missing, and set the passwords that are given. Say what was done, line by line."""
    settings = load_settings(home).database
    if settings.url is None:
        raise Refusal("the embedded database has no roles: give a server's superuser in SANTULAN_DATABASE_URL")
    url = settings.url.get_secret_value()
    with closing(Database(url, settings.timeout_seconds)) as database, plain_errors():
        server_url, name = roles.server_and_database(url)
        with closing(Database(server_url, settings.timeout_seconds)) as server, server.connect() as connection:
            named = roles.named_after(name)
            new = roles.absent(connection, named)
            passwords = _passwords(named, new)
            roles.create_roles(connection, new, passwords)
            for role in named:
                done = "Created" if role in new else "Set the password of" if role in passwords else "Kept"
                yield f"{done} the role {role}"
            if "$" in passwords.get(named.reader, ""):
                yield f"Warning: Grafana cannot log in as {named.reader}, because it changes a $ in a password"
            yield f"{'Created' if roles.create_database(connection, name) else 'Kept'} the database {name}"
        with database.transaction() as connection:
            schema.install_timescale(connection)
            roles.hand_over(connection, name)
    yield f"Next, run `santulan init` as {named.owner}"


def _passwords(named: roles.Roles, new: Sequence[str]) -> dict[str, str]:
    given = {}
    for part, role in named._asdict().items():
        variable = f"SANTULAN_{part.upper()}_PASSWORD"
        file = os.environ.get(f"{variable}_FILE")
        password = os.environ.get(variable) or (read_text(Path(file)).strip() if file else None)
        if password is None and role not in new:
            continue
        if password is None or len(password) < SHORTEST_PASSWORD:
            raise Refusal(
                f"{role} needs a password of at least {SHORTEST_PASSWORD} characters: "
                f"set {variable}, or name a file in {variable}_FILE"
            )
        given[role] = password
    return given


def run_on_embedded(home: Path, tool: str, arguments: Sequence[str], *, create: bool) -> int:
    """Run a tool of the embedded server's own version against it, and return the tool's exit code."""
    if load_settings(home).database.url is not None:
        raise Refusal(f"this site has a database URL, so it does not use the embedded database: run {tool} yourself")
    if not create and not (home / embedded.FOLDER).is_dir():
        raise Refusal(f"{home.absolute()} has no embedded database: name the site folder with --home")
    with embedded.embedded_database(home) as url:
        parts = urlsplit(url)
        host = parse_qs(parts.query).get("host", [parts.hostname or ""])[0]
        own = {"PGHOST": host, "PGPORT": str(parts.port or ""), "PGUSER": parts.username or ""}
        others = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
        program = embedded.program_folders()[embedded.POSTGRES_VERSION] / tool
        command = [str(program), f"--dbname={parts.path[1:]}", *arguments]
        return subprocess.run(command, env=others | own, check=False).returncode
