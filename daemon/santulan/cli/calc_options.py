"""The options, checks and output that the calculators share."""

from __future__ import annotations

import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from santulan.cli.common import Format, chosen_format, emit, output, warn
from santulan.errors import Refusal

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from santulan.rules.book import RuleBook
    from santulan.tables import Table


def _figure(text: str) -> Decimal:
    if not re.fullmatch(r"-?([0-9]{1,15}(\.[0-9]{0,18})?|\.[0-9]{1,18})", str(text).strip()):
        raise typer.BadParameter(f"{text!r} is not a figure: write it like 547.03, with no commas")
    return Decimal(text)


def number(help: str, *names: str) -> Any:
    return typer.Option(*names, parser=_figure, metavar="N", help=help)


def check(*, above_zero: Sequence[str] = (), **figures: Decimal | None) -> None:
    for name, value in figures.items():
        flag = "--" + name.replace("_", "-")
        if value is not None and (value < 0 or (value == 0 and name in above_zero)):
            raise Refusal(f"{flag} is {'negative' if value else 'zero'}: give a figure above zero")
        if value is not None and name == "loss" and value >= 100:
            raise Refusal(f"{flag}: a loss of {value}% leaves no energy: give less than 100")


def show(tables: Sequence[Table], only: str | None, form: Format | None, out: Path | None) -> None:
    chosen = [table for table in tables if only in (None, "all", table.name)]
    if not chosen:
        raise Refusal(f"there is no table {only}: they are {', '.join(table.name for table in tables)}")
    emit(chosen, form, out)


def one_object(figures: Mapping[str, Any], out: Path | None) -> None:
    from santulan.output.plain import to_json

    with output(out) as stream:
        stream.write(f"{to_json(dict(figures))}\n".encode())


def one_row(
    title: str, figures: Mapping[str, tuple[str, Fraction | None]], form: Format | None, out: Path | None
) -> None:
    """Figures to two decimals, each with its heading. As JSON they are one object."""
    from santulan.columns import figure, sheet

    columns = {name: figure(heading) for name, (heading, _) in figures.items()}
    table = sheet("result", title, columns, [[value for _, value in figures.values()]])
    if chosen_format(form, out) is Format.JSON:
        one_object(table.rows.row(0, named=True), out)
    else:
        emit([table], form, out)


TomlFile = Annotated[Path, typer.Argument(metavar="FILE.toml")]
TableOption = Annotated[str | None, typer.Option("--table", metavar="NAME", help="Only this table, or all.")]


def warn_of_assumed(book: RuleBook) -> None:
    for rule in book.used():
        if rule.basis == "assumed":
            warn(f"{rule.key} is assumed: {rule.clause}")
