"""The annexures of Delhi's order, from their own inputs."""

from datetime import date
from decimal import Decimal

import pytest

from santulan.calc.open_access.bill import Bills, Usage
from santulan.calc.open_access.file import OpenAccessFile, Slab
from santulan.calc.open_access.surcharge import Surcharges, slab_revenue_paise, surcharge_tables
from santulan.errors import Refusal
from santulan.files.toml_file import read_toml
from santulan.rules.book import RuleBook
from santulan.units import rounded
from tests.accounts.transmission.month import EXAMPLES, SEPTEMBER, figures

# A row for each category, from above 66 kV down to LT.
PRINTED = {
    "ndpl": """97.03 72.98 -9.09 -81.10   193.3 169.25 87.18 15.17   -114 -138.05 -220.12 -292.13
               67.74 43.69 -38.38 -110.39   -84.91 -108.96 -191.03 -263.04""",
    "brpl": """119.79 92.76 20.93 -66.36   198.35 171.32 99.49 12.20   -122.76 -149.79 -221.62 -308.91
               88.05 61.02 -10.81 -98.1   -81.67 -108.7 -180.53 -267.82""",
    "bypl": """107.16 78.76 2.48 -126.79   198.59 170.19 93.91 -35.36   -145.65 -174.05 -250.33 -379.6
               -78.64 -107.04 -183.32 -312.59""",
}


def rates(name, day=date(2008, 8, 29), **changes):
    given = read_toml(EXAMPLES / f"{name}.toml", OpenAccessFile).model_dump() | changes
    return Surcharges(OpenAccessFile.model_validate(given), RuleBook.shipped(), day)


def tables(licensee):
    return {table.name: table.rows for table in surcharge_tables(rates(f"derc-2008-{licensee}"))}


@pytest.mark.parametrize("licensee", PRINTED)
def test_annexures_2_to_4(licensee):
    cells = tables(licensee)["surcharge"].select("computed_paise", "payable_paise").iter_rows()
    for (computed, payable), printed in zip(cells, figures(PRINTED[licensee]), strict=True):
        assert abs(computed - printed) <= Decimal("0.01")  # The order cuts C (1 + L/100) short at two decimals.
        assert payable == max(computed, 0)


@pytest.mark.parametrize(("licensee", "rupees"), [("ndpl", "5.513"), ("brpl", "5.658"), ("bypl", "5.226")])
def test_the_costliest_five_percent_and_its_override(licensee, rupees):
    worked = rates(f"derc-2008-{licensee}")
    assert rounded(worked.marginal_paise / 100, 3) == Decimal(rupees)  # Printed 5.51, 5.65 and 5.22.
    assert worked.cost_paise == 450


def test_the_margin_leaves_some_purchases_out_and_grosses_up_for_loss():
    purchases = {
        "naphtha": {"mu": 40, "paise": 900, "kind": "liquid-fuel"},
        "solar": {"mu": 30, "paise": 1200, "kind": "renewable"},
        "drawn": {"mu": "20.397", "paise": 800, "kind": "over-drawal"},
        "far": {"mu": 10, "paise": "576.18", "measured": "inter-state"},  # 9.603 MU arrive, at 600.
        "near": {"mu": 100, "paise": 396, "measured": "state"},  # 99 MU arrive, at 400.
        "base": {"mu": 801, "paise": 200},
    }
    worked = rates("derc-2008-ndpl", cost={"purchases": purchases})
    assert worked.cost_paise == Decimal("438.412")  # (9.603 x 600 + 40.397 x 400) / 50
    with pytest.raises(Refusal, match=r"come to 909\.60 MU, short of the margin of 1000\.00"):
        surcharge_tables(rates("derc-2008-ndpl", cost={"purchases": purchases, "periphery_mu": 20_000}))


@pytest.mark.parametrize(
    ("licensee", "revenues"),
    [
        ("ndpl", "906.12 730.36 677.71 25.89 41.99"),
        ("brpl", "365.71 1648.75 1047.57 12.65 40.52"),
        ("bypl", "215.13 830.56 12.25"),
    ],
)
def test_annexures_5_to_7(licensee, revenues):
    rows = tables(licensee)["categories"].drop_nulls().iter_rows()
    for (name, revenue, sales, average, printed), printed_revenue in zip(rows, figures(revenues), strict=True):
        assert abs(revenue - printed_revenue) <= Decimal("0.01")
        if (licensee, name) == ("ndpl", "domestic"):  # Printed 2,017.00 MU and 336.00, which its rows do not add up to.
            assert [sales, average] == figures("2017.84 335.86")
        else:
            assert abs(average - printed) <= Decimal("0.03")


@pytest.mark.parametrize(
    ("licensee", "revenues"),
    [
        ("ndpl", "2.63 204.01 85.51 85.78 50.41 43.76 55.20 17.73 23.61 80.72"),
        ("brpl", "0.14 200.62 104.29 93.36 42.92 48.16 37.02 81.81 52.04 27.36 23.80 66.68 232.26 1.42 1.99 0.71 1.28"),
    ],
)
def test_each_domestic_row_whose_rates_are_printed(licensee, revenues):
    slabs = rates(f"derc-2008-{licensee}").file.categories["domestic"].slabs
    worked = [slab for name, slab in slabs.items() if name not in ("group-housing", "SPD", "staff")]
    for slab, printed in zip(worked, figures(revenues), strict=True):
        assert abs(rounded(sum(slab_revenue_paise(slab)) / 10**9, 2) - printed) <= Decimal("0.01")


def test_a_domestic_slab_pays_by_the_connection():
    slab = Slab(consumers=425_375, sales_mu="782.70", rs_per_month=24, paise_per_kwh=245)
    assert [rounded(paise / 10**9, 2) for paise in slab_revenue_paise(slab)] == figures("12.25 191.76")


def test_the_surcharge_falls_in_a_straight_line_to_a_fifth():
    fall = tables("ndpl")["fall"]
    assert fall.columns[2:] == ["2008-09", "2009-10", "2010-11"]
    assert list(fall.row(0)[2:]) == figures("97.03 58.22 19.41")
    later = date(2014, 5, 1)
    assert rates("derc-2008-ndpl", later).payable("industrial", "above-66kV") == Decimal("97.03")
    assert rates("derc-2008-ndpl", later, opening_year="2008-09").payable("industrial", "above-66kV") == Decimal(
        "19.41"
    )


def test_a_captive_short_term_customer_for_ten_days():
    customer = rates("open-access-customer").file.customers["MILL"].model_dump() | {"exempt": True, "term": "short"}
    bills = Bills()
    usage = Usage(10**9, 10**9, 10**9, 0, 0, -12_345, 0)

    bills.add(
        rates("open-access-customer", customers={"MILL": customer}), "MILL", SEPTEMBER, SEPTEMBER.days[:10], usage
    )

    paise = {item.head: item.paise for item in bills.items}
    assert (paise["surcharge"], paise["wheeling"], paise["deviation"]) == (0, 10_550_000, 12_345)
    assert (paise["transmission"], bills.credit_paise, paise["metering"]) == (2_500_000, 1_875_000, 83_333)
    assert "deviation" not in {line.head for line in bills.lines()}
