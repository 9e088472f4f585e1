"""Limits on what a file may hold, and the readers of files and zips that enforce them."""

import io
import lzma
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from santulan.errors import InvalidFile, Problem

MIB = 2**20
MAX_FILE_BYTES = 2048 * MIB  # A CSV, which is read in pieces. A week of 10,000 meters is about 400 MiB.
MAX_WHOLE_BYTES = 256 * MIB  # A workbook, zip or meter dump, which is read whole.
MAX_UNPACKED_BYTES = 1024 * MIB
MAX_ZIP_MEMBERS = 100_000
MAX_LINE_BYTES = MIB
MAX_COLUMNS = 4096
MAX_SHEET_CELLS = 20_000_000
MAX_PROBLEMS = 100_000
MAX_JSON_BYTES = 64 * MIB  # The portal's reply for a state and a day is about 2 MiB, with half a million values.
MAX_JSON_VALUES = 4_000_000
MAX_JSON_CONTAINERS = 200_000
MAX_JSON_DEPTH = 32

_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, ValueError, OverflowError)


def invalid(file: str, cause: str, row: int | None = None, column: str | None = None) -> InvalidFile:
    """Return the refusal of a file for one defect."""
    return InvalidFile([Problem(file, row, column, cause)])


def open_file(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> BinaryIO:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise invalid(path.name or str(path), "is a folder, pipe or device: give a saved file")
        if status.st_size > limit_bytes:
            raise invalid(path.name, f"is larger than the limit of {limit_bytes // MIB} MiB: split it")
        return path.open("rb")
    except OSError as error:
        raise invalid(str(path), f"cannot be read ({error.strerror}): check the path and its permissions") from None


def read_bytes(path: Path, limit_bytes: int = MAX_WHOLE_BYTES) -> bytes:
    with open_file(path, limit_bytes) as stream:
        return stream.read()


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def zip_names(path: Path) -> list[str]:
    with _opened_zip(path) as (_, members):
        return [member.filename for member in members]


def zip_members(
    path: Path, limit_bytes: int = MAX_UNPACKED_BYTES, member_bytes: int = MAX_UNPACKED_BYTES
) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each file in a zip. Nothing is written to disk, so a name cannot lead anywhere."""
    with _opened_zip(path) as (archive, members):
        sizes = [member.file_size for member in members]
        for size, limit in ((sum(sizes), limit_bytes), (max(sizes, default=0), member_bytes)):
            if size > limit:
                raise invalid(path.name, f"unpacks to more than the limit of {limit // MIB} MiB: split it")
        for member in members:
            yield member.filename, _unpacked(path.name, archive, member)


@contextmanager
def _opened_zip(path: Path) -> Iterator[tuple[zipfile.ZipFile, list[zipfile.ZipInfo]]]:
    content = read_bytes(path)
    # Counted first, because opening a zip builds an object for every entry of its directory.
    if content.count(b"PK\x01\x02") > MAX_ZIP_MEMBERS:
        raise invalid(path.name, f"holds more than the limit of {MAX_ZIP_MEMBERS} files: split it")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            files = [member for member in archive.infolist() if not member.filename.endswith("/")]
            yield archive, [member for member in files if not member.filename.startswith("__MACOSX/")]
    except (*_ZIP_ERRORS, NotImplementedError):
        raise invalid(path.name, "is not a sound zip or workbook; it may be cut short: fetch it again") from None


def _unpacked(file: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise invalid(file, "has a password: save it without one")
    # Python bounds the output of these two methods alone, whatever size the zip's directory claims.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise invalid(file, "is packed by an unusual method: zip it again with the default (deflate)")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)
