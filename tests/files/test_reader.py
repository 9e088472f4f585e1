"""The table reader gives the clean file's rows however the file was saved."""

import io
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pytest
import xlsxwriter
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from santulan.errors import InvalidFile
from santulan.files.reader import ReadOptions, read_batches, read_kind
from santulan.files.sheets import text
from santulan.kinds import KINDS
from santulan.kinds.inputs import FREQUENCY, GAMING, PRICE_BLOCKS, READINGS, SCHEDULES
from santulan.kinds.master import ENTITIES, METERS
from santulan.units import indian
from tests.files.samples import as_csv, as_xlsx, saved

DAY = date(2025, 7, 28)
HEADER = "entity,date,block,schedule_mwh\n"
CLEAN = HEADER + "Café,2025-07-28,1,1234.5\nWEST,2025-07-28,96,-0.25\n"
EXPECTED = [("Café", DAY, 1, 1_234_500_000), ("WEST", DAY, 96, -250_000)]
CELLS = [line.split(",") for line in CLEAN.splitlines()]
TYPED = [CELLS[0], ["Café", DAY, 1, 1234.5], ["WEST", DAY, 96, 0.1 + 0.2 - 0.55]]


def as_xls(rows):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet1")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell, xlwt.easyxf(num_format_str="DD-MM-YYYY" if cell == DAY else "General"))
    book.save(content)
    return content.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "dos": CLEAN.replace("\n", "\r\n") + "\x1a",
    "no last line end": CLEAN.rstrip(),
    "semicolons": as_csv(CELLS, ";"),
    "decimal commas": as_csv(CELLS, ";").replace(".", ","),
    "excel's hint": "sep=|\n" + as_csv(CELLS, "|"),
    "padded and quoted": CLEAN.replace(",", " , ").replace("1234.5", '"1,234.5" '),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "other headers": CLEAN.replace(HEADER, " ENTITY ,Date,Time Block,Schedule (MWh)\n"),
    "title, blanks and total": 'Schedules, "July"\n\n' + CLEAN.replace("\nW", "\n,,,\nW") + "Total,,,1234.25\n# end\n",
    "a stray quote in the title": 'Schedules\nof the 6" line\n' + CLEAN,
    "units row": CLEAN.replace(HEADER, HEADER + ",,-,MWh\n"),
    "two files joined": CLEAN.replace("\nW", "\n\ufeff" + HEADER + "W"),
    "spans": CLEAN.replace(",1,", ",00:00-00:15,").replace(",96,", ",23:45 - 24:00,"),
    "start times": CLEAN.replace(",1,", ",00:00,").replace(",96,", ",23:45,"),
    "end times": CLEAN.replace(",1,", ",0:15,").replace(",96,", ",24:00,"),
    "megawatts": CLEAN.replace("_mwh", "_mw").replace("1234.5", "4938").replace("-0.25", "-1"),
    "accountant's negative": CLEAN.replace("-0.25", "(0.25)"),
    "float noise": CLEAN.replace("-0.25", "-0.24999999999999997").replace("1234.5", "1.2345E+03"),
    "xlsx": as_xlsx(Data=TYPED),
    "xlsx of text": as_xlsx(Data=[["Schedules"], [], *(["", *row] for row in CELLS)]),
    "xlsx with a cover sheet": as_xlsx(Cover=[["Read me"]], Data=TYPED),
    "xlsx with times": as_xlsx(Data=[CELLS[0], ["Café", DAY, "00:15", 1234.5], ["WEST", DAY, "24:00", -0.25]]),
    "xls": as_xls(TYPED),
}
for written in ("28-07-2025", "28/7/25", "28.07.2025", "28-Jul-25", '"July 28, 2025"', "28th July 2025", "45866"):
    SAVED_AS[f"date {written}"] = CLEAN.replace("2025-07-28", written)


def schedules(path, **options):
    rows = read_kind(path, SCHEDULES, options=ReadOptions(**options)).rows
    return rows.select("entity", "date", "block", "schedule_wh").rows()


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_reads_like_the_clean_one(tmp_path, way):
    assert schedules(saved(tmp_path, SAVED_AS[way])) == EXPECTED


@pytest.mark.parametrize("kind", [*KINDS.values(), PRICE_BLOCKS], ids=lambda kind: kind.name)
def test_every_kind_has_its_schema_even_without_rows(tmp_path, kind):
    parsed = read_kind(saved(tmp_path, ",".join(field.header for field in kind.fields)), kind)
    assert list(parsed.rows.schema.items())[:-1] == list(kind.schema.items())
    assert parsed.rows["row"].is_empty()
    assert parsed.notes == ["there are no rows under the header"]


def test_defaults_fill_blanks_and_nothing_else_does(tmp_path):
    content = "meter,point,role,ct_ratio,loss_percent\nM1,P1,Main,,NA\nM2,P1,STANDBY,3636.3636,1.5%\n"
    parsed = read_kind(saved(tmp_path, content), METERS)
    assert parsed.rows.select("role", "ct_ratio_e7", "pt_ratio_e7", "driver", "loss_percent_e4").rows() == [
        ("main", 10**7, 10**7, "file", None),
        ("standby", 36_363_636_000, 10**7, "file", 15_000),
    ]
    assert parsed.notes == ["blank cells under ct_ratio were taken as 1"]


@pytest.mark.parametrize(
    ("cell", "start", "end"),
    [
        ("2025-07-28", "2025-07-27 18:30", "2025-07-28 18:30"),
        ("28/07/2025 10:15", "2025-07-28 04:45", "2025-07-28 04:45"),
        ("28 Jul 2025 2:30 pm", "2025-07-28 09:00", "2025-07-28 09:00"),
        ("2025-07-28 24:00", "2025-07-28 18:30", "2025-07-28 18:30"),
        ("2025-07-28T04:45:00Z", "2025-07-28 04:45", "2025-07-28 04:45"),
        ("2025-07-28T10:15:00+05:30", "2025-07-28 04:45", "2025-07-28 04:45"),
        ("45866.4270833333", "2025-07-28 04:45", "2025-07-28 04:45"),
    ],
)
def test_validity_is_indian_time_and_a_bare_last_day_is_inclusive(tmp_path, cell, start, end):
    content = f"meter,point,role,valid_from,valid_to\nM1,P,main,{cell},\nM2,P,main,,{cell}\n"
    rows = read_kind(saved(tmp_path, content), METERS).rows
    assert rows["valid_from"][0] == datetime.fromisoformat(start).replace(tzinfo=UTC)
    assert rows["valid_to"][1] == datetime.fromisoformat(end).replace(tzinfo=UTC)


def test_frequency_is_floored_but_noise_does_not_drop_it_a_step(tmp_path):
    content = "date,block,frequency_hz\n2025-07-28,1,49.9999\n2025-07-28,2,49.999999999999993\n"
    assert read_kind(saved(tmp_path, content), FREQUENCY).rows["frequency_millihz"].to_list() == [49_999, 50_000]


def test_power_is_rounded_half_away_from_zero(tmp_path):
    content = "entity,date,block,schedule_mw\nA,2025-07-28,1,0.000002\nA,2025-07-28,2,-0.000002\n"
    assert [row[3] for row in schedules(saved(tmp_path, content))] == [1, -1]


def test_a_block_to_price_may_have_blank_inputs(tmp_path):
    content = "entity,class,date,block,frequency_hz,schedule_mwh,actual_mwh\nA,buyer,2025-07-28,1,,,\n"
    rows = read_kind(saved(tmp_path, content), PRICE_BLOCKS).rows
    assert rows.select("frequency_millihz", "schedule_wh", "actual_wh", "ancillary_wh").rows() == [(None,) * 3 + (0,)]


def test_options_supply_what_the_file_does_not_say(tmp_path):
    path = saved(tmp_path, "Block;Schedule\n10:00;1,234\n")
    options = {"entity": "A", "date": DAY, "unit": "mwh", "times": "end"}
    assert schedules(path, **options, decimal="comma") == [("A", DAY, 40, 1_234_000)]
    assert schedules(path, **options, decimal="point") == [("A", DAY, 40, 1_234_000_000)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"unit": "mw"}, "contradicts --unit mw"),
        ({"entity": "WEST"}, "row 2, column entity: is Café, but --entity says WEST"),
        ({"encoding": "nonsense"}, "--encoding nonsense is not known"),
        ({"encoding": "hex"}, "--encoding hex is not known"),
    ],
)
def test_an_option_never_overrules_the_file(tmp_path, options, cause):
    with pytest.raises(InvalidFile, match=cause):
        schedules(saved(tmp_path, CLEAN), **options)


def test_another_code_page_must_be_named(tmp_path):
    path = saved(tmp_path, CLEAN.replace("Café", "Восток").encode("cp1251"))
    with pytest.raises(InvalidFile, match=r"row 2: is not UTF-8.*--encoding"):
        schedules(path)
    assert schedules(path, encoding="cp1251")[0][0] == "Восток"


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    path = saved(tmp_path, as_xlsx(Old=TYPED[:2], New=TYPED), "book.xlsx")
    with pytest.raises(InvalidFile, match=r"\(Old, New\): choose one with --sheet"):
        schedules(path)
    assert schedules(path, sheet="new") == EXPECTED


def workbook(path, header, row):
    """A workbook whose last column is left for the test to write."""
    book = xlsxwriter.Workbook(path)
    sheet = book.add_worksheet()
    sheet.write_row(0, 0, header.split(","))
    sheet.write_row(1, 0, row)
    return book, sheet


def test_an_error_cell_is_not_taken_for_a_blank(tmp_path):
    book, sheet = workbook(tmp_path / "a.xlsx", "meter,point,role,ct_ratio", ["M", "P", "main"])
    sheet.write_formula("D2", "=NA()", None, "#N/A")
    book.close()
    with pytest.raises(InvalidFile, match=r"row 2, column ct_ratio: .*spreadsheet's error"):
        read_kind(tmp_path / "a.xlsx", METERS)


def test_a_cell_shown_as_a_percentage_reads_as_shown(tmp_path):
    book, sheet = workbook(tmp_path / "a.xlsx", "entity,date,block,order,disallowed_percent", ["A", 45866, 1, "O"])
    sheet.write("E2", 0.255, book.add_format({"num_format": "0.0%"}))
    book.close()
    assert read_kind(tmp_path / "a.xlsx", GAMING).rows["gaming_percent_e2"].to_list() == [2550]


@pytest.mark.parametrize(("cells", "blocks"), [((time(0), time(23, 45)), [1, 96]), ((time(1), timedelta(1)), [4, 96])])
def test_time_cells_name_blocks(tmp_path, cells, blocks):
    book, sheet = workbook(tmp_path / "a.xlsx", "date,frequency_hz,time", [45866, 50])
    sheet.write_row(2, 0, [45866, 50])
    sheet.write_column("C2", cells, book.add_format({"num_format": "hh:mm" if blocks[0] == 1 else "[h]:mm"}))
    book.close()
    assert read_kind(tmp_path / "a.xlsx", FREQUENCY).rows["block"].to_list() == blocks


def test_skipping_keeps_the_sound_rows_and_lists_the_others(tmp_path):
    content = '\nentity,class,rules,name,Remarks\nA,buyer,p,"two\nlines",\n\nB,nobody,p\nGRID,buyer,p\nTotal,wind,p\n'
    parsed = read_kind(saved(tmp_path, content), ENTITIES, skip_invalid=True)
    assert parsed.rows.select("entity", "row").rows() == [("A", 3), ("Total", 8)]
    assert [(problem.row, problem.column) for problem in parsed.problems] == [(6, "class"), (7, "entity")]
    assert parsed.notes == ["columns that entities does not have were ignored: Remarks"]


def test_month_first_dates_are_not_half_loaded(tmp_path):
    path = saved(tmp_path, HEADER + "A,07/01/2025,1,1\nA,07/28/2025,1,1\n")
    assert read_kind(path, SCHEDULES, skip_invalid=True).rows.is_empty()


def test_batches_keep_row_numbers_and_a_late_defect_refuses_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARACTERS", 200)
    lines = [f'M{n},2025-07-28,1,{n}.5,0,"a\nb"' for n in range(60)]
    path = saved(tmp_path, "meter,date,block,forward_wh,reverse_wh,marks\n" + "\n".join(lines) + "\nM,never,1,0,0\n")
    batches = list(read_batches(path, READINGS, skip_invalid=True))
    assert len(batches) > 3
    rows = [row for batch in batches for row in batch.rows.select("forward_milliwh", "row").rows()]
    assert rows == [(n * 1000 + 500, 2 + 2 * n) for n in range(60)]
    with pytest.raises(InvalidFile, match="row 122, column date"):
        list(read_batches(path, READINGS))


@given(st.lists(st.integers(0, 5 * 10**13), min_size=1, max_size=8), st.sampled_from([str, indian, "{:,}".format]))
def test_figures_are_exact_however_they_are_grouped(tmp_path_factory, values, write):
    rows = [["M", DAY, 1, write(Decimal(value).scaleb(-3)), 0] for value in values]
    path = saved(
        tmp_path_factory.getbasetemp(), as_csv([["meter", "date", "block", "forward_wh", "reverse_wh"], *rows])
    )
    assert read_kind(path, READINGS).rows["forward_milliwh"].to_list() == values
