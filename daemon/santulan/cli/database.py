"""`santulan database`: an administrator's commands."""

from enum import StrEnum
from typing import Annotated

import typer

from santulan.cli.common import home

database = typer.Typer(
    help="Roles on a database server, and backups of the embedded one.", no_args_is_help=True, rich_markup_mode=None
)


class Tool(StrEnum):
    DUMP = "pg_dump"
    RESTORE = "pg_restore"
    PSQL = "psql"


@database.command()
def prepare(context: typer.Context) -> None:
    """As a superuser, create the database and its owner, daemon and reader roles. Safe to repeat.

    The passwords come from SANTULAN_OWNER_PASSWORD, SANTULAN_DAEMON_PASSWORD and SANTULAN_READER_PASSWORD,
    or from files named by the same variables ending in _FILE.
    """
    from santulan.workflows import maintenance

    for line in maintenance.prepare(home(context)):
        print(line)


@database.command(context_settings={"allow_interspersed_args": False})
def embedded(
    context: typer.Context,
    tool: Tool,
    arguments: Annotated[list[str] | None, typer.Argument(help="The tool's own.")] = None,
) -> None:
    """Run pg_dump, pg_restore or psql on the site's embedded database."""
    from santulan.workflows.maintenance import run_on_embedded

    raise typer.Exit(run_on_embedded(home(context), tool.value, arguments or [], create=tool is Tool.RESTORE))


def register(app: typer.Typer) -> None:
    app.add_typer(database, name="database")
