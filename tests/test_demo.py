"""The demo, and the commands in the README and the routine page, run as a new user would run them."""

import csv
import re
import shlex
from datetime import date, datetime
from decimal import Decimal

import psutil
import pytest

from santulan.blocks import IST
from santulan_simulators.state import State
from tests.support.broker import Mosquitto
from tests.support.daemon import scrape
from tests.support.database import empty_database, timescale_server
from tests.support.needs import ROOT, real_data, santulan, wait_until


def table(home, statement, name):
    return list(csv.DictReader((home / "statements" / statement / f"{name}.csv").read_text().splitlines()))


def commands(page):
    """The santulan commands in a page's sh blocks."""
    lines = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)).splitlines()
    words = [shlex.split(line, comments=True) for line in lines]
    return [each[1:] for each in words if each and each[0].endswith("santulan")]


def test_the_demo_then_the_readme_and_the_routine(tmp_path):
    home = tmp_path / "santulan-demo"
    home.mkdir()
    (home / ".santulan-demo").touch()
    (home / "from-an-earlier-run").touch()
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    done = santulan("demo", cwd=tmp_path)
    assert "Weekly deviation account" in done.stdout and str(home / "statements" / "index.html") in done.stdout
    assert "week 2025-09-22" in done.stderr and "ERROR" not in done.stderr
    assert not (home / "from-an-earlier-run").exists()
    assert not [p for p in psutil.process_iter(["cmdline"]) if str(home) in " ".join(p.info["cmdline"] or ())]

    week = "deviation/2025-09-22/R1"
    for name, column in (
        ("weekly", "net_rs"),
        ("weekly", "sign_change_rs"),
        ("weekly", "reactive_rs"),
        ("lc", "required_rs"),
    ):
        assert any(Decimal(row[column] or 0) for row in table(home, week, name)), column
    assert {(row["meter"], row["quality"]) for row in table(home, week, "quality")} == {
        ("AMBER-NORTH-C", "check"),
        ("BERYL-220-M", "clock_offset"),
        ("OPAL-132-M", "corrected"),
    }
    assert {row["entity"] for row in table(home, week, "block-differences")} == {"OPAL"}
    for account in ("energy", "loss", "balance", "pool", "peaks", "transmission", "open-access"):
        assert (home / "statements" / account / "2025-09" / "R0" / "index.html").exists()

    for page, folder, least in (("README.md", tmp_path, 3), ("docs/routine.md", home, 20)):
        assert len(commands(page)) >= least
        for words in commands(page):
            assert santulan(*words, cwd=folder).stdout or "--out" in words, words


def test_the_demo_leaves_a_real_site_alone(desk):
    assert "not a demo's" in desk.run("demo", code=1).stderr
    desk.load("entities", "entity,class,rules", "REAL,buyer,cerc-2024")
    done = santulan("--home", desk.home / "new", "demo", env={"SANTULAN_DATABASE_URL": desk.url}, code=1)
    assert "already holds a site" in done.stderr


@pytest.mark.timeout(900)
def test_the_real_week_through_timescale_and_mosquitto_equals_verify(tmp_path):
    week, classes = real_data("wrpc-accounts", "2025-07-28.zip"), real_data("wrpc-accounts", "classes.csv")
    with empty_database(timescale_server()) as url, Mosquitto(tmp_path) as broker:
        env = {"SANTULAN_DATABASE_URL": url, "SANTULAN_MQTT_URL": broker.url}
        printed = santulan("demo", "--replay", week, "--classes", classes, env=env, cwd=tmp_path).stdout
    assert "Blocks settled by the daemon: 85,056" in printed
    assert "Blocks in which it differs from `santulan verify`: 0" in printed
    assert abs(printed.count(" modbus ") - printed.count(" mqtt ")) <= 1
    # WRPC's published total for this link, twice: as settled here and as billed.
    assert re.search(r"WR-NR .* -33,97,82,302\.66 +-33,97,82,302\.66 +0\.00", printed)
    assert re.search(r"VEDANTA_LIMITED_CG .* 672\n", printed)


@pytest.mark.xdist_group("demo")
def test_the_loss_gauge_is_the_loss_that_the_simulator_put_in(held_demo):
    state = State(date(2025, 9, 1), 30, meter_change=datetime(2025, 9, 17, 11, tzinfo=IST))
    name = "transmission_loss_ratio 2025-09"
    # The dead meter's check meter, which stands in for eight hours, reads a little differently.
    assert wait_until(lambda: scrape(held_demo.address).get(name)) == pytest.approx(
        state.loss().percent / 100, abs=1e-5
    )
