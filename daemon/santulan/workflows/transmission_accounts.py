"""The transmission accounts."""

from santulan.workflows.account import Account
from santulan.workflows.nil_revision import nil_once_issued
from santulan.workflows.transmission_bills import TRANSMISSION
from santulan.workflows.transmission_loss import BALANCE, LOSS
from santulan.workflows.transmission_open_access import OPEN_ACCESS
from santulan.workflows.transmission_peaks import PEAKS
from santulan.workflows.transmission_pool import POOL

ACCOUNTS: tuple[Account, ...] = tuple(
    nil_once_issued(account) if account.ledger else account
    for account in (LOSS, BALANCE, POOL, PEAKS, TRANSMISSION, OPEN_ACCESS)
)
