"""Shows the checks before issue on the command line, and asks about them on a terminal."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import typer

from santulan.accounts.engine.account import Account
from santulan.blocks import Period
from santulan.calc.checks.model import Check
from santulan.cli.common import show_progress, warn
from santulan.errors import Refusal
from santulan.site import Site
from santulan.workflows.checks_report import list_checks
from santulan.workflows.issue import Issued, OpenChecks, issue


@dataclass
class CheckWarnings:
    """Warns of each check once, though several of a period's accounts may share it."""

    shown: set[Check] = field(default_factory=set)

    def show(self, account: Account, period: Period, checks: Sequence[Check]) -> bool:
        """Say whether any check was new."""
        if new := [check for check in checks if check not in self.shown]:
            warn(list_checks(f"the {account.name} account of {period}", new))
            self.shown.update(new)
        return bool(new)


@dataclass
class CheckedIssue:
    """Issues the accounts of one command. One answer on the terminal serves every account with the same checks."""

    site: Site
    strict: bool
    accept: str | None
    warnings: CheckWarnings = field(default_factory=CheckWarnings)
    answer: str | None = None

    def issue(self, account: Account, period: Period, on: date | None) -> Issued:
        asks = not self.strict and sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
        try:
            with show_progress(f"Checking the {account.name} account"):
                issued = issue(self.site, account, period, on, strict=self.strict or asks or None, accept=self.accept)
        except OpenChecks as stopped:
            if not asks:
                raise
            if self.warnings.show(account, period, stopped.checks):
                self.answer = _ask_for_reason()
            if self.answer is None:
                raise Refusal(f"the {account.name} account of {period} is not issued") from None
            issued = issue(self.site, account, period, on, accept=self.answer, digest=stopped.digest)
        self.warnings.show(account, period, issued.checks)
        if any(check.open for check in issued.checks) and not issued.statement.accepted:
            warn(f"{issued.statement.number} is issued with open checks. With --strict it would have been stopped")
        for warning in issued.warnings:
            warn(warning)
        return issued


def _ask_for_reason() -> str | None:
    try:
        if typer.confirm("Issue it in spite of these checks?", err=True):
            return str(typer.prompt("Reason, to be printed on the statement", err=True))
    except typer.Abort:
        print(file=sys.stderr)
    return None
