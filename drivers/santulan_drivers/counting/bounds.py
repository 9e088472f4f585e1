"""Which moves of a meter's counters are possible."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from santulan_drivers.counting.tally import Sample
from santulan_drivers.polled.meter import BLOCK

COUNTERS = ("forward_wh", "reverse_wh", "forward_varh", "reverse_varh")
NEGLIGIBLE = Fraction(1, 1000)  # Of a block at capacity: half the error allowed to a class 0.2S meter.
_OVERLOAD = 2  # A real overload must reach validation; only what no plant could carry is refused here.
_LARGEST_RISE = 5 * 10**13  # The most that a block may hold.


@dataclass
class Bounds:
    """The lists have one value for each counter, in thousandths of its unit."""

    capacity_kw: Callable[[datetime], Fraction | None]  # Before CT and PT. None if it is not known.
    moduli: Sequence[int | None] = (None,) * 4
    steps: list[int] = field(default_factory=lambda: [0] * 4)  # The least by which each can rise.
    refresh_seconds: int = 0  # How long the meter may leave its registers unchanged.

    def capacity_milliwh(self, moment: datetime, seconds: int) -> Fraction | None:
        """Return what the meter counts in that time with its point at capacity."""
        power_kw = self.capacity_kw(moment)
        return None if power_kw is None else power_kw * Fraction(seconds * 1_000_000, 3600)

    def impossible(self, earlier: Sample, later: Sample, lag_seconds: int) -> list[int]:
        """List the counters, by index, that cannot have gone from the one sample to the other."""
        capacity = self.capacity_milliwh(later.at, int((later.at - earlier.at).total_seconds()) + lag_seconds)
        found = []
        for index, (before, after) in enumerate(zip(earlier.totals, later.totals, strict=True)):
            if before is None or after is None:
                continue
            rise, modulus = after - before, self.moduli[index]
            most = _LARGEST_RISE if capacity is None else _OVERLOAD * capacity.numerator // capacity.denominator
            if rise < 0 and modulus and after != 0:
                most = most if capacity else modulus // 10
                # Where the counter could have gone all the way round, a wrap cannot be told from a reset.
                rise += modulus if most < modulus else 0
            if not 0 <= rise <= most + self.steps[index]:
                found.append(index)
        return found

    def rises(self, earlier: Sample, later: Sample) -> list[int | None]:
        return [
            None if before is None or after is None else after - before + (modulus or 0) * (after < before)
            for before, after, modulus in zip(earlier.totals, later.totals, self.moduli, strict=True)
        ]

    def is_dip(self, index: int, fall: int, moment: datetime) -> bool:
        """Say whether a fall is small enough to be the meter's own rounding."""
        return fall <= 2 * self.steps[index] or fall <= NEGLIGIBLE * (self.capacity_milliwh(moment, BLOCK.seconds) or 0)


def units(thousandths: int | None) -> str:
    return "nothing" if thousandths is None else str(Decimal(thousandths).scaleb(-3))


def describe_moves(earlier: Sample, later: Sample, counters: Sequence[int]) -> str:
    return ", ".join(
        f"{COUNTERS[index]} went from {units(earlier.totals[index])} to {units(later.totals[index])}"
        for index in counters
    )
