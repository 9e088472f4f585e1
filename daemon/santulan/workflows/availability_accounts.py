"""The availability accounts."""

from santulan.workflows.account import Account

ACCOUNTS: tuple[Account, ...] = ()
