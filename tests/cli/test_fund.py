import json

import pytest
from typer.testing import CliRunner

from santulan.cli.main import app
from tests.support.fund import bill, receive, report

R0 = "deviation/2025-07-28/R0"


@pytest.fixture
def desk(desk):
    desk.load("entities", "entity,class,rules", "NORTH,buyer,cerc-2024", "SOUTH,buyer,cerc-2024")
    desk.load("lcs", "lc,entity,amount_rs,valid_from,valid_to", "L1,NORTH,1000000,2025-01-01,2025-12-31")
    bill(desk, "2025-07-28", "2025-08-05", {"NORTH": -800_000, "SOUTH": 700_000}, pack="cerc-2024")
    receive(desk, "U1,NORTH,2025-08-10,700000")
    return desk


def fund(desk, line):
    return CliRunner().invoke(app, ["--home", str(desk.home), "--as", "Clerk", "fund", *line.split()])


def test_each_act_is_booked_under_its_actor(desk):
    for line in (
        f"dispute NORTH {R0} --reason clock --on 2025-08-11",
        f"dispute NORTH {R0} --close --reason dropped --on 2025-08-12",
        "pay SOUTH --amount 6,00,000.50 --reference P1 --signed-by A --signed-by B --on 2025-08-12",
        "draw NORTH --reference D1 --on 2025-08-17",
        "restore NORTH --amount 80 --on 2025-08-18",
        "adjust --amount -59 --reason charges --signed-by A --on 2025-08-19",
        "reverse 9 --reason refunded",
        "interest",
    ):
        done = fund(desk, line)
        assert done.exit_code == 0 and done.output.startswith("entry "), (line, done.exception)
    assert report(desk, "ledger", "kind", "amount_rs", "actor")[3:] == [
        "dispute,800000.00,Clerk",
        "dispute-closed,800000.00,Clerk",
        "payout,-600000.50,Clerk",
        "lc-draw,100080.00,Clerk",
        "lc-restore,80.00,Clerk",
        "bank,-59.00,Clerk",
        "bank,59.00,Clerk",
        "interest,-80.00,Clerk",
    ]
    for amount in ("1,50", "1.005", "1e5", "NaN"):
        assert fund(desk, f"pay SOUTH --amount {amount} --reference P2 --signed-by A").exit_code == 2


def test_the_real_command_refuses_plainly_and_gives_status_as_json(desk):
    refusal = desk.run("fund", "pay", "SOUTH", "--reference", "P1", "--signed-by", "A", code=1)
    assert "needs two different signatories" in refusal.stderr
    rows = json.loads(desk.run("status", "--on", "2025-08-16", "--format", "json").stdout)
    assert [(row["state"], row["topic"], row["amount_rs"]) for row in rows] == [
        ("late", "payment", 100040),
        ("late", "lc-draw", 100040),
        ("waiting", "payout", 700000),
    ]
