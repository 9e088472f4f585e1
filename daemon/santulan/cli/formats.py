"""The formats that a command can write, and the endings of `--out` that name them."""

from enum import StrEnum
from pathlib import Path

import typer


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"
    HTML = "html"
    EXCEL_CSV = "excel-csv"  # CSV with the UTF-8 mark, without which Excel garbles Indian scripts.


_ENDINGS = {".csv": Format.CSV, ".json": Format.JSON, ".xlsx": Format.XLSX, ".html": Format.HTML, ".htm": Format.HTML}
# Endings that promise a format in which tables are not written. Any other ending gets plain text.
_NOT_WRITTEN = """
    pdf ps xls xlsm xlsb xlt xltx ods fods numbers doc docx odt rtf ppt pptx xml xhtml tsv yaml yml toml jsonl ndjson
    parquet feather arrow db sqlite sql zip gz bz2 xz zst 7z rar tar tgz png jpg jpeg gif svg bmp tif tiff webp tex epub
"""


def chosen_format(form: Format | None, out: Path | None) -> Format:
    """Choose by `--format`, or else by the ending of `--out`. Refuse an ending that promises another format."""
    ending = out.suffix.lower() if out else ""
    promised = _ENDINGS.get(ending)
    if ending[1:] in _NOT_WRITTEN.split():
        cause = "only `report bill` writes a PDF" if ending == ".pdf" else f"nothing is written as {ending}"
        raise typer.BadParameter(f"{cause}: end --out in .xlsx, .csv, .json, .html or .txt")
    if form and promised and promised is not (Format.CSV if form is Format.EXCEL_CSV else form):
        raise typer.BadParameter(f"--out ends in {ending}, but --format says {form}: make them agree")
    if form is Format.XLSX and out is None:
        raise typer.BadParameter("a workbook needs a file: add --out FILE.xlsx")
    return form or promised or Format.TABLE
