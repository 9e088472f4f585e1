"""What an import of schedules, readings or formulae decides from the stored master data."""

from datetime import date

import pytest

from santulan.errors import InvalidFile
from santulan.workflows.importing import import_files
from tests.files.published import reply
from tests.support.desk import blocks


@pytest.fixture
def station(desk):
    desk.load("entities", "entity,class,rules", "HILL,seller,cerc-2024", "EAST,buyer,cerc-2024")
    desk.load("points", "point,from,to", "P-1,HILL,GRID")
    desk.load("meters", "meter,point,role,ct_ratio,pt_ratio", "M,P-1,main,1000/1,220000/110")
    return desk


@pytest.mark.parametrize(
    ("megawatts", "flow", "stored_wh", "said"),
    [
        (
            -80,
            None,
            20_000_000,
            "reversed: its schedule for 2025-07-28 is an injection of 1,920.000 MWh, and it has no",
        ),
        (80, "10,0", 20_000_000, "as written: its schedule for 2025-07-28 is an injection of 1,920.000 MWh"),
        (8, "0,1", -2_000_000, "a drawal of 192.000 MWh, and its meters show a drawal of 192.000 MWh"),
    ],
)
def test_a_seller_s_sign_in_the_portal_s_json_is_checked_and_told(station, megawatts, flow, stored_wh, said):
    if flow:
        rows = [f"M,{day},{block},{flow}" for day, block in blocks(date(2025, 7, 28))]
        station.load("readings", "meter,date,block,forward_wh,reverse_wh", *rows)
    done = import_files(station.site, "schedules", [station.file("schedules", reply(HILL=megawatts, EAST=-40))])
    stored = station.query("select distinct entity, schedule_wh from schedules order by 1")
    assert stored == [("EAST", -10_000_000), ("HILL", stored_wh)]
    assert any(said in note for note in done.notes)


def test_energy_that_has_the_ratios_in_it_is_not_multiplied_again(station):
    with pytest.raises(InvalidFile, match="give the energy before the ratios"):
        station.load("readings", "Time,M (MWh)", "2025-07-28 00:00,20", "2025-07-28 00:15,20")
    assert station.load("readings", "Time,M (kWh)", "2025-07-28 00:00,0.01", "2025-07-28 00:15,0.01").new == 2


def test_an_adjustment_that_was_given_keeps_its_formula(station):
    station.load("points", "point,from,to,formula", "P-AD,NONE,NONE,0.01 * P-1")
    assert station.load("formulae", "START", "01 (P-91) M2", "+(P-1) +(P-AD)", "END").new == 1
    assert station.query("select formula from points where point = 'P-AD'") == [("0.01 * P-1",)]
