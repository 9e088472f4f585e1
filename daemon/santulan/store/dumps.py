"""Writes a database to two files, and loads them into an empty one.

pg_dump writes everything but the readings, which are copied out as plain rows. Nothing of TimescaleDB's own is in
the files: no chunk, no compressed data and no job. They therefore load on any version of it, or without it.
"""

import gzip
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from psycopg import sql

from santulan.errors import Refusal
from santulan.store import roles, schema
from santulan.store.client_tools import Tools, find_tools
from santulan.store.database import Connection, Database, plain_errors, scalar

TABLES_FILE, READINGS_FILE = "other-tables.dump", "readings.tsv.gz"
_PSQL = ("--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1")
_SESSION = (
    "set timezone = 'UTC'; set datestyle = 'ISO'; set intervalstyle = 'postgres'; set bytea_output = 'hex';"
    " set extra_float_digits = 3; set statement_timeout = 0; set idle_in_transaction_session_timeout = 0;"
)
_TABLES = """
    select relname from pg_class c where relnamespace = 'public'::regnamespace and relkind = 'r'
    and not exists (select from pg_depend where (classid, objid, deptype) = ('pg_class'::regclass, c.oid, 'e'))
    order by relname
"""
# A sum of hashes does not depend on the order of the rows.
_FINGERPRINT = """
    select count(*) || ' rows, ' || coalesce(sum(('x' || left(md5(t::text), 15))::bit(60)::bigint), 0) from {} as t
"""
# Entries of the dump that are left out: every database has that schema, and that trigger is TimescaleDB's own.
_NOT_RESTORED = re.compile(rb" (SCHEMA - public|COMMENT - SCHEMA public|TRIGGER public readings ts_insert_blocker) ")
# Lines that another server may not know: a setting that came with PostgreSQL 17, and the options of a column.
# Santulan sets no such option, but some builds of PostgreSQL add their own.
_NOT_PORTABLE = re.compile(rb"SET transaction_timeout |ALTER TABLE ONLY \S+ ALTER COLUMN \S+ SET \(")
_PIECE_BYTES = 1 << 20


@dataclass(frozen=True)
class Dump:
    """What a dump holds. `tables` has the fingerprint of each table's rows."""

    migrations: list[int]
    tools_version: int
    tables: dict[str, str]


@contextmanager
def _as_owner(url: str, timeout_seconds: float, verb: str) -> Iterator[Connection]:
    with closing(Database(url, timeout_seconds)) as database, plain_errors(), database.connect() as connection:
        named = roles.in_use(connection)
        if named and not scalar(connection, "select pg_has_role(%s, 'member')", [named.owner]):
            raise Refusal(
                f"only the database's owner may {verb}: give the URL of {named.owner} in SANTULAN_DATABASE_URL"
            )
        connection.execute(_SESSION)
        yield connection


def write_dump(url: str, timeout_seconds: float, folder: Path) -> Dump:
    """Write both files and take the fingerprints, all as of one moment. Others may go on writing."""
    with _as_owner(url, timeout_seconds, "back it up") as connection, connection.transaction():
        connection.execute("set transaction isolation level repeatable read, read only")
        if "migrations" not in _tables(connection):
            raise Refusal("the database has no site in it, so there is nothing to back up: check the URL and --home")
        tools = find_tools(connection.info.server_version // 10_000)
        snapshot = scalar(connection, "select pg_export_snapshot()")
        options = ["--format=custom", "--schema=public", "--schema=reports", "--exclude-table-data=public.readings"]
        with (folder / TABLES_FILE).open("wb") as file:
            _copy_output(tools, "pg_dump", [*options, f"--snapshot={snapshot}"], url, file)
        steps = (
            _SESSION,
            f"begin isolation level repeatable read, read only; set transaction snapshot '{snapshot}'",
            "copy (select * from public.readings) to stdout",
        )
        with gzip.open(folder / READINGS_FILE, "wb", compresslevel=3) as packed:
            _copy_output(tools, "psql", [*_PSQL, *(f"--command={step}" for step in steps)], url, packed)
        applied = [version for (version,) in connection.execute("select version from migrations order by 1")]
        return Dump(applied, tools.version, _fingerprints(connection))


def _copy_output(tools: Tools, program: str, arguments: list[str], url: str, file: IO[bytes] | gzip.GzipFile) -> None:
    with tools.running(program, arguments, url) as process:
        assert process.stdout
        while piece := process.stdout.read(_PIECE_BYTES):
            file.write(piece)


def require_loadable(url: str, timeout_seconds: float, dump: Dump) -> None:
    """Refuse now whatever would stop `load_dump` from starting."""
    find_tools(dump.tools_version)
    with _as_owner(url, timeout_seconds, "restore it") as connection:
        _clearing_statements(connection)


def load_dump(url: str, timeout_seconds: float, folder: Path, dump: Dump) -> None:
    """Load the files in one transaction, and then compare every table with its fingerprint."""
    tools = find_tools(dump.tools_version)
    with _as_owner(url, timeout_seconds, "restore it") as connection:
        opening = ["begin", "select pg_advisory_xact_lock(hashtextextended('migrations', 0))"]
        if named := roles.in_use(connection):
            opening.append(sql.SQL("set role {}").format(sql.Identifier(named.owner)).as_string(connection))
        opening += _clearing_statements(connection)
        before_readings = ["reset search_path", _SESSION]
        before_readings += [schema.MAKE_HYPERTABLE] if schema.install_timescale(connection) else []
        # The commit is the script's last line, so a script that is cut short changes nothing.
        with tools.running("psql", _PSQL, url, fed=True) as psql, gzip.open(folder / READINGS_FILE) as readings:
            assert psql.stdin
            psql.stdin.write(_script(opening))
            _write_tables_script(tools, folder / TABLES_FILE, psql.stdin)
            psql.stdin.write(_script([*before_readings, "copy public.readings from stdin"]))
            shutil.copyfileobj(readings, psql.stdin, _PIECE_BYTES)
            psql.stdin.write(b"\\.\ncommit;\n")
        found = _fingerprints(connection)
        if differing := [name for name in sorted({*found, *dump.tables}) if found.get(name) != dump.tables.get(name)]:
            raise Refusal(f"after loading, these tables differ from what was backed up: {', '.join(differing)}")
        connection.execute(sql.SQL("analyze {}").format(sql.SQL(", ").join(map(sql.Identifier, found))))


def _script(statements: list[str]) -> bytes:
    return "".join(f"{statement};\n" for statement in statements).encode()


def _write_tables_script(tools: Tools, path: Path, script: IO[bytes]) -> None:
    with tempfile.NamedTemporaryFile() as wanted:
        with tools.running("pg_restore", ["--list", str(path.absolute())]) as listing:
            wanted.writelines(line for line in listing.stdout or () if not _NOT_RESTORED.search(line))
        wanted.flush()
        options = ["--no-owner", "--no-privileges", "--no-tablespaces", f"--use-list={wanted.name}", "--file=-"]
        for section in ("pre-data", "data", "post-data"):
            with tools.running("pg_restore", [*options, f"--section={section}", str(path.absolute())]) as restoring:
                assert restoring.stdout
                for line in restoring.stdout:
                    script.write(b"" if _NOT_PORTABLE.match(line) else line)
                    if line.startswith(b"COPY "):  # Users' text follows, and must pass as it is.
                        break
                shutil.copyfileobj(restoring.stdout, script, _PIECE_BYTES)


def _tables(connection: Connection) -> list[str]:
    return [name for (name,) in connection.execute(_TABLES)]


def _fingerprints(connection: Connection) -> dict[str, str]:
    query = sql.SQL(_FINGERPRINT)
    return {name: scalar(connection, query.format(sql.Identifier("public", name))) for name in _tables(connection)}


def _clearing_statements(connection: Connection) -> list[str]:
    """List what removes the tables of a site that was set up and never used. Refuse a database that holds more."""
    tables = _tables(connection)
    for name in tables:
        any_row = sql.SQL("select true from {} limit 1").format(sql.Identifier("public", name))
        if "migrations" not in tables or (name != "migrations" and scalar(connection, any_row)):
            raise Refusal(
                f"the database {connection.info.dbname} is in use (see its table {name}), and a restore replaces "
                "nothing: give a new folder with --home, or a new database in SANTULAN_DATABASE_URL"
            )
    return [f"drop {kind} if exists {name} cascade" for kind, name in roles.objects(connection)] if tables else []
