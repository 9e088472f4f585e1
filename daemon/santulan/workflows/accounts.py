"""Every account that Santulan keeps, in the order in which they are settled."""

from santulan.accounts.availability import account as availability_accounts
from santulan.accounts.deviation.daily import DAILY
from santulan.accounts.deviation.gaming import LATE_GAMING
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.account import Account
from santulan.accounts.engine.nil_revision import nil_once_issued
from santulan.accounts.open_access.account import OPEN_ACCESS
from santulan.accounts.transmission import accounts as transmission_accounts
from santulan.blocks import Span
from santulan.errors import Refusal

ACCOUNTS = {
    account.name: account
    for account in (
        DAILY,
        DEVIATION,
        LATE_GAMING,
        *availability_accounts.ACCOUNTS,
        *transmission_accounts.ACCOUNTS,
        nil_once_issued(OPEN_ACCESS),
    )
}


def accounts_of(span: Span, name: str | None = None) -> list[Account]:
    """The accounts kept by this span of time, or the one of them that is named."""
    kept = [account for account in ACCOUNTS.values() if account.span == span]
    if not kept:
        raise Refusal(f"no account is settled by the {span}: give --day, --week or --month")
    if name is not None and name not in (account.name for account in kept):
        raise Refusal(f"no account of a {span} is called {name}: they are {', '.join(a.name for a in kept)}")
    return [account for account in kept if name in (None, account.name)]
