"""Gives every command a whole summary, examples, and `--home` and `--as` after its name."""

import inspect
import re
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from santulan.cli.examples import EXAMPLES
from santulan.cli.formats import Format, chosen_format
from santulan.errors import Refusal
from santulan.text import checked_name

HOME_HELP = "The site folder."
ACTOR_HELP = "Who acts, for the record. Default: the login name."


def checked_actor(name: str | None) -> str | None:
    try:
        return None if name is None else checked_name(name)
    except Refusal as error:
        raise typer.BadParameter(str(error)) from None


def _keep_home(context: typer.Context, home: Path | None) -> None:
    if home is not None and not context.resilient_parsing:
        context.find_root().obj["home"] = home


def _keep_actor(context: typer.Context, name: str | None) -> None:
    if name is not None and not context.resilient_parsing:
        context.find_root().obj["actor"] = checked_actor(name)


def _site_options() -> list[Any]:
    """Typer builds an option only from a function's signature, so these two are taken from a spare command."""
    spare = typer.Typer(add_completion=False)

    @spare.command()
    def options(
        site_home: Annotated[
            Path | None, typer.Option("--home", help=HOME_HELP, callback=_keep_home, expose_value=False)
        ] = None,
        site_actor: Annotated[
            str | None, typer.Option("--as", metavar="NAME", help=ACTOR_HELP, callback=_keep_actor, expose_value=False)
        ] = None,
    ) -> None: ...

    return list(typer.main.get_command(spare).params)


class Commands(TyperGroup):
    """The top group, which completes each command that the modules have registered."""

    def __init__(self, **attributes: Any) -> None:
        super().__init__(**attributes)
        _complete(self, "", _site_options())


def _complete(group: Any, path: str, options: list[Any]) -> None:
    for name, command in group.commands.items():
        first_paragraph = " ".join(inspect.cleandoc(command.help or "").split("\n\n")[0].split())
        command.short_help = command.short_help or re.split(r"(?<=\.) (?=[A-Z`])", first_paragraph)[0]
        taken = {flag for parameter in command.params for flag in parameter.opts}
        command.params += [option for option in options if not taken & {*option.opts}]
        if examples := EXAMPLES.get(path + name):
            command.epilog = "\b\nExamples:\n" + "\n".join(f"  santulan {path}{name} {each}" for each in examples)
        if hasattr(command, "commands"):
            _complete(command, f"{path}{name} ", options)
        elif {"--format", "--out"} <= taken and path + name not in _OWN_FORMATS:
            command.callback = _checking_format(command.callback)


# These also write PDF or TOML, and check the ending themselves.
_OWN_FORMATS = ("report", "export", "template")


def _checking_format(run: Any) -> Any:
    """Refuse a wrong `--out` before the command has imported or issued anything."""

    @wraps(run)
    def checked(**given: Any) -> Any:
        form, out = given.get("form"), given.get("out")
        chosen_format(Format(form) if form else None, Path(out) if out else None)
        return run(**given)

    return checked
