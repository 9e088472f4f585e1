"""Options and output that the commands share."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, Literal

import typer

from santulan.blocks import Period, Span
from santulan.errors import Refusal

if TYPE_CHECKING:
    from santulan.rules.book import RuleBook
    from santulan.site import Site
    from santulan.tables import Table


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"
    HTML = "html"


FormatOption = Annotated[
    Format | None, typer.Option("--format", help="Default: by the ending of --out, else a table for people.")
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
    try:
        return Period.parse(span, text)
    except Refusal as error:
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


@contextmanager
def open_site(context: typer.Context) -> Iterator[Site]:
    from santulan.site import Site

    with Site.open(home(context), actor=context.find_root().obj["actor"]) as site:
        yield site


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def show_progress(description: str) -> Iterator[None]:
    """Show on a terminal's stderr that long work is under way."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        progress.add_task(description, total=None)
        yield


def chosen_format(form: Format | None, out: Path | None) -> Format:
    ending = out.suffix.lower().lstrip(".") if out else ""
    return form or (Format(ending) if ending in set(Format) else Format.TABLE)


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

        if out is None:
            raise typer.BadParameter("a workbook needs a file: add --out FILE.xlsx")
        out.parent.mkdir(parents=True, exist_ok=True)
        write_workbook(tables, out, [site] if site else [])
        return
    if form in (Format.CSV, Format.JSON):
        tables = plain.stacked(tables)
    with output(out) as stream:
        if form is Format.CSV:
            plain.write_csv(tables[0], stream)
        elif form is Format.JSON:
            text = plain.json_rows(tables[0]) if len(tables) == 1 else plain.json_document(tables)
            stream.write(f"{text}\n".encode())
        elif form is Format.HTML:
            from santulan.output.pages import Page, page_html

            stream.write(page_html(Page(site, tables[0].title, "", tables)).encode())
        else:
            stream.write(("\n\n".join("\n".join(plain.text_lines(table)) for table in tables) + "\n").encode())
