"""The derived tables of Maharashtra's orders, from their own inputs. Where an order misprints, a comment says so."""

from datetime import date
from decimal import Decimal

import pytest

from santulan.blocks import Period
from santulan.calc.open_access import wheeling
from santulan.calc.transmission.loss import year_table
from santulan.calc.transmission.tariff import Tariff, mean, standalone
from santulan.calc.transmission.tariff_file import TariffFile
from santulan.calc.transmission.tariff_tables import tariff_tables
from santulan.files.toml_file import read_toml
from santulan.rules.book import RuleBook
from santulan.units import nearest, rounded
from tests.accounts.transmission.month import EXAMPLES, figures

WHEELING = read_toml(EXAMPLES / "merc-2009-wheeling.toml", wheeling.WheelingFile)


def worked(name, months=12, **changes):
    given = read_toml(EXAMPLES / f"{name}.toml", TariffFile).model_dump() | changes
    tariff = standalone(TariffFile.model_validate(given), RuleBook.shipped())
    return [table.rows for table in tariff_tables(tariff, months)]


def approved(megawatts):
    return {f"U{n}": {"approved_mw": mw} for n, mw in enumerate(figures(megawatts))}


def within(found, printed, tolerance):
    return all(abs(a - b) <= Decimal(tolerance) for a, b in zip(found, figures(printed), strict=True))


def test_2006_paragraphs_5_to_20():
    users, rates, licensees = worked("merc-2006", months=6)

    assert [nearest(mw) for mw in users["right_mw"]] == [9563, 458, 1291, 774]
    # Paragraph 14 prints 907.75 a day, though its hourly rate is 905.72 / 24.
    assert rates["value"].to_list() == figures("1598.11 12085.42 110.20 3622.87 905.72 37.74")
    assert [rounded(percent, 1) for percent in users["share_percent"]] == figures("79.1 3.8 10.7 6.4")
    # Printed from peaks that the order rounds: 1264.53 and 102.33; for six months 632.26 and 30.27.
    assert users["annual_crore"].to_list() == figures("1264.50 60.55 170.70 102.35")
    assert users["monthly_crore"].to_list() == figures("105.38 5.05 14.23 8.53")
    assert users["collected_crore"].to_list() == figures("632.25 30.28 85.35 51.17")
    assert users["annual_rs"].sum() == 15_981_100_000
    assert licensees["monthly_crore"].to_list() == figures("116.09 14.05 3.03")
    assert licensees["collected_crore"].to_list() == figures("696.57 84.30 18.20")


def test_2006_paragraph_10_refers_mva_at_the_periphery_to_mw_ex_bus():
    peaks = {"ncpd_mva": [1000, 903], "power_factor": "0.9", "at_periphery": True}
    assert worked("merc-2006", users={"REL": peaks})[0]["right_mw"][0] == 900  # 951.5 x 0.9 / 0.9515


def test_2016_table_3_and_the_peaks_of_table_6():
    users, rates, licensees = worked("merc-2016-17")
    assert licensees["stand_alone_crore"].sum() == Decimal("5633.21")
    assert licensees["annual_crore"].to_list() == figures("1744.70 562.11 292.79 95.42 112.64 1646.12 13.75 128.73")
    assert rates["value"][0] == Decimal("4596.26")
    assert [nearest(mw) for mw in users["right_mw"]] == [15657, 887, 1359, 837, 17, 250]
    assert users.filter(user="Railways").select("sharing_mw", "annual_rs").row(0) == (0, 0)

    part_year = {
        "IR": {"mean_mw": [207, 213, 214, 212]},
        "MBPPL": {"mean_mw": figures("13 15 14 13 13 14 15 14 13 12 13 13")},
    }
    assert worked("merc-2016-17", users=part_year)[0]["right_mw"].to_list() == figures("211.5 13.5")  # Printed 211, 13.
    state = figures("19070 19296 18756 19035 18122 18514 19966 19244 18559 17850 18612 18866")
    assert nearest(mean(state)) == 18824


def test_2016_table_8_with_the_railways_and_their_growth():
    shares = worked("merc-2016-17", users=approved("15657 887 1359 837 17 250"))[0]["share_percent"]
    assert shares.to_list() == figures("82.37 4.67 7.15 4.40 0.09 1.32")
    # The order prints no rate. 2% a year gives its three projections.
    grown = {f"U{years}": {"allotted_mw": 250, "growth_percent": [2] * years} for years in (1, 2, 3)}
    assert [nearest(mw) for mw in worked("merc-2016-17", users=grown)[0]["right_mw"]] == [255, 260, 265]


@pytest.mark.parametrize(
    ("user", "percent", "printed"),
    [
        ("MSEDCL", "6.428", "16663 17734 18874"),
        ("TPC-D", "9.66", "973 1067 1170"),
        ("RInfra-D", "2.74", "1397 1435 1474"),
        ("BEST", "3", "862 888 915"),
    ],
)
def test_2016_table_8_is_table_6_at_one_compound_rate_for_each_user(user, percent, printed):
    """The rates are fitted, as the order prints none. So this checks the method, not the rates."""
    peaks = read_toml(EXAMPLES / "merc-2016-17.toml", TariffFile).users[user].mean_mw
    grown = {f"U{years}": {"mean_mw": peaks, "growth_percent": [percent] * years} for years in (1, 2, 3)}
    assert [nearest(mw) for mw in worked("merc-2016-17", users=grown)[0]["right_mw"]] == figures(printed)


def test_2016_has_no_coincident_peak_above_the_users_own():
    with pytest.raises(ValueError, match="in month 2 its coincident peak is above its own, 801"):
        worked("merc-2016-17", users={"A": {"ncpd_mw": [808, 801], "cpd_mw": [808, 7950]}})


# The rate and base are recomputed from the printed MW. The order's 253.82 and 242.08, its bases of 21,404 and 22,719,
# and its shares come from MW that it does not print. Its 204.24 does not follow from its own 18,757 MW.
YEARS = {
    "merc-2016-17": (
        "4596.26 18757 204.20",
        "83.47 4.73 7.25 4.46 0.09",
        "3836.58 217.40 333.11 205.13 4.04",
        "319.71 18.12 27.76 17.09 0.34",
        "145.39 46.84 24.40 7.95 9.39 137.18 1.15 10.73",
    ),
    "merc-2017-18": (
        "5805.51 20168 239.88",
        "82.62 4.82 6.92 4.28 0.09 1.26",
        "4796.59 280.07 402.02 248.24 5.18 73.40",
        "399.72 23.34 33.50 20.69 0.43 6.12",
        "291.59 55.14 25.85 7.49 10.22 88.47 0.47 4.57",
    ),
    "merc-2018-19": (
        "6519.27 21403 253.83",
        "82.86 4.99 6.70 4.15 0.09 1.22",
        "5401.63 325.00 437.03 270.60 5.79 79.22",
        "450.14 27.08 36.42 22.55 0.48 6.60",
        "349.15 59.26 26.68 7.24 9.86 86.17 0.46 4.46",
    ),
    "merc-2019-20": (
        "6599.91 22718 242.10",
        "83.08 5.15 6.49 4.03 0.09 1.17",
        "5482.99 339.93 428.23 265.88 5.81 77.07",
        "456.92 28.33 35.69 22.16 0.48 6.42",
        "356.43 62.16 26.28 6.99 9.50 83.89 0.45 4.30",
    ),
}


@pytest.mark.parametrize("year", YEARS)
def test_2016_tables_4_5_and_9_to_13(year):
    headline, percents, annual, monthly, recoveries = YEARS[year]
    table_9 = {"users": approved("15657 887 1359 837 17")} if year == "merc-2016-17" else {}

    users, rates, licensees = worked(year, **table_9)

    assert rates["value"].to_list() == [*figures(headline), None]
    assert within(users["share_percent"], percents, "0.01")
    assert within(users["annual_crore"], annual, "0.18")
    assert within(users["monthly_crore"], monthly, "0.02")
    assert users["annual_rs"].sum() == figures(headline)[0] * 10**7
    assert licensees["monthly_crore"].to_list() == figures(recoveries)


def test_2016_takes_the_mean_of_both_peaks_and_prices_short_term_use_by_energy():
    users, rates, _ = worked(
        "merc-2016-17", users={"A": {"ncpd_mw": [808, 801], "cpd_mw": [790, 795]}}, energy_mu=164_152
    )
    assert (users["right_mw"][0], rates["value"][-1]) == (Decimal("798.5"), 28)


def test_2016_section_10_weights_the_year_by_energy():
    months = [("a month", 10_000, 9_800)] * 11 + [("the last", 31_766, 28_415)]
    label, *_, percent = year_table(Period.parse("year", "2015-16"), months).rows.row(-1)
    assert (sum(m[1] for m in months), sum(m[2] for m in months)) == (141_766, 136_215)
    assert (label, rounded(percent, 2)) == ("2015-16", Decimal("3.92"))


def test_2009_daily_rates():
    file = TariffFile(revenue_requirement_crore={"T": Decimal("134.076")}, users={"U": {"allotted_mw": 1000}})
    rates = tariff_tables(Tariff(file, RuleBook.shipped(), "merc-2009", date(2009, 4, 1)))[1].rows["value"]
    # Paragraph 3 prints 3773 for 3673, and its 918.25 is a quarter of that rounded figure.
    assert rates.to_list()[2:] == figures("111.73 3673.32 918.33 38.26")


def cells(table):
    return [cell for row in table.rows.iter_rows() for cell in row[1:]]


def test_2009_table_1_3_follows_its_symbolic_form_in_13_misprinted_cells():
    printed = figures("""
        0    0.05 0.25 0.43 0.18 0.37 0.46 0.88
        0.05 0.05 0.25 0.43 0.18 0.37 0.46 0.88
        0.25 0.25 0.25 0.43 0.18 0.37 0.46 0.88
        0.43 0.43 0.43 0.43 0.18 0.37 0.46 0.88
        0.18 0.23 0.43 0.61 0.18 0.37 0.64 1.06
        0.37 0.42 0.62 0.80 0.37 0.37 0.83 1.25
        0.46 0.51 0.71 0.89 0.64 0.83 0.46 0.88
        0.88 0.93 1.23 1.31 1.06 1.25 0.88 0.88
    """)
    right = {1: "0.23 0.42 0.51 0.93", 2: "0.43 0.62 0.71 1.13", 3: "0.61 0.80 0.89 1.31"}
    expected = list(printed)
    for row, values in right.items():
        expected[8 * row + 4 : 8 * row + 8] = figures(values)
    expected[8 * 7 + 2] = Decimal("1.13")

    assert cells(wheeling.matrices(WHEELING)[0]) == expected
    assert sum(a != b for a, b in zip(printed, expected, strict=True)) == 13


def test_2009_table_1_4():
    assert cells(wheeling.matrices(WHEELING)[1]) == figures("""
        0    6    9     14    0.66  0.66  1.5  9
        6    6    9     14    6.66  6.66  7.5  15
        9    9    9     14    9.66  9.66  10.5 18
        14   14   14    14    14.66 14.66 15.5 23
        0.66 6.66 9.66  14.66 0.66  0.66  2.16 9.66
        0.66 6.66 9.66  14.66 0.66  0.66  2.16 9.66
        1.5  7.5  10.5  15.5  2.16  2.16  1.5  9
        9    15   18    23    9.66  9.66  9    9
    """)


@pytest.mark.parametrize(
    ("drawal", "printed"),
    [
        ("GRID", "13.70 0.00 36.70 2.68"),
        ("MSEDCL:132kV", "13.70 0.00 36.70 2.68"),
        ("MSEDCL:33kV", "12.88 0.69 37.38 2.90"),
        ("MSEDCL:11kV", "12.47 3.43 40.12 3.22"),
        ("MSEDCL:LT", "11.78 5.89 42.59 3.61"),
        ("TPC:33kV", "13.61 2.47 39.16 2.88"),  # Printed with REL's charge: 6.30, 43.00 and 3.16.
        ("TPC:11kV", "13.61 2.47 39.16 2.88"),
        ("TPC:LT", "13.61 5.07 41.77 3.07"),
        ("REL:33kV", "13.50 6.30 43.00 3.19"),
        ("REL:11kV", "13.50 6.30 43.00 3.19"),
        ("REL:LT", "12.47 12.06 48.76 3.91"),
    ],
)
def test_2009_table_1_6(drawal, printed):
    paths = wheeling.routes(WHEELING, "GRID", drawal, None)
    row = wheeling.landed_table(WHEELING, WHEELING.transaction, paths).rows.row(0, named=True)
    shown = {key: rounded(value / (10**6 if key.endswith("_rs") else 1), 2) for key, value in list(row.items())[2:]}
    assert [shown[key] for key in ("drawn_mu", "wheeling_rs", "total_rs", "rs_per_kwh")] == figures(printed)
    common = ("injected_mu", "transmitted_mu", "generator_rs", "transmission_rs")
    assert [shown[key] for key in common] == figures("14.40 13.70 36.00 0.70")


def test_2009_no_transmission_is_charged_within_one_licensee():
    paths = wheeling.routes(WHEELING, "rel:33 kV", "REL:LT", None)
    row = wheeling.landed_table(WHEELING, WHEELING.transaction, paths).rows
    assert row.select("transmission_rs", "drawn_mu").row(0) == (0, Decimal("13.104"))


@pytest.mark.parametrize(
    ("licensee", "load_kw", "total_rs"),
    [
        ("MSEDCL", "10", 10_200),
        ("MSEDCL", "20", 10_350),
        ("MSEDCL", "20.1", 10_500),
        ("TPC", "50", 9200),
        ("REL", "50", 11_200),
    ],
)
def test_2009_table_1_5(licensee, load_kw, total_rs):
    table = wheeling.default_service_table(WHEELING, licensee, Decimal(load_kw), Decimal(1000))
    assert table.rows["total_rs"][0] == total_rs
