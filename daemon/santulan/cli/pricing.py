"""The commands that need only rule packs: `price`, `verify` and `rules`."""

import sys
import textwrap
from datetime import date, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from santulan.blocks import IST
from santulan.cli.common import (
    Format,
    FormatOption,
    OnOption,
    OutOption,
    chosen_format,
    emit,
    output,
    parse_day,
    rule_book,
    show_progress,
    warn,
)
from santulan.cli.console import terminal_width

if TYPE_CHECKING:
    from santulan.tables import Table

RulesOption = Annotated[str, typer.Option("--rules", metavar="PACK", help="A built-in pack, or one of the site's.")]


class By(StrEnum):
    BLOCK = "block"
    DAY = "day"


def price(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="CSV or XLSX, a row for each entity and block.")],
    pack: RulesOption,
    by: Annotated[By, typer.Option(help="By day adds the sign-change and daily-limit charges.")] = By.BLOCK,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Price a table of blocks, with no database."""
    from santulan.accounts.deviation import price_file as pricing

    book = rule_book(context)
    with show_progress(f"Pricing {file.name}"):
        priced, notes = pricing.price_file(file, pack, book)
        table = pricing.day_table(priced, pack, book) if by is By.DAY else pricing.block_table(priced, pack)
    emit([table], form, out)
    for caution in (*notes, *pricing.cautions(priced, book)):
        warn(caution)


def verify(
    context: typer.Context,
    zips: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="WRPC's weekly zips, or tables of blocks with billed_rs.")
    ],
    classes: Annotated[Path | None, typer.Option(help="A table of entity and class, which a zip needs.")] = None,
    pack: RulesOption = "cerc-2024",
    tolerance_paise: Annotated[int, typer.Option(min=0, max=10**12, help="A block this near its bill agrees.")] = 100,
    blocks: Annotated[bool, typer.Option("--blocks", help="List each differing block.")] = False,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Reprice regional accounts or your own old bills, and list where the bill differs. Exits 1 if it does."""
    from santulan.accounts.deviation import verify as checking

    if classes is None and any(map(checking.is_regional_account, zips)):
        raise typer.BadParameter("a regional account states no classes: give a table of them", param_hint="--classes")
    with show_progress("Repricing the accounts"):
        found = checking.verify(zips, classes, rule_book(context), pack, tolerance_paise)
    emit(checking.tables(found, each_block=blocks), form, out)
    for note in found.notes:
        warn(note)
    if unpriced := found.blocks["unpriced"].count():
        warn(f"{unpriced} of {found.blocks.height} blocks are unpriced, and so were not checked")
    if found.differing.height:
        raise typer.Exit(1)


def show_rules(
    context: typer.Context,
    pack: Annotated[str, typer.Argument(metavar="PACK")],
    on: OnOption = None,
    entity: Annotated[str | None, typer.Option(help="With this entity's own overrides.")] = None,
    assumed: Annotated[bool, typer.Option("--assumed", help="Only the values that are not confirmed.")] = False,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """A pack's values on a date, each with its basis and clause. A pack not in force today shows its nearest day."""
    from santulan.rules.book import rules_table

    book = rule_book(context)
    loaded = book.pack(pack)
    day = parse_day(on) if on else min(max(datetime.now(IST).date(), loaded.first), loaded.last)
    rules = [rule for rule in book.in_force(pack, day, entity) if rule.basis == "assumed" or not assumed]
    table = rules_table("rules", f"{pack} on {day}: {loaded.title}", rules)
    if chosen_format(form, out) is Format.TABLE:
        with output(out) as stream:
            text = _paragraphs(table, None if out else terminal_width(sys.stdout))
            stream.write(text.encode())
    else:
        emit([table], form, out)
    if added := [f"{name} (counts as {base})" for name, base in loaded.classes.items()]:
        warn(f"this pack adds these classes: {', '.join(added)}")
    if entity is None and (special := book.overridden(pack)):
        warn(f"these entities have values of their own, which --entity shows: {', '.join(sorted(special))}")


def _paragraphs(table: "Table", width: int | None) -> str:
    """A paragraph a rule: a table of charges is too wide for a column."""
    from santulan.output.plain import for_people
    from santulan.output.wrapping import wrap

    lines = [for_people(table.title)]
    for rule in table.rows.iter_rows(named=True):
        dates = f"{rule['from']} to {rule['to']}" if rule["to"] else f"from {rule['from']}"
        whose = f", for {rule['entity']}" if rule["entity"] else ""
        lines += ["", for_people(f"{rule['key']}  [{rule['basis']}]  {rule['pack']}, {dates}{whose}")]
        for text in (*f"= {rule['value']}".replace("}, {", "},\n   {").split("\n"), rule["clause"]):
            lines += textwrap.wrap(for_people(text), width or 120, initial_indent="    ", subsequent_indent="      ")
    return "\n".join(part for line in lines for part in (wrap(line, width, "  ") if width else [line])) + "\n"


def list_packs(context: typer.Context, form: FormatOption = None, out: OutOption = None) -> None:
    """The built-in packs and the site's. Each is loaded, so a faulty one is refused here."""
    import polars as pl

    from santulan.tables import Table

    book = rule_book(context)
    rows = [(p.name, p.first, None if p.last == date.max else p.last, p.title) for p in map(book.pack, book.names)]
    schema = {"pack": pl.String, "from": pl.Date, "to": pl.Date, "title": pl.String}
    emit([Table("packs", "Rule packs", pl.DataFrame(rows, schema=schema, orient="row"))], form, out)


def check_rules(
    context: typer.Context,
    pack: Annotated[str, typer.Argument(metavar="PACK", help="A pack's name, or the path of a .toml file.")],
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Run a pack's worked examples, and see that its limits and tables fit. Exits 1 if anything fails."""
    from santulan.workflows.pack_check import check_pack, with_pack_file

    book = rule_book(context)
    if pack.endswith(".toml"):
        book, pack = with_pack_file(book, Path(pack)), Path(pack).stem
    checked = check_pack(book, pack)
    emit([checked.examples], form, out)
    for fault in checked.faults:
        warn(fault)
    if checked.examples.rows.is_empty():
        warn(f"pack {pack} has no worked examples, so its figures were not checked: add an [[examples.block]]")
    if not checked.passed:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(price)
    app.command()(verify)
    rules = typer.Typer(help="The rule packs and their values.", no_args_is_help=True, rich_markup_mode=None)
    rules.command("show")(show_rules)
    rules.command("list")(list_packs)
    rules.command("check")(check_rules)
    app.add_typer(rules, name="rules")
