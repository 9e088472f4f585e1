"""From the bytes of a text file, however it was saved, to text with plain line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import BinaryIO

from santulan.files.limits import MAX_LINE_BYTES, MIB, invalid

PIECE_CHARACTERS = 16 * MIB
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has an accent here and there. Other code pages, and UTF-8, give runs of high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_DOS_RULE = re.compile(rb"(?<![^\r\n])[ \t]*+(?:\xc4{3,}+|\xcd{3,}+)(?=[ \t]*+(?:[\r\n\x1a]|\Z))")
# Box characters, and what those of DOS become when they are read as Western text.
_BOX_RULE = re.compile("(?m)^[ \t]*+[\u2500-\u257f\xc4\xcd]{3,}+[ \t]*+$")
_REMEDY = "save it as CSV UTF-8, or name its code page with --encoding"


def pieces(
    stream: BinaryIO, file: str, encoding: str | None, notes: list[str], *, end_last_line: bool = True
) -> Iterator[str]:
    """Yield the text in pieces that each end with a line's end. Only with `end_last_line` is a missing one added."""
    chosen = _encoding(stream, file, encoding, notes)
    stream.seek(0)
    try:
        reader = io.TextIOWrapper(stream, chosen)
    except (LookupError, ValueError):
        raise invalid(file, f"--encoding {chosen} is not known: use a name such as utf-8 or cp1252") from None
    try:
        while piece := reader.read(PIECE_CHARACTERS):
            rest = reader.readline(MAX_LINE_BYTES)
            if len(rest) == MAX_LINE_BYTES:
                raise invalid(file, f"has a line longer than the limit of {MAX_LINE_BYTES // MIB} MiB: check the file")
            # A byte-order mark also turns up where files were joined, and DOS programs end a file with Ctrl-Z.
            piece = (piece + rest).replace("\ufeff", "").removesuffix("\x1a")
            if "\0" in piece:
                raise invalid(file, "holds zero bytes, so it is damaged or is not text: save it again as CSV or XLSX")
            yield piece if piece.endswith("\n") or not end_last_line else piece + "\n"
    except UnicodeError:
        raise invalid(file, f"is not {chosen} text throughout: {_REMEDY}") from None


def numbered_lines(
    content: bytes, file: str, notes: list[str], encoding: str | None = None
) -> Iterator[tuple[int, str]]:
    """Return the lines that are not blank, each with its number. A rule of box characters becomes one of hyphens."""
    text = "".join(pieces(io.BytesIO(_DOS_RULE.sub(b"---", content)), file, encoding, notes))
    lines = _BOX_RULE.sub("---", text).split("\n")
    return ((number, trimmed) for number, line in enumerate(lines, 1) if (trimmed := line.rstrip()))


def _encoding(stream: BinaryIO, file: str, given: str | None, notes: list[str]) -> str:
    head = stream.read(4096)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if given:
        return given
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) * 2 > len(high_bytes):
            return name
    row = _first_row_not_utf8(stream)
    if row is None or b"\0" in head:
        return "utf-8" if row is None else "latin-1"  # The zero bytes are refused as they are read.
    stream.seek(0)
    while block := stream.read(MIB):
        if not block.isascii() and _NOT_WESTERN.search(block):
            raise invalid(file, f"is not UTF-8, and does not say its code page: {_REMEDY}", row)
    notes.append(f"row {row} is not UTF-8, so the file was read as Windows-1252; if that is wrong, give --encoding")
    return "cp1252"


def _first_row_not_utf8(stream: BinaryIO) -> int | None:
    stream.seek(0)
    start = 0
    while block := stream.read(MIB) + stream.readline(MAX_LINE_BYTES):
        try:
            block.decode()
        except UnicodeDecodeError as error:
            stream.seek(0)
            before = sum(stream.read(min(MIB, start - at)).count(b"\n") for at in range(0, start, MIB))
            return before + block.count(b"\n", 0, error.start) + 1
        start += len(block)
    return None
