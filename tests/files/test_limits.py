"""Each stated limit gives a refusal."""

import os
import zipfile

import pytest
import xlsxwriter

from santulan.errors import InvalidFile
from santulan.files import limits
from santulan.files.formats.sem import read_sem
from santulan.files.reader import read_kind
from santulan.kinds.inputs import FREQUENCY
from tests.files.samples import as_xlsx, as_zip, saved

HEADER = "date,block,frequency_hz\n"


def claiming(archive, size):
    """A zip whose directory gives this as the size of its first member."""
    at = archive.index(b"PK\x01\x02") + 24
    return archive[:at] + size.to_bytes(4, "little") + archive[at + 4 :]


def test_a_file_over_the_limit_is_not_read(tmp_path):
    path = saved(tmp_path, HEADER)
    os.truncate(path, limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InvalidFile, match="larger than the limit of 2048 MiB"):
        read_kind(path, FREQUENCY)
    with pytest.raises(InvalidFile, match="larger than the limit of 256 MiB"):
        read_sem(path, {})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (claiming(as_xlsx(A=[[1]]), 2**31), "unpacks to more than the limit of 1024 MiB"),
        (claiming(as_zip({"xl/a": b"0" * 10**6}), 10), "not a sound zip"),
        (as_zip({"xl/a": b"0"}, zipfile.ZIP_BZIP2), "unusual method"),
        (as_zip({"a.csv": HEADER}), "is a zip, not a workbook"),
        (as_xlsx(A=[[1]])[:900], "may be cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "is damaged"),
        (HEADER + "," * 5000, "limit of 4096 columns"),
        (HEADER + "1" * 18 * limits.MIB, "line longer than the limit"),
        (HEADER + "x,1,50\n" * (limits.MAX_PROBLEMS + 1), "more than 100000 defects"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_what_is_too_large_or_unsound_is_refused(tmp_path, content, cause):
    with pytest.raises(InvalidFile, match=cause):
        read_kind(saved(tmp_path, content), FREQUENCY, skip_invalid=True)


def test_a_stray_cell_in_the_far_corner_does_not_exhaust_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "date")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InvalidFile, match="limit of 20000000 cells"):
        read_kind(tmp_path / "a.xlsx", FREQUENCY)


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "cannot be read"), (".", "is a folder")])
def test_a_path_that_is_no_file(tmp_path, name, cause):
    with pytest.raises(InvalidFile, match=cause):
        read_kind(tmp_path / name, FREQUENCY)


def test_the_zip_reader_keeps_to_a_caller_s_limit(tmp_path):
    path = saved(tmp_path, as_zip({"../a": b"12", "folder/": b"", "b": b"345"}))
    assert list(limits.zip_members(path, 5)) == [("../a", b"12"), ("b", b"345")]
    with pytest.raises(InvalidFile, match="unpacks to more"):
        next(limits.zip_members(path, 4))
