"""Finds a bill that is far beyond the party's earlier ones."""

from collections.abc import Iterator, Mapping

from santulan.blocks import Period
from santulan.calc.checks.model import Check
from santulan.units import indian, rupees

_ACTION = "Find the days and rates that make it so large, and check their inputs"


def bill_checks(
    period: Period, bills_paise: Mapping[str, int], largest_paise: Mapping[str, int], times: int, small_rs: int
) -> Iterator[Check]:
    """Compare each party's bill, payable or receivable, with its largest earlier one. A new party has none."""
    for party, bill in bills_paise.items():
        largest = largest_paise.get(party)
        if largest is not None and abs(bill) >= max(times * largest, 100 * small_rs, 1):
            detail = (
                f"It {'receives' if bill > 0 else 'pays'} Rs {indian(rupees(abs(bill)))}, "
                f"while its charges in an earlier {period.span} were at most Rs {indian(rupees(largest))}"
            )
            yield Check("bill", party, period.first, period.last, abs(bill) - largest, detail, _ACTION, (party,))
