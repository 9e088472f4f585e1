"""The `santulan` command."""

import importlib
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from santulan.errors import Refusal

# Each module adds its commands in `register(app)`.
COMMAND_MODULES = (
    "demo",
    "site",
    "database",
    "daemon",
    "simulate",
    "accounts",
    "reports",
    "review",
    "fund",
    "status",
    "pricing",
    "calc",
)

app = typer.Typer(
    help="Interface metering and settlement for a State Load Despatch Centre.",
    no_args_is_help=True,
    add_completion=False,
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
    home: Annotated[Path, typer.Option(envvar="SANTULAN_HOME", help="The site folder.")] = Path(),
    actor: Annotated[
        str | None,
        typer.Option("--as", envvar="SANTULAN_OPERATOR", help="Who acts, for the record. Default: the login name."),
    ] = None,
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    context.obj = {"home": home, "actor": actor}


for _name in COMMAND_MODULES:
    importlib.import_module(f"santulan.cli.{_name}").register(app)


def main() -> None:
    try:
        app(prog_name="santulan")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Refusal as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
