"""What the workbook library does not tell of an XLSX: cells that hold an error, and cells shown as a percentage."""

import re
from collections.abc import Iterator, Mapping
from posixpath import basename
from xml.etree import ElementTree

# An error, or a formula that was saved without its result.
_FAILED = re.compile(
    rb"""<(?:\w+:)?c\s([^<>]*\bt=["']e["'][^<>]*)>"""
    rb"""|<c\s((?![^<>]*\bt="str")[^<>]*)><f\b(?:[^<>]*/>|[^<>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"""
)
_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})([1-9][0-9]{0,6})["']""")
_BUILT_IN_PERCENT = {"9", "10"}

Place = tuple[int, int]  # Row and column, from 0.


def error_places(sheet: bytes) -> list[Place]:
    suspect = b"<f" in sheet or b'"e"' in sheet or b"'e'" in sheet
    return list(_places(_FAILED, sheet)) if suspect else []


def percent_places(sheet: bytes, parts: Mapping[str, bytes]) -> list[Place]:
    styles = _tree(parts, "xl/styles.xml")
    formats = _BUILT_IN_PERCENT | {
        each.get("numFmtId", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", each.get("formatCode", ""))
    }
    used = [str(n) for n, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats]
    pattern = rf"""<(?:\w+:)?c\s([^<>]*\bs=["'](?:{"|".join(used)})["'][^<>]*)(?<!/)>"""
    return list(_places(re.compile(pattern.encode()), sheet)) if used else []


def sheet_files(parts: Mapping[str, bytes]) -> dict[str, str]:
    """Return the name of each sheet's file, by the sheet's name."""
    targets = {link.get("Id"): basename(link.get("Target", "")) for link in _tree(parts, "xl/_rels/workbook.xml.rels")}
    return {
        sheet.get("name", ""): targets.get(value, "")
        for sheet in _tree(parts, "xl/workbook.xml").iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }


def _tree(parts: Mapping[str, bytes], name: str) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(parts[name])
    except (ElementTree.ParseError, LookupError, ValueError):
        return ElementTree.Element("missing")  # A damaged workbook is refused when its cells are read.


def _places(cells: re.Pattern[bytes], sheet: bytes) -> Iterator[Place]:
    for cell in cells.finditer(sheet):
        if place := _PLACE.search(cell[cell.lastindex or 0]):
            column = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(place[1][::-1]))
            yield int(place[2]) - 1, column - 1
