"""Shares the cash of a book that holds less than it owes."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

from santulan.calc.fund.ledger import PARTY_KINDS, Entry
from santulan.units import share


class Claim(NamedTuple):
    """What a party is still owed, and what it has been paid since it was last owed nothing."""

    owed_paise: int
    paid_paise: int


def paid_in_part(entries: Iterable[Entry]) -> int:
    """Sum one party's payouts since the last time that it was owed nothing."""
    balance = paid = 0
    for entry in entries:
        if entry.kind in PARTY_KINDS:
            balance += entry.amount_paise
            paid = paid - entry.amount_paise * (entry.kind == "payout") if balance > 0 else 0
    return paid


def pro_rata(cash_paise: int, claims: Mapping[str, Claim]) -> dict[str, int]:
    """Give what each party may be paid now, so that all are paid the same fraction, in whatever order they are paid.

    A party that has had more than that fraction already waits until the others have caught up.
    """
    if cash_paise >= sum(claim.owed_paise for claim in claims.values()):
        return {party: claim.owed_paise for party, claim in claims.items()}
    shares, waiting = dict.fromkeys(claims, 0), dict(claims)
    while waiting and cash_paise > 0:
        whole = {party: claim.owed_paise + claim.paid_paise for party, claim in waiting.items()}
        fraction = Fraction(cash_paise + sum(claim.paid_paise for claim in waiting.values()), sum(whole.values()))
        behind = {party: fraction * whole[party] - claim.paid_paise for party, claim in waiting.items()}
        if min(behind.values()) >= 0:
            return shares | share(cash_paise, behind)
        waiting = {party: claim for party, claim in waiting.items() if behind[party] >= 0}
    return shares
