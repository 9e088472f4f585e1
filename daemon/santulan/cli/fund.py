"""`santulan fund`: an operator's operations on the ledger."""

from __future__ import annotations

from datetime import date
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from santulan.calc.fund.amounts import typed_paise
from santulan.cli.common import OnOption, open_site, output, parse_day, warn
from santulan.errors import Refusal

if TYPE_CHECKING:
    from santulan.calc.fund.ledger import Entry
    from santulan.site import Site

fund = typer.Typer(
    help="Payouts, LC draws, disputes and interest. Receipts and LCs are imported; see `report` for the books.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


class Book(StrEnum):
    DEVIATION = "deviation"
    TRANSMISSION = "transmission"


BookOption = Annotated[Book, typer.Option("--book")]
AmountOption = Annotated[str | None, typer.Option("--amount", metavar="RUPEES", help="Default: all of it.")]
ReferenceOption = Annotated[str, typer.Option("--reference", help="The bank's reference. It is booked only once.")]
SignedOption = Annotated[list[str], typer.Option("--signed-by", help="A signatory; give it twice for a large sum.")]
ReasonOption = Annotated[str, typer.Option("--reason", help="For the record.")]
LcOption = Annotated[str | None, typer.Option("--lc", help="Which LC, if the entity has several.")]
StatementArgument = Annotated[str, typer.Argument(help="As in deviation/2025-07-28/R0.")]


def _paise(text: str | None) -> int | None:
    try:
        return None if text is None else typed_paise(text)
    except Refusal as error:
        raise typer.BadParameter(str(error)) from None


def _day(text: str | None) -> date | None:
    return None if text is None else parse_day(text)


def _tell(entry: Entry) -> None:
    from santulan.output.plain import for_people
    from santulan.units import rupees

    what = f"reversal of entry {entry.reverses}" if entry.reverses else entry.kind
    about = ", ".join(for_people(part) for part in (entry.party, entry.against, entry.reference) if part)
    amount = for_people(rupees(abs(entry.amount_paise) if entry.kind == "payout" else entry.amount_paise))
    line = f"entry {entry.entry_id}: {what}, Rs {amount} on {entry.date} in the {entry.book} book"
    with output(None) as stream:
        stream.write(f"{line} ({about})\n".encode() if about else f"{line}\n".encode())


def _tell_and_warn(site: Site, entry: Entry) -> None:
    from santulan.accounts.fund.safeguards import warnings_of

    _tell(entry)
    for warning in warnings_of(site, entry):
        warn(warning)


@fund.command()
def pay(
    context: typer.Context,
    entity: str,
    reference: ReferenceOption,
    signed_by: SignedOption,
    amount: AmountOption = None,
    book: BookOption = Book.DEVIATION,
    on: OnOption = None,
    share: Annotated[bool, typer.Option("--share", help="Pay its pro rata share, if the book is short.")] = False,
) -> None:
    """Record a payout, of no more than the entity is owed and the book holds."""
    from santulan.accounts.fund.operations import pay_out

    paise, day = _paise(amount), _day(on)
    with open_site(context) as site:
        _tell_and_warn(site, pay_out(site, entity, paise, reference, signed_by, book=book.value, on=day, share=share))


@fund.command()
def draw(
    context: typer.Context,
    entity: str,
    reference: ReferenceOption,
    amount: AmountOption = None,
    lc: LcOption = None,
    on: OnOption = None,
) -> None:
    """Record a draw on an entity's LC for what it has overdue."""
    from santulan.accounts.fund.operations import draw_lc

    paise, day = _paise(amount), _day(on)
    with open_site(context) as site:
        _tell_and_warn(site, draw_lc(site, entity, paise, reference, lc=lc, on=day))


@fund.command()
def restore(
    context: typer.Context, entity: str, amount: AmountOption = None, lc: LcOption = None, on: OnOption = None
) -> None:
    """Record that a drawn LC has been restored."""
    from santulan.accounts.fund.operations import restore_lc

    paise, day = _paise(amount), _day(on)
    with open_site(context) as site:
        _tell_and_warn(site, restore_lc(site, entity, paise, lc=lc, on=day))


@fund.command()
def dispute(
    context: typer.Context,
    entity: str,
    statement: StatementArgument,
    reason: ReasonOption,
    amount: AmountOption = None,
    close: Annotated[bool, typer.Option("--close", help="Close it; --reason gives the outcome.")] = False,
    book: BookOption = Book.DEVIATION,
    on: OnOption = None,
) -> None:
    """Record a dispute on a statement, or close one. The bill stays due meanwhile."""
    from santulan.accounts.fund.operations import close_dispute, raise_dispute

    paise, day = _paise(amount), _day(on)
    if close and paise is not None:
        raise typer.BadParameter("a dispute is closed whole: leave out --amount")
    with open_site(context) as site:
        if close:
            _tell_and_warn(site, close_dispute(site, entity, statement, reason, book=book.value, on=day))
        else:
            _tell_and_warn(site, raise_dispute(site, entity, statement, paise, reason, book=book.value, on=day))


@fund.command()
def adjust(
    context: typer.Context,
    amount: Annotated[str, typer.Option("--amount", metavar="RUPEES", help="Negative to charge or to take out.")],
    reason: ReasonOption,
    signed_by: SignedOption,
    entity: Annotated[str | None, typer.Option("--entity", help="Default: the bank account.")] = None,
    book: BookOption = Book.DEVIATION,
    on: OnOption = None,
) -> None:
    """Book an opening balance, a waiver, or the bank's own interest or charges."""
    from santulan.accounts.fund import operations

    paise, day = _paise(amount), _day(on)
    with open_site(context) as site:
        _tell_and_warn(site, operations.adjust(site, entity, paise or 0, reason, signed_by, book=book.value, on=day))


@fund.command()
def reverse(context: typer.Context, entry: int, reason: ReasonOption) -> None:
    """Undo an entry that one of these commands made."""
    from santulan.accounts.fund import operations

    with open_site(context) as site:
        _tell_and_warn(site, operations.reverse(site, entry, reason))


@fund.command()
def interest(context: typer.Context) -> None:
    """Book interest on late bills up to today, as the daemon does each day."""
    from santulan.accounts.fund.jobs import daily

    with open_site(context) as site:
        booked = daily(site)
    for entry in booked:
        _tell(entry)
    if not booked:
        print("no interest to book")


def register(app: typer.Typer) -> None:
    app.add_typer(fund, name="fund")
