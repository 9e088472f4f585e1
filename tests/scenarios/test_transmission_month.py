"""The monthly job, unattended, against a month that was worked out by hand."""

import csv
import io
from decimal import Decimal, InvalidOperation

from santulan.accounts.engine.settle import settle
from santulan.blocks import Period
from santulan.output.plain import write_csv
from santulan.store import runs
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.jobs import run_job
from santulan.workflows.recompute import recompute
from tests.accounts.transmission import month
from tests.accounts.transmission.month import EXAMPLES, OCTOBER, SCENARIO, SEPTEMBER, booked, bring, settled
from tests.support.desk import blocks

NAMES = ("loss", "balance", "pool", "peaks", "transmission", "open-access")


def cell(text):
    try:
        return Decimal(text)
    except InvalidOperation:
        return text


def assert_matches(table, path):
    written = io.BytesIO()
    write_csv(table, written)
    expected = [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(path.read_text().splitlines())]
    found = [
        {key: cell(row[key]) for key in expected[0]} for row in csv.DictReader(written.getvalue().decode().splitlines())
    ]
    assert found == expected, path.name


def load_customer(desk):
    bring(desk, "open-access", EXAMPLES / "open-access-customer.toml")
    unusual = {(12, block): "0,yes" for block in range(1, 9)} | {(13, 1): "3.6,no"}
    rows = (f"MILL,{day},{block},{unusual.get((day.day, block), '4,no')}" for day, block in blocks(SEPTEMBER))
    desk.load("schedules", "\n".join(["entity,date,block,schedule_mw,outage", *rows]))
    desk.load("frequency", "\n".join(["date,block,frequency_hz", *(f"{d},{b},50" for d, b in blocks(SEPTEMBER))]))


def deviation_paise(desk, day):
    run = settle(desk.site, ACCOUNTS["daily"], Period.parse("day", day))
    with desk.site.database.connection() as connection:
        return runs.frame(connection, run.run_id, runs.RESULT + "days").filter(entity="MILL").row(0, named=True)


def test_the_job_issues_every_statement_as_worked_out(desk):
    month.load_master(desk, "merc-2016")
    month.load_flows(desk)
    month.load_prices(desk)
    load_customer(desk)
    bring(desk, "tariff", SCENARIO / "tariff-april.toml", SCENARIO / "tariff-september.toml")
    for kind in ("contracted-energy", "short-term-use"):
        bring(desk, kind, SCENARIO / f"{kind}.csv")

    outcome = run_job(desk.site, "month")

    assert outcome.failed == []
    assert {f"{name}/2025-09/R0" for name in NAMES} <= set(outcome.issued)
    for path in (SCENARIO / "expected").iterdir():
        account, _, table = path.stem.partition(".")
        found = settled(desk, "transmission", OCTOBER) if account == "october" else settled(desk, account)
        assert_matches(found[1][table] if table else next(iter(found[1].values())), path)
    assert dict(settled(desk, "pool")[1]["pool"].footer)["Residue left in the pool (Rs)"] == 4_410_000
    assert "NEW" in settled(desk, "transmission", OCTOBER)[1]["excess"].notes[0]
    # All that the users pay goes to the licensees, but for the charge on the user that joined.
    assert sum(line.amount_paise for line in booked(desk, "transmission")) == -225_000_000

    # The weekly account charges both deviations. The licensee makes good the one that was its standby supply.
    standby, other = deviation_paise(desk, "2025-09-12"), deviation_paise(desk, "2025-09-13")
    bill = settled(desk, "open-access")[1]["open-access"].rows.row(0, named=True)
    assert bill["deviation_rs"] * 100 == standby["total_paise"] + other["total_paise"]
    # It also makes good the 20% of clause (ix), which the standby energy alone brought on.
    assert (standby["base_paise"], bill["standby_relief_rs"]) == (-32_000_00, 38_400)
    lines = booked(desk, "open-access")
    assert sum(line.amount_paise for line in lines) == 0
    assert sum(line.amount_paise for line in lines if line.party == "MILL") == bill["booked_rs"] * 100
    assert bill["total_rs"] == bill["booked_rs"] + bill["deviation_rs"]

    for name in NAMES:
        assert recompute(desk.site, settle(desk.site, ACCOUNTS[name], SEPTEMBER)) == []

    # A block that is below every limit changes the energy accounts, and leaves the peaks and the bills alone.
    desk.load(
        "readings", "meter,date,block,forward_wh,reverse_wh", "EAST-220,2025-09-03,60,126000000,0", reason="Re-read"
    )
    revised = [
        number for number in run_job(desk.site, "month").issued if number.split("/")[0] in NAMES and "-09" in number
    ]
    assert sorted(revised) == ["balance/2025-09/R1", "loss/2025-09/R1", "pool/2025-09/R1"]
