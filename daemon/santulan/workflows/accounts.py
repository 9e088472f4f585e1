"""Every account that Santulan keeps, in the order in which they are settled."""

from santulan.accounts.engine.account import Account
from santulan.blocks import Span
from santulan.errors import Refusal
from santulan.workflows.subjects import SUBJECTS

ACCOUNTS = {account.name: account for subject in SUBJECTS for account in subject.accounts}


def accounts_of(span: Span, name: str | None = None) -> list[Account]:
    """The accounts kept by this span of time, or the one of them that is named."""
    kept = [account for account in ACCOUNTS.values() if account.span == span]
    if not kept:
        raise Refusal(f"no account is settled by the {span}: give --day, --week or --month")
    if name is not None and name not in (account.name for account in kept):
        raise Refusal(f"no account of a {span} is called {name}: they are {', '.join(a.name for a in kept)}")
    return [account for account in kept if name in (None, account.name)]
