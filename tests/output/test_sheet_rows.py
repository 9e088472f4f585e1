"""Rows that are written straight into a sheet read back whole. If these fail, XlsxWriter's private parts changed."""

from datetime import date, datetime
from decimal import Decimal

import openpyxl
import polars as pl
from python_calamine import CalamineWorkbook

from santulan.blocks import IST
from santulan.output.workbook import write_workbook
from santulan.tables import Table

TEXTS = ["<r><t>=1+1</t></r>", " a & b ", "_x0041_", "বিদ্যুৎ", None]
RUPEES = [Decimal("-1234567.89"), Decimal("999.00"), Decimal("-1000.00"), None, Decimal("0.05")]


def test_two_other_readers_find_every_cell_in_its_place(tmp_path):
    moment = datetime(2025, 7, 28, 6, 45, tzinfo=IST)
    rows = pl.DataFrame({"name": TEXTS, "rs": RUPEES}).with_columns(day=date(2025, 7, 28), at=pl.lit(moment))
    write_workbook([Table("t", "Title", rows, totals=["rs"], notes=["A note."])], path := tmp_path / "t.xlsx")
    cells = CalamineWorkbook.from_path(str(path)).get_sheet_by_index(0).to_python()
    assert [row[0] for row in cells] == ["Title", "Name", *TEXTS[:4], "", "Total", "A note."]
    assert [row[1] for row in cells[2:8]] == [-1234567.89, 999, -1000, "", 0.05, -1234568.84]
    sheet = openpyxl.load_workbook(path).active
    assert (sheet["C3"].value.date(), sheet["D3"].value) == (date(2025, 7, 28), moment.replace(tzinfo=None))
    assert [sheet[f"B{row}"].number_format for row in (3, 4, 5)] == [r"##\,##\,##0.00", "##0.00", r"##\,##0.00"]
