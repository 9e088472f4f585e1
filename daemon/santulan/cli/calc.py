"""The transmission and open-access calculators, which need no database."""

from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Annotated

import typer

from santulan.blocks import IST
from santulan.cli import calc_open_access
from santulan.cli.calc_options import TableOption, TomlFile, check, number, one_object, one_row, show, warn_of_assumed
from santulan.cli.common import (
    Format,
    FormatOption,
    OnOption,
    OutOption,
    chosen_format,
    emit,
    parse_day,
    rule_book,
    warn,
)
from santulan.errors import Refusal

RulesOption = Annotated[str, typer.Option("--rules", metavar="PACK")]


def tariff(
    context: typer.Context,
    file: TomlFile,
    months: Annotated[int, typer.Option(min=1, max=12, help="For how many months it is collected.")] = 12,
    table: TableOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """The transmission tariff, users' shares and licensees' recoveries."""
    from santulan.calc.transmission.tariff import standalone
    from santulan.calc.transmission.tariff_file import TariffFile
    from santulan.calc.transmission.tariff_tables import summary, tariff_tables
    from santulan.files.toml_file import naming, read_toml

    given = read_toml(file, TariffFile)
    with naming(file):
        tariff = standalone(given, rule_book(context))
        tables = tariff_tables(tariff, months)
    if table is None and chosen_format(form, out) is Format.JSON:
        one_object(summary(tariff), out)
    else:
        show(tables, table, form, out)
    warn_of_assumed(tariff.book)


def short_term(
    context: typer.Context,
    annual_crore: Annotated[Decimal, number("The annual transmission service charge.")],
    capacity_mw: Annotated[Decimal, number("The average capacity served, or the base right.")],
    collected_rs: Annotated[Decimal | None, number("Short-term charges to split.")] = None,
    pack: RulesOption = "derc-2008",
    on: OnOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """The short-term rate for a MW a day, and the split of what it collects."""
    from santulan.calc.transmission.bill import split_short_term
    from santulan.calc.transmission.tariff import short_term_paise_per_mw_day
    from santulan.columns import PAISE_PER_CRORE
    from santulan.units import nearest

    check(above_zero=["capacity_mw"], annual_crore=annual_crore, capacity_mw=capacity_mw, collected_rs=collected_rs)
    book, day = rule_book(context), parse_day(on) if on else datetime.now(IST).date()
    keys = "short_term", "year_days", "short_term_kept_percent"
    rule, year_days, kept = (book.value(pack, f"transmission.{key}", day) for key in keys)
    if rule.per == "energy":
        raise Refusal(f"pack {pack} charges short-term use by energy: use `calc tariff`, with energy_mu in the file")
    rate = short_term_paise_per_mw_day(Fraction(annual_crore) * PAISE_PER_CRORE, capacity_mw, rule.percent, year_days)
    figures = {"rs_per_mw_day": ("Rate (Rs/MW/day)", rate / 100)}
    if collected_rs is not None:
        retained, credit = (Fraction(part, 100) for part in split_short_term(nearest(collected_rs * 100), kept))
        figures |= {"kept_rs": ("Licensee keeps (Rs)", retained), "credit_rs": ("Long-term users get (Rs)", credit)}
    one_row("Short-term transmission charge", figures, form, out)


def loss(
    input_energy: Annotated[Decimal, number("The energy that entered, in any unit.", "--input")],
    output_energy: Annotated[Decimal, number("The energy that left, in the same unit.", "--output")],
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """The loss, from a period's input and output."""
    from santulan.calc.transmission.interchange import loss_percent

    check(above_zero=["input", "output"], input=input_energy, output=output_energy)
    percent = loss_percent(Fraction(input_energy), Fraction(output_energy))
    one_row("Transmission loss", {"loss_percent": ("Loss (%)", percent)}, form, out)
    if output_energy > input_energy:
        warn("the loss is negative: more left than entered")


def pool(
    file: Annotated[Path, typer.Argument(help="A table of entity, drawal_mwh, contracted_mwh, [exempt_mwh].")],
    loss: Annotated[Decimal, number("The month's loss, in percent.")],
    price: Annotated[Decimal, number("The weighted marginal price, in paise per kWh.")],
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """The monthly pool: drawal grossed up for loss, against contracted energy."""
    from santulan.calc.transmission.pool import pool_table
    from santulan.files.limits import invalid
    from santulan.files.reader import read_kind
    from santulan.kinds.transmission import POOL_USERS
    from santulan.units import nearest

    check(loss=loss, price=price)
    parsed = read_kind(file, POOL_USERS)
    for entity, row in (
        parsed.rows.filter(~parsed.rows["entity"].is_first_distinct()).select("entity", "row").iter_rows()
    ):
        raise invalid(parsed.file, f"{entity} is given twice: keep one row", row, "entity")
    emit([pool_table("Monthly pool", parsed.rows, Fraction(loss), nearest(price * 1000))], form, out)
    for note in parsed.notes:
        warn(note)


def day_ahead(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A table of entity, date, block, forecast_mw.")],
    loss: Annotated[Decimal | None, number("In percent. Default: the pack's approved loss on each day.")] = None,
    pack: RulesOption = "merc-2006",
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Gross day-ahead forecasts up to what they need ex-bus."""
    from santulan.calc.transmission.pool import day_ahead_table
    from santulan.files.reader import read_kind
    from santulan.kinds.transmission import FORECASTS

    check(loss=loss)
    parsed, book = read_kind(file, FORECASTS), rule_book(context)
    key = "transmission.approved_loss_percent"
    losses = {day: book.value(pack, key, day) if loss is None else loss for day in parsed.rows["date"].unique()}
    emit([day_ahead_table(parsed.rows, losses)], form, out)
    for note in parsed.notes:
        warn(note)
    warn_of_assumed(book)


def register(app: typer.Typer) -> None:
    calc = typer.Typer(
        help="The transmission and open-access calculators.", no_args_is_help=True, rich_markup_mode=None
    )
    for command in (tariff, short_term, loss, pool, day_ahead, *calc_open_access.COMMANDS):
        calc.command()(command)
    app.add_typer(calc, name="calc")
