"""A customer of 8 MW, scheduled 2 MWh a block on the last two days of March 2026."""

from datetime import date

import pytest
from typer.testing import CliRunner

from santulan.accounts.engine.checks import Draft
from santulan.accounts.engine.settle import settle
from santulan.accounts.open_access.account import capacity_checks
from santulan.blocks import Period
from santulan.cli.main import app
from santulan.store import runs
from santulan.workflows import jobs
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.importing import import_files
from santulan.workflows.issue import issue
from tests.support import fund
from tests.support.desk import blocks

MARCH, ACCOUNT = Period.parse("month", "2026-03"), ACCOUNTS["open-access"]
DAYS = date(2026, 3, 30), date(2026, 3, 31)
TERMS = """
licensee = "DISCOM"
from = {first}
cost.adopted_paise = 450
voltages.HT = {{ loss_percent = 3, wheeling_paise = 10.55 }}
categories.industrial = {{ adopted_paise = 547.03, temporary_paise = 700 }}
[charges]
transmission_licensee = "TRANSCO"
despatch_centre = "SLDC"
long_term_rs_per_mw_month = 60000
scheduling_rs_per_day = 1000
reactive_paise_per_kvarh = 5
[customers.MILL]
category = "industrial"
voltage = "HT"
capacity_mw = {mw}
seller = "GENCO"
energy_paise = 380
additional_surcharge_paise = 20
metering_rs_per_month = 2500
other_rs_per_month = 300
"""


def serve(desk, outage=range(1, 97), drawn=None, mw=8):
    """The customer's source fails in the `outage` blocks of 31 March, and it goes on drawing 2 MWh a block."""
    fund.set_clock(desk, "2026-04-30")
    each = [block for day in DAYS for block in blocks(day)]
    out = {(DAYS[1], block) for block in outage}
    desk.load("entities", "entity,class,rules,valid_from", "MILL,buyer,wberc-2020,2026-03-30")
    fund.connect(desk, ["MILL"])
    schedules = (f"MILL,{d},{b},{'0,yes' if (d, b) in out else '2,'}" for d, b in each)
    desk.load("schedules", "entity,date,block,schedule_mwh,outage", *schedules)
    desk.load("frequency", "date,block,frequency_hz", *(f"{d},{b},50" for d, b in each))
    desk.load("prices", "date,day_ahead_price", *(f"{day},300" for day in DAYS))
    fund.read(desk, {("MILL", d, b): 2 for d, b in each} | (drawn or {}))
    (desk.home / "terms.toml").write_text(TERMS.format(first=DAYS[0], mw=mw))
    import_files(desk.site, "open-access", [desk.home / "terms.toml"])
    run = settle(desk.site, ACCOUNT, MARCH)
    with desk.site.database.connection() as connection:
        return fund.cells(runs.tables(connection, run.run_id)[0], "standby_rs", "deviation_rs", "standby_relief_rs")


def test_a_day_on_standby_supply_costs_the_temporary_tariff_and_no_more(desk):
    # 192 MWh at Rs 3,000 is 5,76,000, and clause (ix) adds 20%.
    assert serve(desk) == ["-1344000.00,-691200.00,691200.00"]
    issue(desk.site, ACCOUNT, MARCH, date(2026, 4, 6))

    heads = fund.report(desk, "fund", "head", table=2)
    assert {"Additional surcharge", "Deviation on standby supply, made good"} <= set(heads)
    assert not any("_" in head for head in heads)

    # Only other agencies' charges are passed on: 7,29,600 of energy, 2,000 to the SLDC, and 31,129.03 to TRANSCO.
    fund.receive(desk, "M1,MILL,2026-04-09,1614325.98,,open-access/2026-03/R0")
    assert fund.report(desk, "pass-on", "entity", "billed_rs", "interest_rs") == [
        "GENCO,729600.00,9120.00",
        "SLDC,2000.00,25.00",
        "TRANSCO,31129.03,389.11",
    ]
    fund.set_clock(desk, "2026-05-02")
    assert [str(month) for account, month in jobs.due(desk.site, "month") if account is ACCOUNT] == ["month 2026-04"]


def test_the_daily_charge_on_the_customers_own_deviation_stays_with_it(desk):
    # Standby: 48 blocks of 2 MWh, Rs 2,88,000. Its own over-drawal: 10 blocks of 1 MWh, Rs 30,000. Each bears 20%.
    drawn = {("MILL", DAYS[1], block): 3 for block in range(60, 70)}
    assert serve(desk, range(1, 49), drawn, mw=5) == ["-672000.00,-381600.00,345600.00"]
    [check] = capacity_checks(desk.site, Draft(ACCOUNT, settle(desk.site, ACCOUNT, MARCH)))
    assert "needs at least 6 MW" in check.detail  # 288 MWh in 48 hours.


@pytest.mark.parametrize(
    ("mw", "expected"),
    [(0.2, ["1 MW and above", "at most 144 MWh", "4 MW", "Rs 2,40,000.00"]), (3, ["at most 2,160 MWh"]), (4, [])],
)
def test_a_capacity_that_cannot_carry_the_schedule_is_warned_of(tmp_path, mw, expected):
    (tmp_path / "terms.toml").write_text(TERMS.format(first="2025-04-01", mw=mw))
    figures = "--customer MILL --month 2025-09 --schedule-mwh 2880 --meter-mwh 2880"
    done = CliRunner().invoke(
        app, ["--home", str(tmp_path), "calc", "bill", str(tmp_path / "terms.toml"), *figures.split()]
    )
    said = " ".join(done.output.split())
    assert done.exit_code == 0 and [words for words in expected if words not in said] == []
    assert ("capacity_mw" in said, "and above" in said) == (mw < 4, mw < 1)
