"""Creates a database and its three roles, as a superuser. The roles are named after the database."""

from collections.abc import Mapping
from typing import NamedTuple

from psycopg import sql
from psycopg.conninfo import make_conninfo

from santulan.errors import Refusal
from santulan.store.database import Connection, parse_url, scalar

_LONGEST_NAME_BYTES = 63
# Anyone may call these by default. With them a reader could hold the daemon's locks, or store large objects.
_GUARDED_FUNCTIONS = r"""
    select oid::regprocedure::text from pg_proc where pronamespace = 'pg_catalog'::regnamespace
    and proname ~ '^(pg_(try_)?advisory_(xact_)?lock(_shared)?|lo_creat|lo_create|lo_from_bytea)$'
"""
# A sequence that belongs to a table, and a hypertable's chunks, follow their table.
_OBJECTS = """
    select named.type, named.identity from (
        select 'pg_class'::regclass, oid, relnamespace, relowner from pg_class where relkind in ('r', 'v', 'S')
        union all select 'pg_proc'::regclass, oid, pronamespace, proowner from pg_proc
        union all select 'pg_namespace'::regclass, oid, oid, nspowner from pg_namespace where nspname <> 'public'
    ) as found (class, id, schema, owner), pg_identify_object(class, id, 0) as named
    where found.schema::regnamespace::text in ('public', 'reports') and pg_get_userbyid(owner) <> %s
    and not exists (select from pg_depend where (classid, objid) = (class, id) and deptype in ('e', 'i'))
"""


class Roles(NamedTuple):
    owner: str
    daemon: str
    reader: str


def named_after(database: str) -> Roles:
    return Roles(*(f"{database}_{part}" for part in Roles._fields))


def in_use(connection: Connection) -> Roles | None:
    """The database's roles, if it has been handed to them."""
    query = "select datname, pg_get_userbyid(datdba) from pg_database where datname = current_database()"
    database, owner = connection.execute(query).fetchall()[0]
    roles = named_after(database)
    return roles if owner == roles.owner else None


def server_and_database(url: str) -> tuple[str, str]:
    """A connection string for the server's own `postgres` database, and the name of the one in the URL."""
    database = str(parse_url(url).get("dbname") or "")
    if database in ("", "postgres", "template0", "template1"):
        raise Refusal(
            "the database URL must name a database for Santulan alone, as in postgresql://postgres@host/santulan"
        )
    if any(len(role.encode()) > _LONGEST_NAME_BYTES for role in named_after(database)):
        raise Refusal(f"the name {database} is too long to name roles after: choose a shorter one")
    return make_conninfo(url, dbname="postgres"), database


def absent(connection: Connection, roles: Roles) -> list[str]:
    if not scalar(connection, "select rolsuper from pg_roles where rolname = current_user"):
        raise Refusal("only a superuser can prepare a database: give its URL in SANTULAN_DATABASE_URL")
    known = {name for (name,) in connection.execute("select rolname from pg_roles")}
    return [role for role in roles if role not in known]


def create_roles(connection: Connection, new: list[str], passwords: Mapping[str, str]) -> None:
    """A password is hashed here, so that the server's log never sees it."""
    with connection.transaction():
        for role in new:
            connection.execute(sql.SQL("create role {} login").format(sql.Identifier(role)))
        for role, password in passwords.items():
            hashed = connection.pgconn.encrypt_password(password.encode(), role.encode(), b"scram-sha-256").decode()
            connection.execute(sql.SQL("alter role {} password {}").format(sql.Identifier(role), hashed))


def has_database(connection: Connection, database: str) -> bool:
    return bool(scalar(connection, "select true from pg_database where datname = %s", [database]))


def objects(connection: Connection, not_owned_by: str = "") -> list[tuple[str, str]]:
    """List the kind and the quoted name of each of Santulan's tables, views, functions and other objects."""
    return [(kind, name) for kind, name in connection.execute(_OBJECTS, [not_owned_by])]


def create_database(connection: Connection, database: str) -> bool:
    """Whether it had to be made."""
    if has_database(connection, database):
        return False
    connection.execute(
        sql.SQL("create database {} encoding 'UTF8' template template0").format(sql.Identifier(database))
    )
    return True


def hand_over(connection: Connection, database: str) -> None:
    """Give the database and all that is in it to the owner, and shut out everyone but its three roles."""
    roles = named_after(database)
    names = {part: sql.Identifier(name) for part, name in {"database": database, **roles._asdict()}.items()}
    functions = sql.SQL(", ").join(sql.SQL(name) for (name,) in connection.execute(_GUARDED_FUNCTIONS))
    statements = sql.SQL(
        """
        alter database {database} owner to {owner};
        revoke all on database {database} from public;
        grant connect on database {database} to {daemon}, {reader};
        alter schema public owner to pg_database_owner;
        revoke all on schema public from public;
        revoke execute on function {functions} from public;
        grant execute on function {functions} to {owner}, {daemon};
        alter role {reader} set default_transaction_read_only = on;
        alter role {reader} set search_path = reports;
        alter role {reader} set timezone = 'Asia/Kolkata';
        alter role {reader} set statement_timeout = '60s'
        """
    )
    connection.execute(statements.format(functions=functions, **names))
    for kind, name in objects(connection, not_owned_by=roles.owner):
        connection.execute(sql.SQL("alter {} {} owner to {}").format(sql.SQL(kind), sql.SQL(name), names["owner"]))
