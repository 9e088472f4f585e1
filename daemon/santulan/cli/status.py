"""`santulan status`."""

import typer

from santulan.cli.common import EntityOption, FormatOption, OnOption, OutOption, emit, open_site, parse_day


def status(
    context: typer.Context,
    on: OnOption = None,
    entity: EntityOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """List what is late, missing or due. It settles nothing."""
    from santulan.workflows import status as workflow

    day = None if on is None else parse_day(on)
    with open_site(context) as site:
        table = workflow.status(site, day, entity)
    emit([table], form, out)


def register(app: typer.Typer) -> None:
    app.command()(status)
