"""The transmission accounts."""

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.nil_revision import nil_once_issued
from santulan.accounts.transmission.bill_account import TRANSMISSION
from santulan.accounts.transmission.loss_account import BALANCE, LOSS
from santulan.accounts.transmission.peaks_account import PEAKS
from santulan.accounts.transmission.pool_account import POOL

ACCOUNTS: tuple[Account, ...] = tuple(
    nil_once_issued(account) if account.ledger else account for account in (LOSS, BALANCE, POOL, PEAKS, TRANSMISSION)
)
