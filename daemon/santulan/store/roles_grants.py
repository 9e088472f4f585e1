"""What the daemon and the reader may do. It is calculated from the tables as they stand, after every migration."""

from psycopg import sql

from santulan.store.database import Connection
from santulan.store.roles import Roles

_APPEND, _REWRITE = "select, insert", "select, insert, update, delete"
# Any other table is append-only if its migration said so with `append_only`, and is otherwise derived.
_EXCEPTIONS = {
    "migrations": "select",
    **dict.fromkeys(("readings", "meter_ids", "meter_events", "run_frames", "run_lines", "run_parts"), _APPEND),
    # Old drafts are pruned, and their rows go with them. Foreign keys hold a run that was issued or built on.
    "runs": "select, insert, delete",
}
_RELATIONS = """
    select relname, relkind, exists (select from pg_trigger where tgrelid = c.oid and tgname = 'append_only'),
           array(select lower(privilege_type) from aclexplode(relacl) where pg_get_userbyid(grantee) = %s)
    from pg_class c where relnamespace = 'public'::regnamespace and relkind in ('r', 'v', 'S')
    and pg_get_userbyid(relowner) = %s
"""


def grant(connection: Connection, roles: Roles) -> None:
    daemon, reader = sql.Identifier(roles.daemon), sql.Identifier(roles.reader)
    schemas = sql.SQL(
        "grant usage on schema public to {daemon}; grant usage on schema reports to {daemon}, {reader};"
        " grant select on all tables in schema reports to {daemon}, {reader}"
    )
    connection.execute(schemas.format(daemon=daemon, reader=reader))
    for name, kind, append_only, held in connection.execute(_RELATIONS, [roles.daemon, roles.owner]).fetchall():
        rights = {"v": "select", "S": "usage"}.get(kind) or _EXCEPTIONS.get(name, _APPEND if append_only else _REWRITE)
        if set(held) != set(rights.split(", ")):  # A grant on a hypertable is repeated on each of its chunks.
            change = sql.SQL("revoke all on {0} from {1}; grant {2} on {0} to {1}")
            connection.execute(change.format(sql.Identifier("public", name), daemon, sql.SQL(rights)))
