"""The open-access calculators: wheeling, landed cost, the surcharge and a customer's bill."""

from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Annotated

import typer

from santulan.blocks import IST
from santulan.cli.calc_options import TableOption, TomlFile, check, number, one_row, show, warn_of_assumed
from santulan.cli.common import FormatOption, OutOption, emit, parse_day, parse_period, rule_book, warn
from santulan.errors import Refusal

Injection = Annotated[str | None, typer.Option("--from", metavar="PLACE", help="LICENSEE:LEVEL, or GRID.")]
Drawal = Annotated[str | None, typer.Option("--to", metavar="PLACE", help="LICENSEE:LEVEL, or GRID.")]
StateSystem = Annotated[
    bool | None,
    typer.Option("--state-system/--no-state-system", help="Default: used, unless within one licensee's own levels."),
]


def wheeling(
    file: TomlFile,
    injection: Injection = None,
    drawal: Drawal = None,
    state_system: StateSystem = None,
    table: TableOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """The wheeling charge and loss between two places, or the full matrices."""
    from santulan.calc.open_access.wheeling import WheelingFile, matrices, routes, routes_table
    from santulan.files.toml_file import read_toml

    given = read_toml(file, WheelingFile)
    if injection is None and drawal is None:
        show(matrices(given), table, form, out)
    else:
        emit([routes_table(given, routes(given, injection, drawal, state_system))], form, out)


def landed_cost(
    file: TomlFile,
    injection: Injection = "GRID",
    drawal: Drawal = None,
    state_system: StateSystem = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """What the file's transaction costs for each kWh that arrives, with the workings."""
    from santulan.calc.open_access.wheeling import WheelingFile, landed_table, routes
    from santulan.files.toml_file import read_toml

    given = read_toml(file, WheelingFile)
    if given.transaction is None:
        raise Refusal(
            f"{file.name} has no [transaction]: add capacity_mw, load_factor_percent and generation_rs_per_kwh"
        )
    emit([landed_table(given, given.transaction, routes(given, injection, drawal, state_system))], form, out)


def default_service(
    file: TomlFile,
    licensee: Annotated[str, typer.Option()],
    load_kw: Annotated[Decimal, number("The connection's load.")],
    energy_kwh: Annotated[Decimal, number("The month's energy.")],
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """A month's charge for default service."""
    from santulan.calc.open_access.wheeling import WheelingFile, default_service_table
    from santulan.files.toml_file import read_toml

    check(above_zero=["load_kw"], load_kw=load_kw, energy_kwh=energy_kwh)
    emit([default_service_table(read_toml(file, WheelingFile), licensee, load_kw, energy_kwh)], form, out)


def surcharge(
    context: typer.Context,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE.toml]", help="For every category and voltage.")] = None,
    tariff: Annotated[Decimal | None, number("T, in paise per kWh.")] = None,
    cost: Annotated[Decimal | None, number("C, in paise per kWh.")] = None,
    loss: Annotated[Decimal | None, number("L, in percent.")] = None,
    wheeling: Annotated[Decimal | None, number("D, in paise per kWh.")] = None,
    on: Annotated[str | None, typer.Option(metavar="DATE", help="Default: the file's first day.")] = None,
    table: TableOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """The cross-subsidy surcharge, from four figures or from a licensee's file."""
    from santulan.calc.open_access.file import OpenAccessFile
    from santulan.calc.open_access.surcharge import Surcharges, computed_paise, payable_paise, surcharge_tables
    from santulan.files.toml_file import naming, read_toml

    figures = [figure for figure in (tariff, cost, loss, wheeling) if figure is not None]
    if len(figures) != (0 if file else 4):
        raise typer.BadParameter("give a file, or else all of --tariff, --cost, --loss and --wheeling")
    if file is None:
        check(tariff=tariff, cost=cost, loss=loss, wheeling=wheeling)
        computed = computed_paise(*figures)
        result = {"computed_paise": ("Computed", computed), "payable_paise": ("Payable", payable_paise(computed))}
        one_row("Cross-subsidy surcharge (paise/kWh)", result, form, out)
        return
    given = read_toml(file, OpenAccessFile)
    day = parse_day(on) if on else given.first or datetime.now(IST).date()
    with naming(file):
        tables = surcharge_tables(Surcharges(given, rule_book(context), day))
    show(tables, table, form, out)


def bill(
    context: typer.Context,
    file: TomlFile,
    customer: Annotated[str, typer.Option()],
    month: Annotated[str, typer.Option(metavar="2025-07")],
    schedule_mwh: Annotated[Decimal, number("The month's schedule.")],
    meter_mwh: Annotated[Decimal, number("The month's metered drawal, with any standby supply.")],
    standby_mwh: Annotated[Decimal | None, number("Drawn beyond the schedule during outages.")] = None,
    reactive_mvarh: Annotated[Decimal | None, number("Reactive energy drawn.")] = None,
    deviation_rs: Annotated[Decimal | None, number("Deviation charges, positive if the customer receives.")] = None,
    table: TableOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """An open-access customer's bill, from a month's totals."""
    from santulan.calc.open_access.bill import Bills, Usage, bill_tables
    from santulan.calc.open_access.file import OpenAccessFile
    from santulan.calc.open_access.surcharge import Surcharges
    from santulan.files.toml_file import naming, read_toml
    from santulan.units import nearest

    check(schedule_mwh=schedule_mwh, meter_mwh=meter_mwh, standby_mwh=standby_mwh, reactive_mvarh=reactive_mvarh)
    if (standby_mwh or 0) > meter_mwh:
        raise Refusal("--standby-mwh is more than --meter-mwh, of which it is a part: correct one of them")
    given, period, bills = read_toml(file, OpenAccessFile), parse_period("month", month), Bills()
    energies = schedule_mwh, meter_mwh, standby_mwh, reactive_mvarh
    schedule, meter, standby, reactive = (nearest(Fraction(each or 0) * 10**6) for each in energies)
    deviation = nearest((deviation_rs or 0) * 100)
    usage = Usage(schedule, meter - standby, min(schedule, meter - standby), standby, reactive, deviation, 0)
    with naming(file):
        if customer not in given.customers:
            raise Refusal(f"there is no customer {customer}: the file has {', '.join(given.customers) or 'none'}")
        days = [day for day in period.days if given.covers(day) and given.customers[customer].covers(day)]
        if not days:
            raise Refusal(f"it has no charges in force for {customer} in {period}: check `from` and `to`")
        book = rule_book(context)
        bills.add(Surcharges(given, book, days[0]), customer, period, days, usage)
        if bills.gaps:
            raise Refusal(bills.gaps[0])
    show(bill_tables(period, bills), table, form, out)
    for warning in bills.warnings:
        warn(warning)
    optional = {"--standby-mwh": standby_mwh, "--reactive-mvarh": reactive_mvarh, "--deviation-rs": deviation_rs}
    if absent := [flag for flag, figure in optional.items() if figure is None]:
        warn(f"the total leaves out what was not given: {', '.join(absent)}. Give 0 where there was none")
    if standby and deviation:
        warn("--deviation-rs must leave out the blocks of standby supply, or they are charged twice")
    warn_of_assumed(book)


COMMANDS = (wheeling, landed_cost, default_service, surcharge, bill)
