"""The cross-subsidy surcharge, S = T - (C (1 + L/100) + D), and its inputs (DERC 2008, paragraph 12)."""

from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from santulan.blocks import Period
from santulan.calc.open_access.file import Category, OpenAccessFile, Purchase, Slab
from santulan.calc.transmission.tariff import KW_PER_MW, KWH_PER_MU, MONTHS
from santulan.columns import PAISE_PER_CRORE, crore, figure, fraction_of, sheet, text
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from santulan.tables import Table
from santulan.units import Exact, rounded


def computed_paise(tariff_paise: Exact, cost_paise: Exact, loss_percent: Exact, wheeling_paise: Exact) -> Fraction:
    return Fraction(tariff_paise) - Fraction(cost_paise) * (1 + fraction_of(loss_percent)) - Fraction(wheeling_paise)


def payable_paise(computed: Fraction) -> Fraction:
    """To the hundredth of a paisa, as the annexures fix it. Nothing is payable where it is negative."""
    return Fraction(rounded(max(computed, Fraction(0)), 2))


def slab_revenue_paise(slab: Slab) -> tuple[Fraction, Fraction]:
    """A year's demand charges and energy charges."""
    factor, kw = Fraction(slab.power_factor or 1), Fraction(slab.load_mw or 0) * KW_PER_MW
    per_kw = Fraction(slab.rs_per_kw_month or 0) + Fraction(slab.rs_per_kva_month or 0) / factor
    monthly_rs = (slab.consumers or 0) * Fraction(slab.rs_per_month or 0) + kw * per_kw
    per_kwh = Fraction(slab.paise_per_kwh or 0) + Fraction(slab.paise_per_kvah or 0) / factor
    return monthly_rs * MONTHS * 100, Fraction(slab.sales_mu) * KWH_PER_MU * per_kwh


def revenue_and_sales(category: Category) -> tuple[Fraction, Fraction] | None:
    """In paise and in MU."""
    if category.revenue_crore is not None and category.sales_mu is not None:
        return Fraction(category.revenue_crore) * PAISE_PER_CRORE, Fraction(category.sales_mu)
    slabs = category.slabs.values()
    revenue = sum((part for slab in slabs for part in slab_revenue_paise(slab)), Fraction(0))
    return (revenue, Fraction(sum(slab.sales_mu for slab in slabs))) if slabs else None


def average_tariff_paise(category: Category) -> Fraction | None:
    known = revenue_and_sales(category)
    return known[0] / (known[1] * KWH_PER_MU) if known else None


class Bought(NamedTuple):
    """A purchase at the licensee's periphery."""

    source: str
    mu: Fraction
    paise: Fraction


@dataclass(frozen=True)
class Surcharges:
    """A licensee's surcharges under its pack's rules as on one day."""

    file: OpenAccessFile
    book: RuleBook
    day: date

    def rule(self, key: str) -> Any:
        return self.book.value(self.file.rules, f"open_access.{key}", self.day)

    def _at_periphery(self, source: str, purchase: Purchase) -> Bought:
        kept = Fraction(1)
        if purchase.measured != "periphery":
            loss = self.rule("purchase_loss_percent")
            national = loss.inter_state if purchase.measured == "inter-state" else 0
            kept = (1 - fraction_of(national)) * (1 - fraction_of(loss.state))
        return Bought(source, Fraction(purchase.mu) * kept, Fraction(purchase.paise) / kept)

    @cached_property
    def margin(self) -> list[Bought]:
        """The costliest purchases, the last of them cut to fill the margin (Annexure 1)."""
        cost, rule = self.file.cost, self.rule("margin")
        bought = [self._at_periphery(*item) for item in cost.purchases.items()]
        whole_mu = Fraction(cost.periphery_mu or sum(each.mu for each in bought))
        wanted_mu = left_mu = Fraction(cost.margin_mu or whole_mu * fraction_of(rule.percent))
        taken = []
        for each in sorted(bought, key=lambda each: -each.paise):
            if left_mu and cost.purchases[each.source].kind not in rule.left_out:
                taken.append(each._replace(mu=min(each.mu, left_mu)))
                left_mu -= taken[-1].mu
        if left_mu:
            raise Refusal(
                f"cost.purchases: those that count come to {rounded(wanted_mu - left_mu, 2)} MU, short of the "
                f"margin of {rounded(wanted_mu, 2)} MU: list more of them, or give margin_mu"
            )
        return taken

    @property
    def marginal_paise(self) -> Fraction:
        return Fraction(sum(each.mu * each.paise for each in self.margin)) / sum(each.mu for each in self.margin)

    @property
    def cost_paise(self) -> Fraction:
        adopted = self.file.cost.adopted_paise
        return self.marginal_paise if adopted is None else Fraction(adopted)

    def tariff_paise(self, category: str) -> Fraction:
        given = self.file.categories[category]
        return Fraction(average_tariff_paise(given) or 0 if given.adopted_paise is None else given.adopted_paise)

    def computed(self, category: str, voltage: str) -> Fraction:
        level = self.file.voltages[voltage]
        return computed_paise(self.tariff_paise(category), self.cost_paise, level.loss_percent, level.wheeling_paise)

    def after_years(self, category: str, voltage: str, years: int) -> Fraction:
        """What is payable on the straight line down from the opening level."""
        opening, fall = payable_paise(self.computed(category, voltage)), self.rule("surcharge_fall")
        fallen = (1 - fraction_of(fall.to_percent)) * Fraction(min(max(years, 0), fall.years), fall.years)
        return payable_paise(opening * (1 - fallen))

    def payable(self, category: str, voltage: str) -> Fraction:
        """The Commission sets the surcharge afresh each year, so it falls only in a file with an opening year."""
        if self.file.opening_year is None:
            return payable_paise(self.computed(category, voltage))
        years = Period.of("year", self.day).first.year - Period.parse("year", self.file.opening_year).first.year
        return self.after_years(category, voltage, years)


def surcharge_tables(surcharges: Surcharges) -> list[Table]:
    file = surcharges.file
    return [
        _surcharges(surcharges),
        *([_margin(surcharges)] if file.cost.purchases else []),
        _categories(surcharges),
        *([_slabs(file)] if any(category.slabs for category in file.categories.values()) else []),
        _fall(surcharges),
    ]


_CELL = {"category": text("Category"), "voltage": text("Voltage")}


def _surcharges(surcharges: Surcharges) -> Table:
    columns = _CELL | {"tariff_paise": figure("Tariff T"), "cost_paise": figure("Cost with loss")}
    columns |= {"wheeling_paise": figure("Wheeling D"), "computed_paise": figure("Computed S")}
    columns["payable_paise"] = figure("Payable")
    file, cost = surcharges.file, surcharges.cost_paise
    rows = [
        (
            *(category, voltage, surcharges.tariff_paise(category), cost * (1 + fraction_of(level.loss_percent))),
            *(level.wheeling_paise, surcharges.computed(category, voltage), surcharges.payable(category, voltage)),
        )
        for category in file.categories
        for voltage, level in file.voltages.items()
    ]
    title = f"Cross-subsidy surcharge of {file.licensee} (paise/kWh)"
    return sheet("surcharge", title, columns, rows, [("Cost C (paise/kWh)", rounded(cost, 2))])


def _margin(surcharges: Surcharges) -> Table:
    columns = {"source": text("Source"), "mu": figure("Energy (MU)", summed=True), "paise": figure("Cost (paise/kWh)")}
    footer = [("Weighted cost (paise/kWh)", rounded(surcharges.marginal_paise, 2))]
    if (adopted := surcharges.file.cost.adopted_paise) is not None:
        footer.append(("Adopted in its place (paise/kWh)", rounded(adopted, 2)))
    return sheet("margin", "The costliest purchases, at the periphery", columns, surcharges.margin, footer)


def _categories(surcharges: Surcharges) -> Table:
    columns = {"category": text("Category"), "revenue_crore": crore("Revenue"), "sales_mu": figure("Sales (MU)")}
    columns |= {"average_paise": figure("Average (paise/kWh)"), "tariff_paise": figure("T (paise/kWh)")}
    rows = [
        (name, *(revenue_and_sales(each) or (None, None)), average_tariff_paise(each), surcharges.tariff_paise(name))
        for name, each in surcharges.file.categories.items()
    ]
    return sheet("categories", "Average tariff", columns, rows)


def _slabs(file: OpenAccessFile) -> Table:
    columns = {"category": text("Category"), "slab": text("Slab"), "sales_mu": figure("Sales (MU)")}
    columns |= {"demand_crore": crore("Demand charges"), "energy_crore": crore("Energy charges")}
    rows = [
        (name, label, slab.sales_mu, *slab_revenue_paise(slab))
        for name, category in file.categories.items()
        for label, slab in category.slabs.items()
    ]
    return sheet("slabs", "Revenue by slab", columns, rows)


def _fall(surcharges: Surcharges) -> Table:
    file = surcharges.file
    years = [Period.parse("year", file.opening_year) if file.opening_year else Period.of("year", surcharges.day)]
    for _ in range(surcharges.rule("surcharge_fall").years):
        years.append(years[-1].next())
    rows = [
        (category, voltage, *(surcharges.after_years(category, voltage, n) for n in range(len(years))))
        for category in file.categories
        for voltage in file.voltages
        if surcharges.computed(category, voltage) > 0
    ]
    columns = _CELL | {year.label: figure(year.label) for year in years}
    return sheet("fall", "The straight-line fall (paise/kWh)", columns, rows)
