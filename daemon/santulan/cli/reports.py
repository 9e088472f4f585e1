"""The commands that show the accounts: `report` and `explain`."""

from typing import Annotated

import typer

from santulan.blocks import BLOCKS_PER_DAY
from santulan.cli.common import (
    DayOption,
    EntityOption,
    FormatOption,
    IssuedOption,
    MonthOption,
    OutOption,
    RevisionOption,
    WeekOption,
    YearOption,
    emit,
    one_period,
    open_site,
    parse_day,
    show_progress,
    version_of,
)


def report(
    context: typer.Context,
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="weekly, deviation, daily, readings, findings, loss, ledger, ...; `list` names all"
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
) -> None:
    """Print or write a report, from the latest data or as it was issued."""
    from santulan.workflows import reports

    if name == "list":
        print(*reports.NAMES, sep="\n")
        return
    if name not in reports.NAMES:
        raise typer.BadParameter(f"there is no report {name}: the reports are {', '.join(reports.NAMES)}")
    dated = day or week or month or year or name not in reports.UNDATED
    period = one_period(day=day, week=week, month=month, year=year) if dated else None
    with open_site(context) as site, show_progress(f"Preparing the {name} report"):
        tables = reports.report(site, name, period, entity, version_of(issued, revision))
    if table is not None:
        names = list(dict.fromkeys(each.name for each in tables))
        if table not in names:
            raise typer.BadParameter(f"this report has no table {table}: its tables are {', '.join(names)}")
        tables = [each for each in tables if each.name == table]
    emit(tables, form, out, site=site.settings.site.name)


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
    """The meters, inputs, slices, rates and clauses behind one block's charge."""
    from santulan.accounts.deviation.explain import explain as explained

    day = parse_day(date)
    with open_site(context) as site:
        tables = explained(site, entity, day, block, version_of(issued, revision))
    emit(tables, form, out)


def register(app: typer.Typer) -> None:
    app.command()(report)
    app.command()(explain)
