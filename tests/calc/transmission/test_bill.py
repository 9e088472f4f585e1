"""A month's transmission bills under each pack."""

from datetime import date
from decimal import Decimal

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from santulan.blocks import Period, add_months
from santulan.calc.transmission.bill import blocks_in_excess, month_bills
from santulan.calc.transmission.tariff import Tariff
from santulan.calc.transmission.tariff_file import TariffFile
from santulan.kinds.transmission import SHORT_TERM_USE
from santulan.rules.book import RuleBook
from tests.accounts.transmission.month import OCTOBER, SEPTEMBER

BOOK = RuleBook.shipped()
DRAWAL = {"entity": pl.String, "date": pl.Date, "block": pl.Int16, "drawal_wh": pl.Int64}
# Rs 4,000 a MW a day, so Rs 1,000 for short-term use.
USUAL = {"revenue_requirement_crore": {"T": 146}, "users": {"A": {"allotted_mw": 750}, "B": {"allotted_mw": 250}}}


def billed(pack, *, month=OCTOBER, days=None, uses=(), drawal=(), book=BOOK, last_day=None, **changes):
    tariff = Tariff(TariffFile.model_validate(USUAL | changes), book, pack, month.first)
    tariffs = dict.fromkeys(days or month.previous().days + month.days, tariff)
    if last_day:
        tariffs[month.last] = Tariff(TariffFile.model_validate(USUAL | changes | last_day), book, pack, month.last)
    reserved = [("X", month.first, str(n), mw * 1000, hours * 100, None, False) for n, (mw, hours) in enumerate(uses)]
    blocks = [("B", date(2025, 9, day), block, int(mw * 250_000)) for day, block, mw in drawal]
    excess = blocks_in_excess(month.previous(), tariffs, pl.DataFrame(blocks, DRAWAL, orient="row"))
    return month_bills(month, tariffs, pl.DataFrame(reserved, SHORT_TERM_USE.schema, orient="row"), excess)


def rupees(bills, head):
    return {party: Decimal(paise) / 100 for (party, of), paise in bills.amounts.items() if of == head and paise}


def test_short_term_use_pays_for_at_least_six_hours_and_is_credited():
    bills = billed("merc-2006", uses=[(10, 2), (10, 12)])
    assert rupees(bills, "short_term") == {"X": -7500}
    assert rupees(bills, "short_term_credit") == {"A": 5625, "B": 1875}


def test_delhi_charges_by_the_day_and_its_licensee_keeps_a_quarter():
    bills = billed("derc-2008", uses=[(10, 2)], average_capacity_mw=2000)
    assert rupees(bills, "short_term") == {"X": -5000}
    assert rupees(bills, "short_term_kept") == {"T": 1250}
    assert sum(rupees(bills, "short_term_credit").values()) == 3750


def test_short_term_revenue_follows_the_days_of_each_tariff():
    others = {"revenue_requirement_crore": {"U": 146}, "users": {"C": {"allotted_mw": 1000}}}
    bills = billed("derc-2008", uses=[(62, 24)], average_capacity_mw=500, last_day=others)
    # Rs 2,000 x 62 MW: 31,000 is kept and 93,000 credited, of which the last day's tariff has a 31st.
    assert rupees(bills, "short_term_kept") == {"T": 30_000, "U": 1000}
    assert rupees(bills, "short_term_credit") == {"A": 67_500, "B": 22_500, "C": 3000}


def test_revenue_that_a_licensee_has_had_lowers_its_recovery_with_the_charges():
    bills = billed("derc-2008", past_gap_crore={"T": -26})
    assert (sum(rupees(bills, "transmission").values()), rupees(bills, "recovery")) == (-(10**8), {"T": 10**8})


def test_revenue_may_be_held_and_then_lower_the_next_tariff():
    rule = '[[rules.transmission.short_term_credit]]\nvalue = "held"\nbasis = "practice"\nclause = "Ours"'
    book = RuleBook.shipped({"ours": f'extends = "merc-2006"\n{rule}'})
    assert rupees(billed("ours", book=book, uses=[(10, 24)]), "short_term_credit") == {}
    bills = billed("merc-2006", short_term_revenue_crore=26)
    assert rupees(bills, "transmission") == {"A": -75_000_000, "B": -25_000_000}
    assert rupees(bills, "recovery") == {"T": Decimal("121666666.67")}


def test_excess_demand_of_2006_is_measured_ex_bus_by_the_day():
    # Ex-bus these are 300 and 260 MW on one day, exactly the right on the next, and 270 MW for 12 hours on a third.
    drawal = [(1, 1, Decimal("285.45")), (1, 2, Decimal("247.39")), (2, 1, Decimal("237.875"))]
    drawal += [(3, block, Decimal("256.905")) for block in range(1, 49)]
    users = USUAL["users"] | {"B": {"allotted_mw": 250, "contracted_mw": 280}}

    bills = billed("merc-2006", drawal=drawal, users=users, additional_charge_percent=50)

    assert rupees(bills, "excess_demand") == {"B": -(50 * 250 + 20 * 500)}
    assert rupees(bills, "additional") == {"B": -20 * 250 // 2}
    assert "has no additional_charge_percent" in billed("merc-2006", drawal=drawal, users=users).gaps[0]


def test_a_rate_or_a_day_that_is_lacking_is_a_gap():
    assert "has no energy_mu" in billed("merc-2016", uses=[(1, 1)]).gaps[0]
    assert billed("merc-2016", days=OCTOBER.days[10:]).gaps[0].startswith("no tariff is in force on 10 days")
    assert billed("merc-2016", month=SEPTEMBER).gaps == []


@settings(max_examples=15)
@given(
    st.lists(st.decimals("0.01", "9999", places=7), min_size=1, max_size=4),
    st.lists(st.decimals("0.001", "20000", places=3), min_size=1, max_size=6),
)
def test_shares_add_back_to_the_paisa_each_month_and_over_the_year(crores, megawatts):
    licensees = {f"T{n}": crore for n, crore in enumerate(crores)}
    users = {f"U{n}": {"allotted_mw": mw} for n, mw in enumerate(megawatts)}
    collected = 0
    for month in (Period.of("month", add_months(date(2025, 4, 1), n)) for n in range(12)):
        bills = billed("merc-2006", month=month, uses=[(7, 7)], revenue_requirement_crore=licensees, users=users)
        assert sum(bills.amounts.values()) == 0
        collected -= sum(rupees(bills, "transmission").values())
    assert collected == sum(crores) * 10**7
