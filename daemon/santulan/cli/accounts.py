"""The commands that keep the accounts: `settle`, `issue`, `publish` and `recompute`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from santulan.cli.common import (
    DayOption,
    FormatOption,
    IssuedOption,
    MonthOption,
    OutOption,
    RevisionOption,
    WeekOption,
    emit,
    one_period,
    open_site,
    parse_day,
    show_progress,
    version_of,
    warn,
)
from santulan.errors import Refusal

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from santulan.accounts.engine.account import Account
    from santulan.blocks import Period

AccountOption = Annotated[str | None, typer.Option("--account", help="Only this account of the period.")]
_SHOWN_GAPS = 6


def _each_account(period: Period, name: str | None, step: Callable[[Account], None]) -> None:
    """Do what each account's inputs allow, and list the rest. It fails if one is refused, or if none applies."""
    from santulan.accounts.engine.account import NotApplicable
    from santulan.store.database import DatabaseUnavailable
    from santulan.workflows.accounts import accounts_of

    accounts = accounts_of(period.span, name)
    left_out, refused = [], []
    for account in accounts:
        try:
            step(account)
        except DatabaseUnavailable:
            raise
        except NotApplicable as reason:
            left_out.append(f"{account.name}: {reason}")
        except Refusal as reason:
            refused.append(str(reason))
    if len(left_out) == len(accounts):
        refused, left_out = left_out, []
    for line in left_out if period.span == "month" else ():
        print(f"not computed: {line}", file=sys.stderr)
    if refused:
        raise Refusal("\nerror: ".join(dict.fromkeys(refused)))


def _warn_of_gaps(subject: str, gaps: Sequence[str]) -> None:
    if gaps:
        more = [f"and {len(gaps) - _SHOWN_GAPS} more"] if len(gaps) > _SHOWN_GAPS else []
        warn("\n  ".join([f"{subject} is incomplete: {gaps[0]}", *gaps[1:_SHOWN_GAPS], *more]))


def settle(
    context: typer.Context,
    day: DayOption = None,
    week: WeekOption = None,
    month: MonthOption = None,
    account: AccountOption = None,
    rules: Annotated[
        str | None, typer.Option(metavar="PACK", help="Show a day or week under this pack, and store nothing.")
    ] = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Compute a period's accounts. A draft's gaps and open checks are listed as warnings."""
    from santulan.accounts.deviation.weekly import under_other_rules
    from santulan.accounts.engine.documents import open_document
    from santulan.cli.checks import CheckWarnings
    from santulan.workflows.checks import run_checks
    from santulan.workflows.reports import summary

    period = one_period(day=day, week=week, month=month)
    if rules and month:
        raise typer.BadParameter("--rules goes with --day or --week")
    tables, warnings = [], CheckWarnings()
    with open_site(context) as site:

        def step(each: Account) -> None:
            with show_progress(f"Settling the {each.name} account"):
                document = open_document(site, each, period)
            tables.extend(summary(site, document))
            _warn_of_gaps(f"the {each.name} account of {period}", document.run.gaps)
            if each.issued and not document.statement:
                with show_progress(f"Checking the {each.name} account"):
                    found = run_checks(site, each, document.run, quick=True)
                warnings.show(each, period, found)

        try:
            if rules:
                result = under_other_rules(site, period, rules)
                tables.extend(result.tables)
                _warn_of_gaps(str(period), result.gaps)
            else:
                _each_account(period, account, step)
        finally:
            if tables:
                emit(tables, form, out)


def issue(
    context: typer.Context,
    week: WeekOption = None,
    month: MonthOption = None,
    account: AccountOption = None,
    on: Annotated[str | None, typer.Option(metavar="DATE", help="The billing date. Default: today.")] = None,
    files: Annotated[bool, typer.Option(help="Write the statement's pages and workbooks now.")] = True,
    form: FormatOption = None,
    out: OutOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Issue nothing, and exit 1, while a check is open.")] = False,
    accept: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Issue in spite of open checks. The statement prints the reason."),
    ] = None,
) -> None:
    """Check a settled period's statements, or their revisions, then issue and book them."""
    from santulan.accounts.engine.documents import open_document
    from santulan.cli.checks import CheckedIssue
    from santulan.workflows import issue as issuing
    from santulan.workflows.publish import publish as write_files

    period, issued_on = one_period(week=week, month=month), parse_day(on) if on else None
    done: list[tuple[issuing.Issued, Path | None]] = []
    with open_site(context) as site:
        checked = CheckedIssue(site, strict, accept)

        def step(each: Account) -> None:
            issued = checked.issue(each, period, issued_on)
            done.append((issued, None))  # The statement remains issued even if its files cannot be written.
            if files:
                with show_progress("Writing the statement's files"):
                    document = open_document(site, each, period, issued.statement.revision)
                    done[-1] = issued, write_files(site, document, again=False)

        try:
            _each_account(period, account, step)
        finally:
            if done:
                emit([issuing.issued_table(done)], form, out)


def publish(
    context: typer.Context,
    week: WeekOption = None,
    month: MonthOption = None,
    account: AccountOption = None,
    issued: IssuedOption = False,
    revision: RevisionOption = None,
    out: Annotated[Path | None, typer.Option(help="Write into this folder.", file_okay=False)] = None,
) -> None:
    """Write a period's web pages, workbooks, CSV and JSON. With no period, those of all statements that lack them."""
    from santulan.accounts.engine.documents import open_document
    from santulan.workflows import publish as publishing

    period = one_period(week=week, month=month) if week or month or out or account else None
    with open_site(context) as site:

        def step(each: Account) -> None:
            assert period is not None
            with show_progress(f"Writing the {each.name} account"):
                document = open_document(site, each, period, version_of(issued, revision))
                page = publishing.publish(site, document, out and out / each.name)
            print(page)

        if period:
            _each_account(period, account, step)
        else:
            print("\n".join(map(str, publishing.publish_missing(site))) or "Every statement has its files.")


def recompute(context: typer.Context, week: WeekOption = None, month: MonthOption = None) -> None:
    """Work issued statements out again from the inputs and rules kept with them. Exits 1 if any differs."""
    from santulan.workflows.recompute import examine_statements

    period = one_period(week=week, month=month) if week or month else None
    with open_site(context) as site, show_progress("Recomputing"):
        results = examine_statements(site, period)
    if not results:
        raise Refusal("no statement has been issued" + (f" for {period}" if period else ""))
    for number, found in results.items():
        print(f"{number}: {found}")
    if any(found.differing for found in results.values()):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    for command in (settle, issue, publish, recompute):
        app.command()(command)
