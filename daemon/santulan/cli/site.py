"""The commands that set a site up and feed it: `init` and `import`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from santulan.cli.common import FormatOption, OutOption, emit, home, open_site, parse_day, show_progress, warn


class Unit(StrEnum):
    MW = "mw"
    MWH = "mwh"


class Mark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Times(StrEnum):
    START = "start"
    END = "end"


def init(context: typer.Context) -> None:
    """Write a commented santulan.toml and migrate the database. Safe to repeat."""
    from santulan.workflows.setup import set_up

    for line in set_up(home(context)):
        print(line)


def import_(
    context: typer.Context,
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND", help="entities, points, meters, readings, schedules, frequency, prices, ... (see `kinds`)"
        ),
    ],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and count, and store nothing.")] = False,
    reason: Annotated[str | None, typer.Option(help="Replace stored values that differ, for this reason.")] = None,
    skip_invalid: Annotated[bool, typer.Option("--skip-invalid", help="Load the sound rows, list the rest.")] = False,
    entity: Annotated[str | None, typer.Option(help="The entity, where the file does not say.")] = None,
    date: Annotated[str | None, typer.Option(help="The day, where the file does not say.")] = None,
    unit: Annotated[Unit | None, typer.Option(help="The unit of a schedule that does not say.")] = None,
    revision: Annotated[int | None, typer.Option(min=0, max=9999, help="The schedule's revision.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page of a text file, such as cp1252.")] = None,
    decimal: Annotated[Mark | None, typer.Option(help="The decimal mark.")] = None,
    times: Annotated[Times | None, typer.Option(help="Whether a bare time starts or ends its block.")] = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Load files of one kind, all or nothing, and count the new, repeated and conflicting rows."""
    from santulan.files.parsed import ReadOptions
    from santulan.workflows.importing import IMPORTS, import_files

    if kind not in IMPORTS:
        raise typer.BadParameter(f"{kind!r} is not a kind of file: the kinds are {', '.join(IMPORTS)}")
    chosen: dict[str, Any] = {"unit": unit, "decimal": decimal, "times": times}
    day = parse_day(date) if date else None
    options = ReadOptions(entity=entity, date=day, encoding=encoding, sheet=sheet, revision=revision, **chosen)
    with open_site(context) as site, show_progress(f"Importing {kind}"):
        done = import_files(
            site, kind, files, reason=reason, dry_run=dry_run, skip_invalid=skip_invalid, options=options
        )
    for note in done.notes:
        print(f"note: {note}", file=sys.stderr)
    for problem in done.skipped:
        warn(f"skipped {problem}")
    emit([done.table("Dry run: nothing was stored" if dry_run else "Imported")], form, out)
    if count := done.total.conflicting:
        warn(
            f"{count} rows differ from values that came first, which stand. Import again with --reason to correct them"
        )


def kinds(form: FormatOption = None, out: OutOption = None) -> None:
    """The kinds of file that `import` takes, with their columns. Optional ones are in brackets."""
    from santulan.workflows.importing import kinds_table

    emit([kinds_table()], form, out)


def register(app: typer.Typer) -> None:
    app.command()(init)
    app.command("import")(import_)
    app.command()(kinds)
