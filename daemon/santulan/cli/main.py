"""The `santulan` command."""

import importlib
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from santulan.cli.commands import ACTOR_HELP, HOME_HELP, Commands, checked_actor
from santulan.cli.console import fitted, fitted_messages
from santulan.cli.platforms import refusing_unsupported_machines
from santulan.errors import Refusal

# Each module adds its commands in `register(app)`.
COMMAND_MODULES = (
    "demo",
    "site",
    "exporting",
    "database",
    "daemon",
    "serve",
    "users",
    "simulate",
    "accounts",
    "reports",
    "review",
    "fund",
    "status",
    "pricing",
    "calc",
)

# These write logs, whose lines must stay whole.
_SERVERS = ("run", "serve")

app = typer.Typer(
    help="Interface metering and settlement for a State Load Despatch Centre.",
    no_args_is_help=True,
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with `santulan demo`, or with `santulan init` in a new folder. Each command's help has examples.",
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"santulan {version('santulan')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    home: Annotated[Path, typer.Option(envvar="SANTULAN_HOME", help=HOME_HELP)] = Path(),
    actor: Annotated[
        str | None,
        typer.Option("--as", envvar="SANTULAN_OPERATOR", metavar="NAME", help=ACTOR_HELP, callback=checked_actor),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    context.obj = {"home": home, "actor": actor}
    if context.invoked_subcommand not in _SERVERS:
        context.with_resource(fitted_messages())


for _name in COMMAND_MODULES:
    importlib.import_module(f"santulan.cli.{_name}").register(app)


def main() -> None:
    try:
        with refusing_unsupported_machines():
            app(prog_name="santulan")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Refusal as error:
        sys.exit(fitted(f"error: {error}", sys.stderr))
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        sys.exit(fitted(f"error: {cause}", sys.stderr))
