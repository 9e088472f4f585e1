"""What a collector must pass on to other agencies, and by when (DERC 2008)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from fractions import Fraction

from santulan.calc.fund.calendar import Calendar
from santulan.calc.fund.dues import Dues, calculate_dues
from santulan.calc.fund.interest import terms_of
from santulan.calc.fund.ledger import Entry, without_returns
from santulan.units import nearest

KEY = "payment.pass_on"


def pass_on(
    calendar: Calendar,
    accounts: Mapping[str, Sequence[Entry]],
    dues: Mapping[str, Dues],
    as_of: date,
    listed: Mapping[str, Mapping[str, int]] | None = None,
) -> dict[str, Dues]:
    """One book's position towards each agency, as debts of the collector.

    Each day's collection on a statement makes the same fraction of every agency's share fall due. `listed`
    has the amounts to pass on, by party, of each statement that lists them. The rest is the collector's own.
    """
    nets: dict[str, Counter[str]] = {}
    latest: dict[tuple[str, str], Entry] = {}
    for party, entries in accounts.items():
        for entry in entries:
            if entry.terms and calendar.get(entry.terms.pack, KEY, entry.date):
                nets.setdefault(entry.subject, Counter())[party] += entry.amount_paise
                latest[entry.subject, party] = entry
    owed: dict[str, list[Entry]] = {}
    for subject, net in nets.items():
        billed = -sum(paise for paise in net.values() if paise < 0)
        collected = _collections(subject, [dues[party] for party, paise in net.items() if paise < 0])
        to_pass_on = (listed or {}).get(subject, net)
        for party, paise in net.items():
            if billed and (share := min(paise, to_pass_on.get(party, 0))) > 0:
                owed.setdefault(party, []).extend(_shares(calendar, latest[subject, party], share, billed, collected))
    found = {}
    for party, shares in sorted(owed.items()):
        own = {subject for subject, net in nets.items() if net[party] > 0}
        # A payout passes money on, and so does a charge that is set off against the agency's share.
        entries_now = without_returns(accounts[party], as_of)
        debits = (e for e in entries_now if e.amount_paise < 0 and e.kind != "interest" and e.subject not in own)
        paid = [Entry(e.book, "receipt", e.date, party, -e.amount_paise) for e in debits]
        # The surcharge on delay is not booked, so no payout is meant for it.
        found[party] = calculate_dues(sorted([*shares, *paid], key=lambda entry: entry.date), as_of, interest_last=True)
    return found


def _collections(subject: str, payers: Sequence[Dues]) -> list[tuple[date, int]]:
    by_day: Counter[date] = Counter()
    for debt in (debt for dues in payers for debt in dues.debts if debt.entry.subject == subject):
        for credit, day, paise in debt.met:
            if credit.subject != subject:  # A revision that lowers the bill brings in nothing.
                by_day[day] += paise
    return sorted(by_day.items())


def _shares(
    calendar: Calendar, bill: Entry, share_paise: int, billed_paise: int, collected: Sequence[tuple[date, int]]
) -> list[Entry]:
    assert bill.terms and bill.party
    shares, so_far, fallen_due = [], 0, 0
    for day, paise in collected:
        so_far = min(so_far + paise, billed_paise)
        part = nearest(Fraction(share_paise * so_far, billed_paise)) - fallen_due
        fallen_due += part
        terms = terms_of(calendar, bill.terms.pack, bill.party, day, KEY)
        shares.append(bill._replace(date=day, amount_paise=-part, terms=terms))
    return shares
