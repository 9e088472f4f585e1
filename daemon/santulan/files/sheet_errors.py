"""Cells of an XLSX that hold an error or a formula never worked out, which the workbook library gives as blank."""

import re
from collections.abc import Iterator, Mapping
from posixpath import basename
from xml.etree import ElementTree

_SUSPECT = re.compile(
    rb"""<(?:\w+:)?c\s([^<>]*\bt=["']e["'][^<>]*)>"""
    rb"""|<c\s((?![^<>]*\bt="str")[^<>]*)><f\b(?:[^<>]*/>|[^<>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"""
)
_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})([0-9]{1,7})["']""")

Place = tuple[int, int]


def error_places(sheet: bytes) -> Iterator[Place]:
    """The row and column, from 0, of each such cell."""
    if b"<f" in sheet or b'"e"' in sheet or b"'e'" in sheet:
        for cell in _SUSPECT.finditer(sheet):
            if place := _PLACE.search(cell[1] or cell[2]):
                column = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(place[1][::-1]))
                yield int(place[2]) - 1, column - 1


def sheet_files(parts: Mapping[str, bytes]) -> dict[str, str]:
    """The name of each sheet's file, by the sheet's name."""
    try:
        book, links = (ElementTree.fromstring(parts[name]) for name in ("workbook.xml", "workbook.xml.rels"))
    except (KeyError, ElementTree.ParseError, LookupError, ValueError):
        return {}
    targets = {link.get("Id"): basename(link.get("Target", "")) for link in links}
    return {
        sheet.get("name", ""): targets.get(value, "")
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }
