"""Sheets that look sound, and would give a wrong unit, day, revision or row if only their table were read."""

import io
from datetime import date

import pytest
import xlsxwriter

from santulan.errors import InvalidFile
from santulan.files.reader import ReadOptions, read_kind
from santulan.kinds import KINDS
from tests.files.samples import across, as_csv, down, saved

DAY = date(2025, 7, 28)
HEADER = "entity,date,block,schedule_mwh\n"
ROW = "A,2025-07-28,1,100\n"
DOWN = as_csv(down())
MW = {"unit": "mw", "date": DAY}
READINGS = "meter,date,block,forward_wh,reverse_wh,forward_varh\n"


@pytest.fixture
def read(tmp_path):
    def read(kind, content, **options):
        return read_kind(saved(tmp_path, content), KINDS[kind], options=ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    ("kind", "content", "options", "cause"),
    [
        ("schedules", "All figures in MW\n" + HEADER + ROW, {}, "row 1: says that figures are in mw, but schedule_mwh"),
        ("schedules", "Unit: kWh\nentity,date,block,schedule\n" + ROW, {"unit": "mwh"}, "row 1: .* are in kwh"),
        ("schedules", HEADER + ROW + "Note: figures in MW\n", {}, "row 3: .* are in mw"),
        ("schedules", "entity,date,block,schedule_mwh,Unit\nA,2025-07-28,1,100,MW\n", {}, "row 2: .* are in mw"),
        ("schedules", DOWN + "Note: figures in MWh\n", MW, "row 98: .* are in mwh"),
        ("schedules", "In GWh\n" + DOWN, MW, "is in gwh"),
        ("schedules", "Installed capacity (MW),50\n" + DOWN, {"date": DAY}, "MW or MWh: say which"),
        ("schedules", "Tariff in Rs/MWh\n" + DOWN, {"date": DAY}, "MW or MWh: say which"),
        ("prices", "Prices in Rs/MWh\ndate,normal_rate\n2025-07-28,4000\n", {}, "but normal_rate is in paise/kWh"),
        ("regional-bills", "(Rs in lakh)\nweek,received_on,amount_rs\n2025-07-28,2025-08-07,4\n", {}, "in lakh"),
        ("schedules", "Schedule for 29-07-2025\n" + DOWN, MW, "row 1: is for 2025-07-29, but --date says"),
        ("frequency", "Frequency for 29-07-2025\nblock,frequency\n1,50\n", {"date": DAY}, "is for 2025-07-29"),
        ("schedules", "Schedule of 28-07-2025\nDate: 27-07-2025\n" + DOWN, {"unit": "mw"}, "give --date"),
        ("schedules", "Revision 12\n" + HEADER + ROW, {"revision": 3}, "is revision 12, but --revision says 3"),
        ("schedules", "Rev. 12 (replaces revision 11)\n" + DOWN, MW, "several revisions"),
        ("schedules", HEADER + ROW + HEADER[:-1] + ",revision\nB,2025-07-28,1,1,2\n", {}, "row 3: is a second header"),
        ("schedules", HEADER[:-1] + ",time\nA,2025-07-28,1,100,00:15-00:30\n", {}, "is not block 1"),
        ("schedules", HEADER + 'A,2025-07-28,1,"1,234"\nA,2025-07-28,2,"12,34"\n', {}, "'1,234' may hold a decimal"),
        ("readings", READINGS + "M,2025-07-28,1,1,234.5,0,\nM,2025-07-28,2,9,0\n", {}, "row 2, column forward_wh: may"),
        ("meters", "meter,point,role,MF\nM,P,main,500\n", {}, "column MF: .* like ct_ratio"),
        ("entities", "entity,class,rules,w.e.f.\nA,buyer,p,2025-07-01\n", {}, "like valid_from"),
        ("prices", "date,Station,reference_rate\n2025-07-28,A,400\n", {}, "column Station: .* like entity"),
        ("entities", "entity,class,rules\nA,buyer,p\nMAX,buyer,\n", {}, "row 3, column rules: is blank"),
        ("meters", "meter,point,role\nM,P,main\nTotal,,check\n", {}, "row 3, column point: is blank"),
        ("schedules", HEADER + "Total Energy,,1,100\n", {}, "row 2, column date: is blank"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_would_be_misread_is_refused(read, kind, content, options, cause):
    with pytest.raises(InvalidFile, match=cause):
        read(kind, content, **options)


@pytest.mark.parametrize(
    "title",
    ["Hill Hydro (2 x 500 MW)", "Capacity (MW): 50", "Energy in MWh; demand in MW", "Totals in MU", "Revised 3 July"],
)
def test_a_title_that_says_nothing_against_the_table_changes_nothing(read, title):
    rows = read("schedules", f"{title}\n{HEADER}{ROW}").rows
    assert rows.select("schedule_wh", "revision").rows() == [(100_000_000, 0)]


def test_rows_that_all_end_with_a_comma_are_not_taken_as_split(read):
    rows = read("readings", READINGS + "M,2025-07-28,1,12,100,,\nM,2025-07-28,2,9.5,0,,\n").rows
    assert rows.select("forward_milliwh", "reverse_milliwh").rows() == [(12_000, 100_000), (9_500, 0)]


@pytest.mark.parametrize("table", [HEADER + ROW, DOWN], ids=["plain", "wide"])
def test_the_revision_in_a_title_counts(read, table):
    parsed = read("schedules", "In MWh\nRevision No:,12\n" + table, date=DAY)
    assert set(parsed.rows["revision"]) == {12}
    assert "the revision, 12, was taken from the title" in parsed.notes


@pytest.mark.parametrize(("written", "noted"), [("28-07-25", True), ("28-07-2025", False), ("2025-07-28", False)])
def test_a_date_whose_first_figure_could_be_its_year_is_noted(read, written, noted):
    parsed = read("schedules", f"{HEADER}A,{written},1,100\n")
    assert (parsed.rows["date"].item(), any("year last" in note for note in parsed.notes)) == (DAY, noted)


def test_an_option_that_overrules_a_printed_date_or_a_column_s_name_is_noted(read):
    parsed = read("schedules", "Date: 27-07-2025\n" + as_csv(row[:2] for row in down()), entity="WEST", **MW)
    assert parsed.notes == [
        "column EAST was loaded as the schedule of WEST, as --entity says",
        "row 1 has the date 2025-07-27, but the file was loaded for 2025-07-28, as --date says",
    ]


@pytest.mark.parametrize(
    ("kind", "content", "label"),
    [
        ("entities", "entity,class,rules\nA,buyer,p\nTotal: 1 entity,,\n", "Total: 1 entity"),
        ("points", "point,from,to,capacity_mw\nP,GRID,A,5\nTotal,-,-,5\n", "Total"),
        ("meters", "meter,point,role\nM,P,main\nTotal,1,1\n", "Total"),
        ("stations", "entity,installed_mw,auxiliary_percent\nA,5,1\nTotal,5,\n", "Total"),
        ("cross-subsidy", "entity,liable_percent\nA,100\nTotal,200\n", "Total"),
        ("schedules", HEADER + ROW + "A Total,,,100\n", "A Total"),
        ("prices", "Sl No,date,block,normal_rate\n1,2025-07-28,1,400\nAverage,2025-07-28,,400\n", "Average"),
    ],
)
def test_a_total_is_passed_over_and_quoted(read, kind, content, label):
    parsed = read(kind, content)
    assert parsed.rows["row"].to_list() == [2]
    assert parsed.notes[-1].endswith(f"were passed over: 3 ({label!r})")


def merged(rows, *ranges):
    """A workbook in which each range is one cell, with the value of its first."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        for top, bottom, place in ranges:
            sheet.merge_range(top, place, bottom, place, "")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return content.getvalue()


def test_a_merged_name_stands_in_each_of_its_rows_and_no_further(read):
    rows = [["date", "entity", "block", "reference_rate"], ["28-07-2025", "A", 1, 4], ["", "", 2, 3], ["", "", 3, 2]]
    found = read("prices", merged(rows, (1, 3, 0), (1, 2, 1))).rows
    assert found.select("date", "entity", "block").rows() == [(DAY, "A", 1), (DAY, "A", 2), (DAY, None, 3)]


def test_a_merged_date_stands_in_each_row_of_a_wide_sheet(read):
    rows = across()
    rows[2][1] = ""
    assert read("schedules", merged(rows, (1, 2, 1)), unit="mw").rows["date"].to_list() == [DAY] * 192


def test_a_merged_energy_is_not_counted_twice(read):
    rows = [HEADER.strip().split(","), ["A", "28-07-2025", 1, 100], ["A", "28-07-2025", 2, ""]]
    with pytest.raises(InvalidFile, match="row 3, column schedule_mwh: is blank"):
        read("schedules", merged(rows, (1, 2, 3)))
