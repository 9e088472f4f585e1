"""Wide layouts: blocks across or down, and Delhi's and the portal's schedules."""

import csv
from datetime import date
from decimal import Decimal

import pytest

from santulan.errors import InvalidFile
from santulan.files.reader import ReadOptions, read_kind
from santulan.kinds.inputs import FREQUENCY, SCHEDULES
from tests.files.samples import SPANS, across, as_csv, as_xlsx, delhi, down, portal, saved
from tests.support.needs import real_data

DAY = date(2025, 7, 28)
MW = {"unit": "mw", "date": DAY}
EXPECTED = [("EAST", DAY, n, 25_000_000) for n in range(1, 97)] + [("WEST", DAY, n, 250_000 * n) for n in range(1, 97)]
ENDS = [span[6:] for span in SPANS]
TITLE = [["Schedule for 28-07-2025"], ["All figures in MW"], []]


def changed(rows, row, column, cell):
    rows[row][column] = cell
    return rows


def with_column(rows, cells):
    return [[*row, cell] for row, cell in zip(rows, cells, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(rows, kind=SCHEDULES, skip_invalid=False, **options):
        path = saved(tmp_path, rows if isinstance(rows, bytes) else as_csv(rows))
        return read_kind(path, kind, skip_invalid=skip_invalid, options=ReadOptions(**options))

    return read


def energies(parsed):
    return sorted(parsed.rows.select("entity", "date", "block", "schedule_wh").rows())


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (across(), {"unit": "mw"}),
        (across(SPANS), {"unit": "mw"}),
        (across([*ENDS[:-1], "00:00"]), {"unit": "mw"}),
        ([across()[0], ["", "", *SPANS], *across()[1:]], MW),
        (with_column(across(), ["Total", 2400, 1164]), MW),
        (with_column(across(), ["Unit", "MW", "MW"]), {}),
        (TITLE + [[name, *row[2:]] for name, row in zip(("", "EAST", "WEST"), across(), strict=True)], {}),
        (as_xlsx(Sheet1=[*across(), ["Total", "", *range(101, 197)]]), MW),
        (down(), MW),
        (down(ENDS), MW),
        (changed(down(SPANS), 0, 0, ""), MW),
        (TITLE + down() + [["Total", 9600, 4656], ["MWh", 2400, 1164]], {}),
        ([["Block", "EAST (MW)", "WEST_MW"], *down()[1:]], {"date": DAY}),
        ([down()[0], ["", "MW", "MW"], *down()[1:]], {"date": DAY}),
        (with_column(with_column(down(), ["Total", *range(101, 197)]), ["Date", *[DAY] * 96]), {"unit": "mw"}),
        (as_xlsx(Sheet1=TITLE + down()), {}),
    ],
    ids=lambda value: "",
)
def test_blocks_across_or_down_read_alike(read, rows, options):
    assert energies(read(rows, **options)) == EXPECTED


def test_energy_is_not_divided(read):
    assert energies(read(down(), unit="mwh", date=DAY, entity="WEST"))[4] == ("WEST", DAY, 5, 5_000_000)


def test_columns_may_be_days(read):
    rows = [["Block", "28-07-2025", "29-07-2025"], *down()[1:]]
    assert energies(read(rows, unit="mw", entity="A"))[-1] == ("A", date(2025, 7, 29), 96, 24_000_000)


@pytest.mark.parametrize("turned", [False, True])
def test_frequency_by_day_and_block(read, turned):
    rows = [["", *range(1, 97)], ["28-07-2025", *[49.97] * 96], ["29-07-2025", *[50.01] * 96]]
    found = read(list(zip(*rows, strict=True)) if turned else rows, FREQUENCY).rows.drop("row")
    days = ((DAY, 49_970), (date(2025, 7, 29), 50_010))
    assert sorted(found.rows()) == [(day, n, millihz) for day, millihz in days for n in range(1, 97)]


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (across(), {}, "MW or MWh: say which with --unit"),
        ([["Hill Hydro, 2 x 500 MW"], *across()], {}, "MW or MWh: say which with --unit"),
        ([["In MW and MWh"], *across()], {}, "MW or MWh: say which with --unit"),
        ([["In kWh"], *across()], MW, "is in kwh"),
        (TITLE + down(), {"unit": "mwh"}, "is not in mwh"),
        (changed(down(), 0, 1, "EAST (MWh)"), MW, "the same unit"),
        (down(), {"unit": "mw"}, "give --date"),
        ([["For 28-07-2025 to 03-08-2025"], *down()], {"unit": "mw"}, "give --date"),
        (down()[:-1], MW, "all 96 blocks"),
        (down(), MW | {"entity": "NORTH"}, "--entity one of EAST, WEST"),
        (across(), {"unit": "mw", "date": date(2025, 7, 29)}, "but --date says"),
        (with_column(across(), [97, 1, 1]), MW, "more than 96 blocks"),
        (changed(across(), 2, 6, ""), MW, "row 3, column 5: is blank"),
        (with_column(across(), ["Total", 2400, 1200]), MW, "row 3, column Total: is 1200"),
        ([*down(), ["Total", 9600, 4000]], MW, "row 98, column WEST: is 4000, but the figures add up to 4656"),
        (with_column(down(), ["Time", *SPANS[1:], SPANS[0]]), MW, "row 2, column Time: '00:15-00:30' is not block 1"),
        (changed(delhi(), 3, 3, 61), {}, "row 4, column Total_EXPP: is 100, but the figures add up to 101"),
        (changed(delhi(), 3, 8, 2.5), {}, "row 4, column Total: is 122, but its parts less losses make 121"),
        (changed(delhi(), 98, 10, 5), {}, "row 3, column Total: differs from its repeat in row 99"),
        (changed(delhi(), 5, 2, "torn"), {}, "row 6, column revisionno"),
        (portal(), {"date": DAY}, "--entity one of HILL, SUN"),
        (portal(), {"entity": "SUN"}, "give --date"),
        (portal()[:-1], {"entity": "SUN", "date": DAY}, "--unit"),
        (portal()[:5] + portal()[6:], MW | {"entity": "SUN"}, "MWHR is 1440, but the blocks make 1425 MWh"),
        (changed(portal(), 2, 2, 41), MW | {"entity": "SUN"}, "row 3, column HILL Total: is 40"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_inconsistent_is_named(read, rows, options, cause):
    with pytest.raises(InvalidFile, match=cause):
        read(rows, **options)


def test_skipping_loses_only_the_bad_cell(read):
    parsed = read(changed(across(), 2, 6, "x"), skip_invalid=True, unit="mw")
    assert energies(parsed) == [row for row in EXPECTED if (row[0], row[2]) != ("WEST", 5)]
    assert len(parsed.problems) == 1


def test_a_delhi_drawal_file_is_its_net_total(read):
    parsed = read(delhi(), entity="Eastern")
    assert energies(parsed) == [("Eastern", DAY, n, 30_500_000) for n in range(1, 97)]
    assert set(parsed.rows["revision"]) == {12}


@pytest.mark.parametrize(("entity", "wh"), [("HILL", 10_000_000), ("BUYER", 25_000_000)])
def test_the_portal_gives_a_party_s_total_or_the_grand_total(read, entity, wh):
    assert energies(read(portal(), entity=entity, date=DAY)) == [(entity, DAY, n, wh) for n in range(1, 97)]


def test_the_real_portal_schedule_sums_to_its_mwhr_row():
    rows = read_kind(real_data("schedules", "wbes-full-schedule.csv"), SCHEDULES, options=ReadOptions(date=DAY)).rows
    assert rows["block"].to_list() == list(range(1, 97))
    assert abs(rows["schedule_wh"].sum() - 10_365_752_054) <= 100


def published(name):
    path = real_data("schedules", f"{name}_28-07-2025.csv")
    return read_kind(path, SCHEDULES).rows, list(csv.DictReader(path.read_text().splitlines()))[:96]


@pytest.mark.parametrize(("name", "entity"), [("BRPLDS", "BRPL"), ("TPDDLDS", "NDPL")])
def test_delhi_s_real_drawal_files_load_as_their_totals(name, entity):
    rows, lines = published(name)
    assert rows.select("entity", "date", "revision", "block", "schedule_wh").rows() == [
        (entity, DAY, 67, n, Decimal(line["Total"]) * 250_000) for n, line in enumerate(lines, 1)
    ]


def test_delhi_s_real_injection_file_has_an_entity_for_each_column():
    rows, lines = published("IS")
    assert rows.select("entity", "block", "schedule_wh").rows() == [
        (name, n, Decimal(cell) * 250_000) for n, line in enumerate(lines, 1) for name, cell in list(line.items())[2:]
    ]
