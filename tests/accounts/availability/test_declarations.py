"""One station on one day: a notional declaration for a part of it, the day-ahead schedule, and the certificate."""

from datetime import date
from decimal import Decimal

import pytest

from santulan.accounts.availability.account import ENERGY
from santulan.accounts.availability.certificate import certificates
from santulan.accounts.availability.checks import day_ahead_schedules
from santulan.accounts.availability.reports import table_a
from santulan.accounts.engine.checks import Draft
from santulan.accounts.engine.settle import settle
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.store import runs
from santulan.workflows.issue import issue
from tests.support.fund import cells

DAY, MARCH, BLOCKS = Period.of("day", date(2026, 3, 31)), Period.parse("month", "2026-03"), range(1, 97)


@pytest.fixture
def desk(desk):
    desk.load("entities", "entity,class,rules,valid_from", "GEN,seller,wberc-2020,2026-03-31")
    desk.load("points", "point,from,to", "GEN,GEN,GRID")
    desk.load("meters", "meter,point,role", "GEN,GEN,main")
    desk.load("stations", "entity,installed_mw,auxiliary_percent", "GEN,500,8")
    desk.load(
        "readings", "meter,date,block,forward_wh,reverse_wh", *(f"GEN,{DAY.first},{b},90000000,0" for b in BLOCKS)
    )
    desk.load("frequency", "date,block,frequency_hz", *(f"{DAY.first},{b},50" for b in BLOCKS))
    declared = (f"GEN,{DAY.first},{b},110,{'115' if b <= 48 else ''}" for b in BLOCKS)
    desk.load("declarations", "entity,date,block,declared_mwh,notional_mwh", *declared)
    schedule(desk, 90, revision=7)
    return desk


def schedule(desk, mwh, revision):
    rows = (f"GEN,{DAY.first},{block},{mwh},{revision}" for block in BLOCKS)
    desk.load("schedules", "entity,date,block,schedule_mwh,revision", *rows)


def demonstrate(desk, row):
    desk.load("demonstrations", "entity,date,block,demonstrated_mwh,declaration", f"GEN,{DAY.first},{row}")
    footer = dict(table_a(desk.site, DAY)[0].footer)
    return footer["Resultant actual availability (MWh)"], footer["Resultant notional availability (MWh)"]


def test_a_notional_misdeclaration_scales_the_blocks_that_declare_no_notional_capacity(desk):
    assert demonstrate(desk, "10,92,notional") == (96 * 110, (48 * 115 + 48 * 110) * Decimal("0.8"))
    # The actual declaration stands for both in the second half, so the lesser of the two ratios holds there.
    assert demonstrate(desk, "11,99,actual") == (96 * 99, 48 * 92 + 48 * 88)
    assert demonstrate(desk, "12,55,actual") == (96 * 55, 48 * 92 + 48 * 55)


def test_a_station_without_its_day_ahead_schedule_is_warned_of(desk):
    def warned():
        run = settle(desk.site, ENERGY, MARCH)
        with desk.site.database.connection() as connection:
            tables = table_a(desk.site, DAY)[0], runs.tables(connection, run.run_id)[0]
        checks = [check.subject for check in day_ahead_schedules(desk.site, Draft(ENERGY, run))]
        return ["GEN has no day-ahead schedule" in " ".join(table.notes) for table in tables], checks

    assert warned() == ([True, True], ["GEN"])
    schedule(desk, 110, revision=0)
    assert warned() == ([False, False], [])
    assert set(cells(table_a(desk.site, DAY)[0], "initial_mwh", "achieved")) == {"110.000000,0"}


def test_the_certificate_gives_the_issued_figures_and_never_a_draft(desk):
    settle(desk.site, ENERGY, MARCH)
    with pytest.raises(Refusal, match="has not been issued"):
        certificates(desk.site, MARCH, "GEN", None)
    issue(desk.site, ENERGY, MARCH)
    schedule(desk, 100, revision=8)
    [certificate] = certificates(desk.site, MARCH, None, None)
    assert "(b) Implemented schedule (MWh),8640.000000,8640.000000" in cells(
        certificate, "item", "month", "year_to_date"
    )
    assert dict(certificate.footer)["Certificate"] == "energy/2026-03/R0/GEN"


def test_a_file_without_a_block_column_declares_whole_days(desk):
    desk.load("declarations", "entity,date,declared_mwh", "GEN,2026-04-01,110")
    assert desk.query("select block, declared_wh from declarations where date = '2026-04-01'") == [(None, 110 * 10**6)]
