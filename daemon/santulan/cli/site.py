"""The commands that set a site up and feed it: `init` and `import`."""

import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from santulan.cli.common import FormatOption, OutOption, as_text, emit, home, open_site, parse_day
from santulan.cli.console import note, show_progress, terminal_width, warn

if TYPE_CHECKING:
    from santulan.workflows.imported import Imported

_VALUES_SHOWN = 20


class Unit(StrEnum):
    MW = "mw"
    MWH = "mwh"
    KW = "kw"
    KWH = "kwh"
    WH = "wh"
    MU = "mu"
    PAISE_PER_KWH = "paise/kwh"
    RS_PER_KWH = "rs/kwh"
    RS_PER_MWH = "rs/mwh"


class Market(StrEnum):
    DAY_AHEAD = "day-ahead"
    REAL_TIME = "real-time"


class Forward(StrEnum):
    IMPORT = "import"
    EXPORT = "export"


class Effect(StrEnum):
    CONFLICTS = "conflicts"
    CORRECTIONS = "corrections"
    STATEMENTS = "statements"


class Mark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Times(StrEnum):
    START = "start"
    END = "end"


def _import_names(incomplete: str) -> list[str]:
    from santulan.workflows.importing import IMPORTS

    return [name for name in IMPORTS if name.startswith(incomplete)]


def init(context: typer.Context) -> None:
    """Create a site, or upgrade its database. It writes a commented santulan.toml, and is safe to repeat."""
    from santulan.workflows.setup import set_up

    for line in set_up(home(context)):
        print(line)


def import_(
    context: typer.Context,
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="entities, points, meters, readings, schedules, frequency, prices, ... (see `kinds`)",
            autocompletion=_import_names,
        ),
    ],
    files: Annotated[list[Path], typer.Argument(metavar="FILE")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what it would do, and store nothing.")] = False,
    reason: Annotated[str | None, typer.Option(help="Replace stored values that differ, for this reason.")] = None,
    skip_invalid: Annotated[bool, typer.Option("--skip-invalid", help="Load the valid rows, list the rest.")] = False,
    entity: Annotated[str | None, typer.Option(help="The entity, where the file does not say.")] = None,
    date: Annotated[str | None, typer.Option(help="The day, where the file does not say.")] = None,
    unit: Annotated[
        Unit | None,
        typer.Option(
            "--unit",
            metavar="UNIT",
            case_sensitive=False,
            help=f"The unit, where the file does not say: {', '.join(Unit)}.",
        ),
    ] = None,
    revision: Annotated[int | None, typer.Option(min=0, max=9999, help="The schedule's revision.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page of a text file, such as cp1252.")] = None,
    decimal: Annotated[Mark | None, typer.Option(help="The decimal mark.")] = None,
    times: Annotated[Times | None, typer.Option(help="Whether a bare time starts or ends its block.")] = None,
    form: FormatOption = None,
    out: OutOption = None,
    area: Annotated[str | None, typer.Option(help="The area's column in an exchange's prices. Default: MCP.")] = None,
    market: Annotated[Market | None, typer.Option(help="Which price that is. Default: day-ahead.")] = None,
    forward: Annotated[Forward | None, typer.Option(help="The column that holds a meter's forward energy.")] = None,
    party: Annotated[str | None, typer.Option(help="The entity's name in the file, if that differs.")] = None,
    meter: Annotated[str | None, typer.Option(help="The meter, where the file does not say.")] = None,
    table: Annotated[Effect | None, typer.Option(help="Print this table, in place of the counts.")] = None,
) -> None:
    """Load files of one kind, all or nothing, and count the new, repeated and conflicting rows."""
    from santulan.files.parsed import ReadOptions
    from santulan.units import indian
    from santulan.workflows.importing import IMPORTS, import_files

    if kind not in IMPORTS:
        raise typer.BadParameter(f"{kind!r} is not a kind of file: the kinds are {', '.join(IMPORTS)}")
    chosen: dict[str, Any] = {"unit": unit, "decimal": decimal, "times": times, "market": market, "forward": forward}
    chosen |= {"area": area, "party": party, "meter": meter}
    day = parse_day(date) if date else None
    options = ReadOptions(entity=entity, date=day, encoding=encoding, sheet=sheet, revision=revision, **chosen)
    with open_site(context) as site, show_progress(f"Importing {kind}") as tell:
        done = import_files(
            site,
            kind,
            files,
            reason=reason,
            dry_run=dry_run,
            skip_invalid=skip_invalid,
            options=options,
            progress=lambda so_far: tell(f"{indian(sum(each.rows for each in so_far.summaries.values()))} rows"),
        )
    for line in (*done.notes, *done.read_as):
        note(line)
    for problem in done.skipped:
        warn(f"skipped {problem}")
    counts = done.table("Dry run: nothing was stored" if dry_run else "Imported")
    emit([each for each in done.effects() if each.name == table] or [counts], form, out)
    _show_effects(done, leaving_out=table)


def _show_effects(done: "Imported", leaving_out: str | None) -> None:
    """These go to stderr, so that a script which reads the counts gets only the counts."""
    for effect in done.effects(_VALUES_SHOWN):
        if effect.rows.height and effect.name != leaving_out:
            more = [f"--table {effect.name} lists them."] * (effect.rows.height == _VALUES_SHOWN and bool(effect.notes))
            shown = replace(effect, rows=effect.rows.drop("kind", strict=False), notes=[*effect.notes, *more])
            print(f"\n{as_text([shown], terminal_width(sys.stderr))}", end="", file=sys.stderr)
    for warning in done.warnings:
        warn(warning)


def kinds(form: FormatOption = None, out: OutOption = None) -> None:
    """List the kinds of file that `import` takes, with their columns. Optional ones are in brackets."""
    from santulan.workflows.importing import kinds_table

    emit([kinds_table()], form, out)


def register(app: typer.Typer) -> None:
    app.command()(init)
    app.command("import")(import_)
    app.command()(kinds)
