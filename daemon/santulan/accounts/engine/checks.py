"""How a subject declares its checks before issue."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from santulan.accounts.engine.account import Account
from santulan.blocks import Period
from santulan.calc.checks.model import Check
from santulan.site import Site
from santulan.store.runs import Run


@dataclass(frozen=True)
class Draft:
    """A run to be checked. If `quick`, a checker may report slow work as still to be done, in place of doing it."""

    account: Account
    run: Run
    quick: bool = False

    @property
    def billed(self) -> Period:
        """The days whose data is in the statement. A bill may charge for days before its own period."""
        period = self.run.period
        return Period(*self.account.reach(period), period.span) if self.account.ledger else period


# Every checker is given every draft, and returns nothing for an account that it does not apply to.
Checker = Callable[[Site, Draft], Iterable[Check]]
