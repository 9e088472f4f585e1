"""The commands that write files for `import` to read: `template` and `export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from santulan.cli.common import (
    DayOption,
    EntityOption,
    Format,
    MonthOption,
    OutOption,
    WeekOption,
    YearOption,
    chosen_format,
    emit,
    one_period,
    open_site,
    output,
    show_progress,
)
from santulan.errors import Refusal

if TYPE_CHECKING:
    from santulan.kinds.model import Kind


def _kind_names(incomplete: str) -> list[str]:
    from santulan.kinds import KINDS

    return [name for name in KINDS if name.startswith(incomplete)]


KindArgument = Annotated[str, typer.Argument(metavar="KIND", help="See `kinds`.", autocompletion=_kind_names)]


def _kind(name: str) -> "Kind":
    from santulan.workflows.exporting import stored_kind

    try:
        return stored_kind(name)
    except Refusal as error:
        raise typer.BadParameter(str(error)) from None


def _require_toml(name: str, out: Path | None) -> None:
    if out and out.suffix.lower() != ".toml":
        raise typer.BadParameter(f"{name} files are TOML, not tables: end --out in .toml")


def template(name: KindArgument, out: OutOption = None) -> None:
    """Write a blank workbook for a kind of file, with units, notes and an example.

    An --out that ends in .csv gets the headers alone. Without --out, the notes are printed.
    """
    from santulan.output.input_sheets import write_template
    from santulan.workflows.templates import DOCUMENT_TEMPLATES, column_guide

    kind = _kind(name)
    if out and out.exists():
        raise Refusal(f"{out} exists, and may hold your work: remove it, or give another --out")
    if name in DOCUMENT_TEMPLATES:
        _require_toml(name, out)
        with output(out) as stream:
            stream.write(DOCUMENT_TEMPLATES[name].encode())
    elif out is None:
        emit([column_guide(kind)])
    elif out.suffix.lower() == ".xlsx":
        out.parent.mkdir(parents=True, exist_ok=True)
        write_template(kind, column_guide(kind), out)
    elif out.suffix.lower() == ".csv":
        with output(out) as stream:
            stream.write((",".join(field.header for field in kind.fields) + "\n").encode())
    else:
        raise typer.BadParameter("a template is a workbook or a CSV: end --out in .xlsx or .csv")


def export(
    context: typer.Context,
    name: KindArgument,
    day: DayOption = None,
    week: WeekOption = None,
    month: MonthOption = None,
    year: YearOption = None,
    entity: EntityOption = None,
    form: Annotated[Format | None, typer.Option("--format", help="Default: by the ending of --out, else CSV.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write to this file. Several tariffs need a folder.")] = None,
) -> None:
    """Write what is stored of one kind, in the columns that `import` reads."""
    import polars as pl

    from santulan.output import input_sheets, plain
    from santulan.tables import Table
    from santulan.workflows import exporting

    kind = _kind(name)
    period = one_period(day=day, week=week, month=month, year=year) if day or week or month or year else None
    if name not in exporting.DOCUMENTS:
        chosen = chosen_format(form, out)
        form = Format.CSV if chosen is Format.TABLE and form is None else chosen
    elif form:
        raise typer.BadParameter(f"{name} files are TOML, not tables: leave out --format")
    with open_site(context) as site:
        exporting.check_export(site, kind, period, entity)
        if name in exporting.DOCUMENTS:
            _write_documents(name, exporting.export_documents(site, kind, period, entity), out)
            return
        parts = exporting.export_rows(site, kind, period, entity)
        with show_progress(f"Exporting {name}", shown=out is not None):
            if out and form is Format.XLSX:
                out.parent.mkdir(parents=True, exist_ok=True)
                input_sheets.write_rows(kind, parts, out)
            elif form in (Format.CSV, Format.EXCEL_CSV):
                with output(out) as stream:
                    for place, rows in enumerate(parts):
                        plain.write_csv(Table(name, "", rows), stream, excel=form is Format.EXCEL_CSV, header=not place)
            else:
                emit([Table(name, kind.about, pl.concat(parts))], form, out)


def _write_documents(name: str, files: dict[str, str], out: Path | None) -> None:
    to_folder = out is not None and (out.is_dir() or not out.suffix)
    if not files:
        raise Refusal(f"no {name} file is stored for this period")
    if not to_folder:
        _require_toml(name, out)
        if len(files) > 1:
            raise Refusal(f"{len(files)} {name} files are stored: choose one with --day, or give a folder as --out")
    for file, text in files.items():
        with output(out / file if out and to_folder else out) as stream:
            stream.write(text.encode())


def register(app: typer.Typer) -> None:
    app.command()(template)
    app.command()(export)
