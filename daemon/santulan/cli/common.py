"""Options and output that the commands share."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, Literal

import typer

from santulan.blocks import Period, Span
from santulan.cli.console import note as note
from santulan.cli.console import show_progress as show_progress
from santulan.cli.console import terminal_width
from santulan.cli.console import warn as warn
from santulan.cli.formats import Format as Format
from santulan.cli.formats import chosen_format as chosen_format
from santulan.errors import Refusal

if TYPE_CHECKING:
    from santulan.rules.book import RuleBook
    from santulan.site import Site
    from santulan.tables import Table


# These commands have something to store in a new site, so they create one, and say so. The others refuse.
_CREATING_COMMANDS = ("import", "fund adjust", "user add")
# The tables whose rows are listed in order of urgency.
_URGENT_FIRST = ("findings",)

FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="table, csv, excel-csv (keeps Indian scripts in Excel), json, xlsx or html. "
        "Default: by the ending of --out, else table.",
    ),
]
OutOption = Annotated[Path | None, typer.Option("--out", help="Write to this file.", dir_okay=False)]
DayOption = Annotated[str | None, typer.Option("--day", metavar="2025-07-28")]
WeekOption = Annotated[str | None, typer.Option("--week", metavar="2025-07-28", help="Any day in the week.")]
MonthOption = Annotated[str | None, typer.Option("--month", metavar="2025-07")]
YearOption = Annotated[str | None, typer.Option("--year", metavar="2025-26")]
EntityOption = Annotated[str | None, typer.Option("--entity", help="Only this entity.")]
OnOption = Annotated[str | None, typer.Option("--on", metavar="DATE", help="Default: today.")]
IssuedOption = Annotated[bool, typer.Option("--issued", help="As last issued, whatever has changed since.")]
RevisionOption = Annotated[int | None, typer.Option("--revision", min=0, help="As issued in this revision, from 0.")]


def version_of(issued: bool, revision: int | None) -> int | Literal["issued"] | None:
    return "issued" if issued and revision is None else revision


def parse_period(span: Span, text: str) -> Period:
    """Read a period as the command line writes it, or with its day or month first, as files do."""
    try:
        return Period.parse(span, text)
    except Refusal as error:
        from santulan.files.values.times import parse_date

        # A year of two digits could be a day, and an option is quick to type again.
        if span != "year" and re.search(r"(?<![0-9])[0-9]{4}(?![0-9])", text):
            written = text.strip()
            if span == "month":
                written = f"{written}-01" if written[:4].isdigit() else f"01-{written}"
            with suppress(ValueError):
                return Period.of(span, parse_date(written))
        raise typer.BadParameter(str(error)) from None


def parse_day(text: str) -> date:
    return parse_period("day", text).first


def one_period(**given: str | None) -> Period:
    """The period named by exactly one of the options, passed as day=..., week=..., month=..., year=...."""
    spans: tuple[Span, ...] = ("day", "week", "month", "year")
    periods = [parse_period(span, text) for span in spans if (text := given.get(span)) is not None]
    if len(periods) != 1:
        raise typer.BadParameter("give one period: " + " or ".join(f"--{span}" for span in given))
    return periods[0]


def home(context: typer.Context) -> Path:
    return Path(context.find_root().obj["home"])


def rule_book(context: typer.Context) -> RuleBook:
    """The built-in packs and the site's, without opening a database."""
    from santulan.rules.book import RuleBook
    from santulan.settings import site_packs

    return RuleBook.shipped(site_packs(home(context)))


def announce_new_site(folder: Path) -> None:
    from santulan.site import is_site

    if not is_site(folder):
        warn(f"there is no site in {folder.absolute()}, so a new site is being created. Give --home for another")


@contextmanager
def open_site(context: typer.Context) -> Iterator[Site]:
    from santulan.site import Site, require_site

    command = context.command_path.removeprefix(context.find_root().command_path).strip()
    (announce_new_site if command in _CREATING_COMMANDS else require_site)(home(context))
    with Site.open(home(context), actor=context.find_root().obj["actor"]) as site:
        yield site


@contextmanager
def output(out: Path | None) -> Iterator[BinaryIO]:
    if out is None:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("wb") as file:
            yield file


def emit(tables: Sequence[Table], form: Format | None = None, out: Path | None = None, *, site: str = "") -> None:
    """Print or write tables. CSV and JSON hold the rows of the first; JSON of several is an object by name.

    The name of the `site` heads a page or a workbook, since those are sent out.
    """
    from santulan.output import plain

    form = chosen_format(form, out)
    if not tables:
        raise Refusal("there is nothing to show for this period")
    if form is Format.XLSX:
        from santulan.output.workbook import write_workbook

        assert out is not None
        out.parent.mkdir(parents=True, exist_ok=True)
        write_workbook(tables, out, [site] if site else [])
        return
    if form in (Format.CSV, Format.EXCEL_CSV, Format.JSON):
        tables = plain.stacked(tables)
    with output(out) as stream:
        if form in (Format.CSV, Format.EXCEL_CSV):
            plain.write_csv(tables[0], stream, excel=form is Format.EXCEL_CSV)
        elif form is Format.JSON:
            text = plain.json_rows(tables[0]) if len(tables) == 1 else plain.json_document(tables)
            stream.write(f"{text}\n".encode())
        elif form is Format.HTML:
            from santulan.output.pages import Page, page_html

            stream.write(page_html(Page(site, tables[0].title, "", tables)).encode())
        else:
            stream.write(as_text(tables, None if out else terminal_width(sys.stdout)).encode())


def as_text(tables: Sequence[Table], width: int | None) -> str:
    """Lay tables out for people, within the width of a terminal if there is one."""
    from santulan.output.plain import text_lines
    from santulan.output.terminal import fitted_lines

    lines = (text_lines(table) if width is None else fitted_lines(table, width) for table in tables)
    return "\n\n".join(map("\n".join, lines)) + "\n"


def answer_last(tables: Sequence[Table], form: Format | None, out: Path | None) -> Sequence[Table]:
    """A report opens with its answer. A terminal shows only the end, so there the tables go in the opposite order."""
    on_screen = out is None and form in (None, Format.TABLE) and sys.stdout.isatty()
    sheets = all(table.rows.columns == tables[0].rows.columns for table in tables)
    if not on_screen:
        return tables
    return [
        replace(table, rows=table.rows.reverse(), title=f"{table.title} (the most urgent is last)")
        if table.name in _URGENT_FIRST and table.rows.height > 1
        else table
        for table in (tables if sheets else tables[::-1])
    ]
