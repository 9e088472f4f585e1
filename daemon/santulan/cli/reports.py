"""The commands that show the accounts: `report` and `explain`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from santulan.blocks import BLOCKS_PER_DAY, Period
from santulan.cli.common import (
    DayOption,
    EntityOption,
    Format,
    FormatOption,
    IssuedOption,
    MonthOption,
    OutOption,
    RevisionOption,
    WeekOption,
    YearOption,
    answer_last,
    chosen_format,
    emit,
    one_period,
    open_site,
    output,
    parse_day,
    show_progress,
    version_of,
)

if TYPE_CHECKING:
    from santulan.accounts.engine.documents import Version


def _report_names(incomplete: str) -> list[str]:
    from santulan.workflows.reports import NAMES

    return [name for name in ("list", *NAMES) if name.startswith(incomplete)]


def _list_reports(form: Format | None, out: Path | None) -> None:
    """A pipe gets the names alone, one to a line, unless a format is asked for."""
    import polars as pl

    from santulan.tables import Table
    from santulan.workflows.reports import REPORTS

    if form is None and out is None and not sys.stdout.isatty():
        print(*REPORTS, sep="\n")
        return
    rows = [(each.name, each.about, each.dated) for each in REPORTS.values()]
    frame = pl.DataFrame(rows, schema=["report", "shows", "needs_period"], orient="row")
    emit([Table("reports", "Reports", frame)], form, out)


def _write_bill(
    context: typer.Context, period: Period, entity: str | None, version: "Version", account: str | None, out: Path
) -> None:
    from santulan.output.pdf import bill_pdf
    from santulan.workflows.bill_report import bills_for

    with open_site(context) as site, show_progress("Preparing the bill"):
        pdf = bill_pdf(*bills_for(site, period, entity, version, account))
    with output(out) as stream:
        stream.write(pdf)


def report(
    context: typer.Context,
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="weekly, deviation, daily, readings, findings, loss, ledger, ...; `list` names all",
            autocompletion=_report_names,
        ),
    ],
    day: DayOption = None,
    week: WeekOption = None,
    month: MonthOption = None,
    year: YearOption = None,
    entity: EntityOption = None,
    issued: IssuedOption = False,
    revision: RevisionOption = None,
    table: Annotated[str | None, typer.Option(help="Only the report's table of this name.")] = None,
    form: FormatOption = None,
    out: OutOption = None,
    account: Annotated[str | None, typer.Option(help="For a bill as a PDF: only this account of the period.")] = None,
) -> None:
    """Print or write a report, from the latest data or as it was issued."""
    from santulan.output import plain
    from santulan.workflows import reports

    if name == "list":
        _list_reports(form, out)
        return
    if name not in reports.NAMES:
        raise typer.BadParameter(f"there is no report {name}: the reports are {', '.join(reports.NAMES)}")
    if name == "bill" and out and out.suffix.lower() == ".pdf" and form is None and table is None:
        billed = one_period(day=day, week=week, month=month, year=year)
        _write_bill(context, billed, entity, version_of(issued, revision), account, out)
        return
    if account is not None:
        raise typer.BadParameter("--account goes with `report bill --out FILE.pdf`")
    chosen = chosen_format(form, out)
    dated = day or week or month or year or name not in reports.UNDATED
    period = one_period(day=day, week=week, month=month, year=year) if dated else None
    with open_site(context) as site, show_progress(f"Preparing the {name} report"):
        tables = reports.report(site, name, period, entity, version_of(issued, revision))
    if table is not None:
        names = list(dict.fromkeys(each.name for each in tables))
        if table not in names:
            raise typer.BadParameter(f"this report has no table {table}: its tables are {', '.join(names)}")
        tables = [each for each in tables if each.name == table]
    rows_only = chosen is Format.JSON and len(plain.stacked(tables)) == 1
    if rows_only or chosen in (Format.CSV, Format.EXCEL_CSV):
        tables = list(plain.with_footers(tables))
    emit(answer_last(tables, form, out), form, out, site=site.settings.site.name)


def explain(
    context: typer.Context,
    entity: Annotated[str, typer.Argument(metavar="ENTITY")],
    date: Annotated[str, typer.Argument(metavar="DATE")],
    block: Annotated[int, typer.Argument(metavar="BLOCK", min=1, max=BLOCKS_PER_DAY)],
    issued: IssuedOption = False,
    revision: RevisionOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Show the meters, inputs, slabs, rates and clauses behind one block's charge."""
    from santulan.accounts.deviation.explain import explain as explained

    day = parse_day(date)
    with open_site(context) as site:
        tables = explained(site, entity, day, block, version_of(issued, revision))
    emit(answer_last(tables, form, out), form, out)


def register(app: typer.Typer) -> None:
    app.command()(report)
    app.command()(explain)
