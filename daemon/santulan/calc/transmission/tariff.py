"""The transmission tariff: the pooled cost, each user's base right, the rates and the shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

from santulan.calc.transmission.pool import grossed_up
from santulan.calc.transmission.tariff_file import TariffFile, User
from santulan.columns import PAISE_PER_CRORE, fraction_of
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from santulan.units import Exact, nearest, share

MONTHS = 12
KW_PER_MW = 1000
KWH_PER_MU = 10**6
# The pack that a calculator uses for a file that names only its method.
PACK_OF_METHOD = {"ncpd": "merc-2006", "average-cpd-ncpd": "merc-2016", "allotted": "derc-2008"}


class Right(NamedTuple):
    """A user's base transmission capacity right (TCR), and how it was found."""

    mw: Fraction
    basis: str


def mean(values: Sequence[Exact]) -> Fraction:
    return sum((Fraction(value) for value in values), Fraction(0)) / len(values)


def growth(percents: Sequence[Decimal]) -> Fraction:
    return prod((1 + fraction_of(percent) for percent in percents), start=Fraction(1))


def short_term_paise_per_mw_day(annual_paise: Exact, capacity_mw: Exact, percent: Exact, year_days: int) -> Fraction:
    return fraction_of(percent) * Fraction(annual_paise) / Fraction(capacity_mw) / year_days


def month_of(annual_paise: int, day: date) -> int:
    """A month's twelfth. The twelve from April add back to the year."""
    return share(annual_paise, dict.fromkeys(range(MONTHS), 1))[(day.month - 4) % MONTHS]


@dataclass(frozen=True)
class Tariff:
    """A tariff file under a pack's rules as on one day. Rates are exact, and only amounts are rounded."""

    file: TariffFile
    book: RuleBook
    pack: str
    day: date

    def rule(self, key: str) -> Any:
        return self.book.value(self.pack, f"transmission.{key}", self.day)

    @cached_property
    def method(self) -> str:
        return self.file.method or str(self.rule("method"))

    @cached_property
    def loss_percent(self) -> Decimal:
        given = self.file.loss_percent
        return Decimal(self.rule("approved_loss_percent")) if given is None else given

    @cached_property
    def requirements_paise(self) -> dict[str, int]:
        """Each licensee's revenue requirement with its past gap or surplus."""
        gaps = self.file.past_gap_crore
        stand_alone = self.file.revenue_requirement_crore.items()
        return {name: nearest((crore + gaps.get(name, 0)) * PAISE_PER_CRORE) for name, crore in stand_alone}

    @property
    def ttsc_paise(self) -> int:
        return sum(self.requirements_paise.values()) - nearest(self.file.short_term_revenue_crore * PAISE_PER_CRORE)

    @cached_property
    def rights(self) -> dict[str, Right]:
        """Before any exemption."""
        return {name: self._right(name, user) for name, user in self.file.users.items()}

    @cached_property
    def sharing_mw(self) -> dict[str, Fraction]:
        """The users that share the cost. One that joins later pays the rate instead (MERC 2016, 8.5)."""
        users = self.file.users.items()
        found = {name: Fraction(0) if user.exempt else self.rights[name].mw for name, user in users if not user.joins}
        if not any(found.values()):
            raise Refusal("users: the base capacity is zero, as every user is exempt or joins later: add one that pays")
        return found

    @property
    def base_mw(self) -> Fraction:
        return sum(self.sharing_mw.values(), Fraction(0))

    @property
    def paise_per_kw_month(self) -> Fraction:
        return self.ttsc_paise / (self.base_mw * KW_PER_MW * MONTHS)

    @property
    def paise_per_mw_day(self) -> Fraction:
        return self.ttsc_paise / self.base_mw / int(self.rule("year_days"))

    @property
    def by_energy(self) -> bool:
        return bool(self.rule("short_term").per == "energy")

    @cached_property
    def short_term_paise(self) -> Fraction | None:
        """For a kWh if `by_energy`, else for a MW a day. None where the file lacks `short_term_key`."""
        rule = self.rule("short_term")
        if self.by_energy:
            return self.ttsc_paise / (Fraction(self.file.energy_mu) * KWH_PER_MU) if self.file.energy_mu else None
        capacity = self.base_mw if rule.per == "base-right" else self.file.average_capacity_mw
        if capacity is None:
            return None
        return short_term_paise_per_mw_day(self.ttsc_paise, capacity, rule.percent, self.rule("year_days"))

    @property
    def short_term_key(self) -> str:
        return "energy_mu" if self.by_energy else "average_capacity_mw"

    def short_term_charge(self, mw: Exact, hours: Exact, energy_kwh: Exact) -> Fraction | None:
        """In paise, for use on one day."""
        if self.short_term_paise is None:
            return None
        if self.by_energy:
            return self.short_term_paise * Fraction(energy_kwh)
        return self.short_term_paise * Fraction(mw) * max(Fraction(hours), self.rule("short_term").minimum_hours) / 24

    def shares_paise(self, total_paise: int) -> dict[str, int]:
        return share(total_paise, self.sharing_mw)

    def ex_bus(self, metered_mw: Exact) -> Fraction:
        """A metered demand on the footing of the base right."""
        return grossed_up(metered_mw, self.loss_percent) if self.rule("peaks_ex_bus") else Fraction(metered_mw)

    def _right(self, name: str, user: User) -> Right:
        if user.approved_mw:
            right = Right(Fraction(user.approved_mw), "approved")
        elif user.allotted_mw:
            right = Right(Fraction(user.allotted_mw), "allotted")
        elif user.ncpd_mw or user.ncpd_mva or user.mean_mw:
            right = self._from_peaks(name, user)
        else:
            return Right(Fraction(0), "none given")
        if right.mw == 0 and not user.exempt:
            raise Refusal(f"users.{name}: its capacity is zero: correct its peaks, or write exempt = true")
        return Right(
            right.mw * growth(user.growth_percent), right.basis + (", with growth" if user.growth_percent else "")
        )

    def _from_peaks(self, name: str, user: User) -> Right:
        own, coincident = _in_mw(user, user.ncpd_mw, user.ncpd_mva), _in_mw(user, user.cpd_mw, user.cpd_mva)
        months = {"ncpd": own, "average-cpd-ncpd": user.mean_mw or (coincident and own)}.get(self.method)
        if not months and user.exempt:
            return Right(Fraction(0), "none given")
        if not months:
            needs: Mapping[str, str] = {"ncpd": "ncpd_mw", "average-cpd-ncpd": "cpd_mw beside ncpd_mw"}
            raise Refusal(f"users.{name}: the method {self.method} needs {needs.get(self.method, 'allotted_mw')}")
        mw = mean([*own, *coincident] if self.method != "ncpd" and coincident else months)
        if user.at_periphery:  # MERC 2006, paragraph 10.
            return Right(grossed_up(mw, self.loss_percent), f"peaks of {len(months)} months, ex-bus")
        return Right(mw, f"peaks of {len(months)} months")


def _in_mw(user: User, mw: list[Decimal] | None, mva: list[Decimal] | None) -> list[Fraction]:
    return (
        [Fraction(peak) for peak in mw] if mw else [Fraction(p) * Fraction(user.power_factor or 1) for p in mva or ()]
    )


def standalone(file: TariffFile, book: RuleBook) -> Tariff:
    """A file's tariff with no site: under the pack that it names, else the one that its method comes from."""
    pack = file.rules or PACK_OF_METHOD.get(file.method or "")
    if pack is None:
        raise Refusal(f"give `method`, one of {', '.join(PACK_OF_METHOD)}, or name a pack in `rules`")
    first = book.pack(pack).first
    return Tariff(file, book, pack, (file.first or first) if file.rules else max(file.first or first, first))
