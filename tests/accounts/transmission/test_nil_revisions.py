"""Bills are taken back when what they rested on is withdrawn."""

import pytest

from santulan.accounts.engine.account import NotApplicable
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.issue import issue
from santulan.workflows.jobs import run_job
from santulan.workflows.recompute import recompute_statements
from tests.accounts.transmission.month import (
    EXAMPLES,
    OCTOBER,
    SCENARIO,
    SEPTEMBER,
    booked,
    bring,
    load_flows,
    load_master,
    load_prices,
    settled,
)
from tests.support.desk import blocks
from tests.support.fund import set_clock


def balances(desk):
    """What each party owes, in rupees."""
    query = "select party, debit_paise / 100 from ledger_balances where account = 'party' and debit_paise <> 0"
    with desk.site.database.connection() as connection:
        return dict(connection.execute(query).fetchall())


def issued(desk, name, month=SEPTEMBER):
    settled(desk, name, month)
    return issue(desk.site, ACCOUNTS[name], month).statement.number


def tariff(desk, head, crore=12, **options):
    path = desk.home / "tariff.toml"
    path.write_text(f"{head}\n[revenue_requirement_crore]\nT = {crore}\n[users]\nA = {{ allotted_mw = 100 }}")
    bring(desk, "tariff", path, **options)


def test_only_an_operator_takes_the_bills_back_when_the_pack_is_unset_and_the_job_bills_when_it_returns(desk):
    def job():
        numbers = run_job(desk.site, "month").issued
        return sorted(number for number in numbers if number.startswith(("pool", "transmission")))

    set_clock(desk, "2025-10-15")  # Every later month of the tariff would be billed too.
    load_master(desk, "merc-2016")
    load_flows(desk)
    load_prices(desk)
    bring(desk, "tariff", SCENARIO / "tariff-april.toml")
    bring(desk, "contracted-energy", SCENARIO / "contracted-energy.csv")
    # 30 crore a month, shared 600 : 400 and paid out 3 : 1, and the scenario's pool.
    billed = {"EAST": 202_050_000, "WEST": 102_360_000, "TRANSCO": -225_000_000, "LINECO": -75_000_000}
    assert (job(), balances(desk)) == (["pool/2025-09/R0", "transmission/2025-09/R0"], billed)

    desk.configure("[site]\nautomatic_issue = true")

    assert (job(), balances(desk)) == ([], billed)
    numbers = [issue(desk.site, ACCOUNTS[name], SEPTEMBER).statement.number for name in ("pool", "transmission")]
    assert (numbers, balances(desk)) == (["pool/2025-09/R1", "transmission/2025-09/R1"], {})
    assert job() == []
    assert not any(recompute_statements(desk.site).values())
    desk.run("publish", "--month", "2025-09", "--account", "transmission")
    folder = desk.home / "statements" / "transmission" / "2025-09" / "R1"
    assert "EAST,Transmission charge (Rs),-180000000.00,,180000000.00" in (folder / "differences.csv").read_text()
    assert "no longer applies" in (folder / "index.html").read_text()

    desk.configure('[site]\nautomatic_issue = true\ntransmission_rules = "merc-2016"')

    assert (job(), balances(desk)) == (["pool/2025-09/R2", "transmission/2025-09/R2"], billed)


def test_the_last_open_access_customer_had_left_before_the_month(desk):
    load_master(desk)
    load_flows(desk)
    load_prices(desk)
    last = blocks(SEPTEMBER.last)
    desk.load("schedules", "entity,date,block,schedule_mw", *(f"MILL,{day},{block},4" for day, block in last))
    desk.load("frequency", "date,block,frequency_hz", *(f"{day},{block},50" for day, block in last))
    path, terms = desk.home / "terms.toml", (EXAMPLES / "open-access-customer.toml").read_text()
    path.write_text(terms + "from = 2025-09-30\n")
    bring(desk, "open-access", path)
    issued(desk, "open-access")
    assert balances(desk)["GENCO"] == -364_800  # 96 MWh at 380 paise.

    path.write_text(terms + "to = 2025-08-31\n")
    bring(desk, "open-access", path, reason="It left in August")

    assert (issued(desk, "open-access"), balances(desk)) == ("open-access/2025-09/R1", {})


def test_a_tariff_with_the_wrong_date_is_withdrawn(desk):
    desk.configure('[site]\ntransmission_rules = "merc-2016"')
    tariff(desk, "from = 2025-09-01")
    tariff(desk, "from = 2025-09-16", 24)
    issued(desk, "transmission")
    assert balances(desk) == {"A": 15_000_000, "T": -15_000_000}

    tariff(desk, "from = 2025-09-16\nwithdrawn = true", 24, reason="Stayed")
    issued(desk, "transmission")
    assert balances(desk) == {"A": 10_000_000, "T": -10_000_000}

    tariff(desk, "from = 2025-09-01\nwithdrawn = true", reason="It is of October")
    assert (issued(desk, "transmission"), balances(desk)) == ("transmission/2025-09/R2", {})


def test_a_month_with_a_pack_of_its_own_is_not_nil_for_the_want_of_another(desk):
    desk.configure('[site]\ntransmission_rules = "merc-2016"')
    tariff(desk, "from = 2025-04-01")
    tariff(desk, 'from = 2025-09-16\nrules = "merc-2016"')
    for month in (SEPTEMBER, OCTOBER):
        issued(desk, "transmission", month)

    desk.configure("")

    assert "set transmission_rules" in settled(desk, "transmission")[0][0]
    assert [line.amount_paise for line in booked(desk, "transmission", OCTOBER)] == [-(10**9), 10**9]
    with pytest.raises(NotApplicable, match="set transmission_rules"):  # Never issued.
        settled(desk, "transmission", SEPTEMBER.previous())


def test_a_reservation_under_the_wrong_name_is_withdrawn(desk):
    desk.configure('[site]\ntransmission_rules = "merc-2016"')
    tariff(desk, "from = 2025-04-01\nenergy_mu = 1200")  # 10 paise a kWh.
    header = "customer,date,reserved_mw,hours,withdrawn"
    desk.load("short-term-use", header, "TRADR,2025-09-15,25,4,")
    issued(desk, "transmission")

    desk.load("short-term-use", header, "TRADR,2025-09-15,25,4,yes", "TRADER,2025-09-15,25,4,", reason="Misspelt")

    issued(desk, "transmission")
    assert balances(desk) == {"A": 9_990_000, "T": -10_000_000, "TRADER": 10_000}
