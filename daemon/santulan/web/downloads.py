"""Tables as files, in the same form as the commands write them."""

import io
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from flask import send_file
from werkzeug import Response
from werkzeug.utils import secure_filename

from santulan.errors import Refusal
from santulan.output import plain
from santulan.output.workbook import write_workbook
from santulan.tables import Table

_TYPES = {
    "csv": "text/csv",
    "json": "application/json",
    "pdf": "application/pdf",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
FORMATS = ("json", "csv", "xlsx")


def written(write: Callable[[Path], object]) -> bytes:
    """The workbook that a function writes to a path."""
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "file.xlsx")
        return path.read_bytes()


def table_bytes(tables: Sequence[Table], form: str, site_name: str) -> bytes:
    if not tables:
        raise Refusal("there is nothing to show for this period")
    if form == "xlsx":
        return written(lambda path: write_workbook([t for t in tables if t.rows.width], path, [site_name]))
    rows_only = form == "csv" or len(plain.stacked(tables)) == 1
    tables = plain.stacked(plain.with_footers(tables) if rows_only else tables)
    if form == "json":
        return f"{plain.json_rows(tables[0]) if len(tables) == 1 else plain.json_document(tables)}\n".encode()
    plain.write_csv(tables[0], out := io.BytesIO())
    return out.getvalue()


def download(content: bytes, form: str, *name: object) -> Response:
    """Send a file whose name is made of the parts given, with every unsafe character taken out."""
    stem = secure_filename("-".join(str(part) for part in name if part is not None))[:120]
    return send_file(io.BytesIO(content), _TYPES[form], as_attachment=form != "json", download_name=f"{stem}.{form}")
