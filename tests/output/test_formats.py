import io
import json
import re
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from santulan.output import plain
from santulan.output.pages import Page, file_stem, page_html
from santulan.output.workbook import write_workbook
from santulan.tables import Table
from santulan.units import decimals, indian, unscaled

TABLE = Table(
    "dues",
    "Dues",
    pl.DataFrame(
        {
            "entity": ["=1+1", "-5", "bell\x07"],
            "date": [date(2025, 7, 28)] * 3,
            "at": [datetime(2025, 7, 27, 18, 30, tzinfo=UTC)] * 3,
            "net_rs": pl.Series([Decimal("-1234567.89"), None, Decimal("0.10")], dtype=pl.Decimal(38, 2)),
        }
    ),
    totals=["net_rs"],
    footer=[("Held, Rs", Decimal("1000000.00")), ("Unknown", None)],
    notes=["A note."],
)


def test_csv_has_plain_numbers_empty_cells_and_no_formula():
    out = io.BytesIO()
    plain.write_csv(TABLE, out)
    assert out.getvalue().decode().splitlines()[:3] == [
        "entity,date,at,net_rs",
        "'=1+1,2025-07-28,2025-07-28T00:00:00+05:30,-1234567.89",
        "-5,2025-07-28,2025-07-28T00:00:00+05:30,",
    ]


def test_json_numbers_keep_every_digit():
    document = json.loads(plain.json_document([TABLE]), parse_float=str)["dues"]
    assert [row["net_rs"] for row in document["rows"]] == ["-1234567.89", None, "0.10"]
    assert document["footer"] == {"Held, Rs": "1000000.00", "Unknown": None}


def test_text_is_aligned_grouped_and_totalled():
    assert list(plain.text_lines(TABLE)) == [
        "Dues",
        "Entity  Date        At                       Net Rs",
        "------  ----------  ----------------  -------------",
        "=1+1    2025-07-28  2025-07-28 00:00  -12,34,567.89",
        "-5      2025-07-28  2025-07-28 00:00",
        "bell    2025-07-28  2025-07-28 00:00           0.10",
        "------  ----------  ----------------  -------------",
        "Total                                 -12,34,567.79",
        "Held, Rs: 10,00,000.00",
        "Unknown: not known",
        "A note.",
    ]


@given(st.lists(st.integers(-(10**17), 10**17), min_size=1), st.integers(0, 9))
def test_a_column_is_grouped_as_each_of_its_values_is(values, places):
    rows = pl.DataFrame({"n": values}).select(decimals("n", places))
    assert rows.select(plain.cell_text("n", rows["n"].dtype))["n"].to_list() == [
        indian(unscaled(n, places)) for n in values
    ]


def test_a_workbook_holds_numbers_and_dates_and_keeps_text_as_text(tmp_path):
    odd = Table("a/b:c", "Odd", TABLE.rows)
    write_workbook([TABLE, odd, Table("A_B_C", "Twin", TABLE.rows)], tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["dues", "a_b_c", "A_B_C 2"]
    sheet = book["dues"]
    assert [(cell.value, cell.data_type) for cell in sheet[3]] == [
        ("=1+1", "s"),
        (datetime.fromisoformat("2025-07-28"), "d"),
        (datetime.fromisoformat("2025-07-28"), "d"),
        (-1234567.89, "n"),
    ]
    assert (sheet["D3"].number_format, sheet["D4"].value, sheet["D6"].value) == (r"##\,##\,##0.00", None, -1234567.79)


@given(st.text(min_size=1))
def test_any_name_gives_a_plain_file_name_of_its_own(name):
    assert file_stem(name).replace("-", "").isalnum() and file_stem(name).isascii()
    assert file_stem(name) != file_stem(name + " ")


def test_a_row_is_as_tall_as_its_wrapped_text_and_stacked_tables_print_their_headings(tmp_path):
    rows = pl.DataFrame({"n": [1, 2], "reason": ["short", "twenty letters long " * 8]})
    table = Table("why", "Why", rows, {"n": "Heading words, sixfold: longish, narrow column"})
    write_workbook([table, table], tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx")["why"]
    # A line is 15 points. The heading has a word to a line, and 160 letters take three lines of about 60.
    assert [sheet.row_dimensions[row].height for row in (2, 3, 4)] == [90, None, 45]
    assert sheet.print_title_rows == "$2:$2"


def test_tables_of_one_form_keep_their_own_rows_and_a_key_is_not_broken():
    key = "deviation.daily_limit.buyer_percent"
    tables = [Table(name, name, pl.DataFrame({"key": keys})) for name, keys in (("a", ["one", key]), ("b", ["two"]))]
    html = page_html(Page("", "", "", tables[:1], folded=tables[1:]))
    bodies = re.findall(r"<tbody>(.*?)</tbody>", html, re.DOTALL)
    assert [re.findall(r'"text">(\S+)', body) for body in bodies] == [["one", key], ["two"]]
