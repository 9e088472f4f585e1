"""`santulan backup`, `restore` and `database`: an administrator's commands."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from santulan.cli.common import home

database = typer.Typer(
    help="Roles on a database server, and PostgreSQL's tools for the embedded one.",
    no_args_is_help=True,
    rich_markup_mode=None,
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


def backup(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    verify: Annotated[bool, typer.Option(help="Restore it into a scratch database, and recompute there.")] = True,
) -> None:
    """Back up the database and the site folder. The daemon may keep running."""
    from santulan.workflows.backup.take import back_up

    for line in back_up(home(context), folder, verify=verify, actor=context.find_root().obj["actor"]):
        print(line, flush=True)


def restore(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(help="A folder that `santulan backup` wrote.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only verify the backup, in a scratch database.")] = False,
) -> None:
    """Restore a backup into a site that has no data. Every statement is then recomputed.

    The data goes to the database that SANTULAN_DATABASE_URL or the folder's own santulan.toml names, or else to an
    embedded one.
    """
    from santulan.workflows.backup import restore as restoring

    for line in restoring.verify_backup(folder) if dry_run else restoring.restore(home(context), folder):
        print(line, flush=True)


def register(app: typer.Typer) -> None:
    for command in (backup, restore):
        app.command()(command)
    app.add_typer(database, name="database")
