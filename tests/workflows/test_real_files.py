"""Files from Indian despatch centres, through the importer and into the database."""

import csv
from datetime import date
from decimal import Decimal

import pytest

from santulan.errors import InvalidFile
from santulan.files.parsed import ReadOptions
from santulan.workflows.importing import import_files
from tests.support.needs import real_data


def test_the_npd_sample_loads_as_96_blocks(desk):
    desk.load("points", "point,from,to", "P,NONE,NONE")
    desk.load("meters", "meter,point,role,frequency_code", "CG-1006-A,P,main,0.01")
    import_files(desk.site, "sem", [real_data("meters", "raw_meter_data_sample.NPD")])
    assert desk.query("select count(*), sum(forward_milliwh - reverse_milliwh) from readings") == [(96, 2_356_680)]
    assert desk.query("select frequency_millihz from readings order by start limit 1") == [(50_040,)]
    assert desk.query("select max(energy_milliwh) - min(energy_milliwh) from registers") == [(2_356_700,)]


def test_the_eastern_regions_meters_load_without_their_dummy_and_its_formulae_without_their_defects(desk):
    master, formulae = real_data("meters", "master.dat"), real_data("meters", "FICTMTRS.CFG")
    assert any("(VA-01) was skipped as a dummy" in note for note in import_files(desk.site, "master", [master]).notes)
    assert desk.query("select count(distinct point) from meters") == [(1607,)]
    with pytest.raises(InvalidFile, match="FK-10") as refusal:
        import_files(desk.site, "formulae", [formulae])
    assert len(refusal.value.problems) == 7
    assert import_files(desk.site, "formulae", [formulae], skip_invalid=True).total.new == 252


def test_the_portal_schedule_sums_to_its_mwhr_row(desk):
    desk.load("entities", "entity,class,rules", "VSTPS_V,seller,cerc-2024")
    options = ReadOptions(entity="VSTPS_V", date=date(2025, 7, 28))
    import_files(desk.site, "schedules", [real_data("schedules", "wbes-full-schedule.csv")], options=options)
    ((blocks, wh),) = desk.query("select count(*), sum(schedule_wh) from schedules")
    assert blocks == 96 and abs(wh - 10_365_752_054) <= 100


@pytest.mark.parametrize(("file", "entity"), [("BRPLDS_28-07-2025.csv", "BRPL"), ("TPDDLDS_28-07-2025.csv", "NDPL")])
def test_delhis_drawal_files_load_as_their_totals(desk, file, entity):
    path = real_data("schedules", file)
    desk.load("entities", "entity,class,rules", f"{entity},buyer,cerc-2024")
    import_files(desk.site, "schedules", [path])
    totals = [Decimal(row["Total"]) for row in csv.DictReader(path.read_text().splitlines()) if row["timeslot"]]
    assert desk.query("select schedule_wh, revision from schedules order by block") == [
        (mw * 250_000, 67) for mw in totals
    ]


def test_skipping_unknown_entities_of_a_wide_sheet_keeps_the_known_one_whole(desk):
    desk.load("entities", "entity,class,rules", "PRAGATI,seller,cerc-2024")
    done = import_files(desk.site, "schedules", [real_data("schedules", "IS_28-07-2025.csv")], skip_invalid=True)
    assert (done.total.new, len(done.skipped)) == (96, 121)
