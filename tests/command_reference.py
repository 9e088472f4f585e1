"""Writes docs/commands.md from the commands' own help: `python -m tests.command_reference`."""

import inspect
import re

import typer

from santulan.cli.examples import EXAMPLES
from santulan.cli.main import app
from tests.support.needs import ROOT

PAGE = ROOT / "docs" / "commands.md"
_SHARED = {"--home", "--as"}
_VALUES = {"int": "N", "int range": "N", "float": "N", "float range": "N", "path": "PATH", "file": "FILE"}
_OPENING = """\
# Commands

<!-- Generated from the commands' help. Do not edit: run `make docs`. -->

`santulan COMMAND -h` prints the same help. Every command also takes `--home FOLDER` for the site, and `--as NAME`
for the record. [The command line](command-line.md) covers dates, formats and exit codes.
"""


def commands(group=None, path=""):
    """Give every command that is not a group, by its full name."""
    found = {}
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            found |= commands(command, f"{path}{name} ")
        elif not command.hidden:
            found[path + name] = command
    return found


def _cell(text):
    return " ".join(text.split()).replace("|", "\\|")


def _row(spelling, meaning):
    """Put plain words for the Python types that the help shows."""
    if spelling.startswith("-"):
        spelling = re.sub(r"<([^|]*)>", lambda type_: _VALUES.get(type_[1], "TEXT"), spelling)
    else:
        spelling = re.sub(r" <[^|]*>", "", spelling)
    return f"| `{_cell(spelling)}` | {_cell(meaning)} |"


def _section(name, command):
    context = typer.Context(command)
    usage = " ".join(["santulan", name, *command.collect_usage_pieces(context)]).replace("{", "").replace("}", "")
    records = [each.get_help_record(context) for each in command.params if not _SHARED & {*each.opts}]
    parts = [f"## {name}", f"`{usage}`", inspect.cleandoc(command.help).replace("\b\n", "")]
    if rows := [_row(*record) for record in filter(None, records)]:
        parts.append("\n".join(["| Argument or option | Meaning |", "|---|---|", *rows]))
    if examples := [f"santulan {name} {each}" for each in EXAMPLES.get(name, ())]:
        parts.append("\n".join(["```sh", *examples, "```"]))
    return "\n\n".join(parts) + "\n"


def reference():
    found = commands()
    rows = [f"| [`{name}`](#{name.replace(' ', '-')}) | {_cell(each.short_help)} |\n" for name, each in found.items()]
    index = "".join(["| Command | Does |\n|---|---|\n", *rows])
    return "\n".join([_OPENING, index, *(_section(name, each) for name, each in found.items())])


if __name__ == "__main__":
    PAGE.write_text(reference())
