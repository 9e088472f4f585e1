"""FICTMTRS.CFG: a region's virtual meters, each a numbered heading and a formula over one or more lines."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from santulan.calc.metering.formula import Formula, defects, parse
from santulan.errors import Problem, Refusal
from santulan.files.layouts.other_kinds import check_first_lines
from santulan.files.limits import invalid, read_bytes
from santulan.files.parsed import Parsed, listed, refuse_problems
from santulan.files.sheets.grid import HEAD_ROWS
from santulan.files.sheets.text import numbered_lines
from santulan.files.values.rows import check_count, rows_from_text, shown
from santulan.kinds.master import NOBODY, POINTS

_HEADING = re.compile(r"(\s*)[0-9]+\s+([-+]?)\s*\(\s*(\w[\w-]*)\s*\)\s*([A-Za-z]\w*)?")
_NUMBERED = re.compile(r"\s*[0-9]+[.)]?\s*([-+]?)\s*\(\s*(\w[\w-]*)\s*\)\s*[:=](.*)")
_UNSIGNED_TERM = re.compile(r"(?<=\))\s*(?=\(\s*\w[\w-]*\s*\))")
_ADJUSTMENT = "-AD"
_UNKNOWN_HINT = "; a point that has no meter and is always 0 is imported under points, with the formula 0"
_REFERENCE = re.compile(r"\(\s*(\w[\w-]*)\s*\)")


@dataclass
class _Entry:
    row: int
    point: str
    sign: str
    lines: list[str] = field(default_factory=list)
    ended: bool = False
    is_sum: bool = False


def read_formulae(
    path: Path, known_points: Collection[str], skip_invalid: bool = False, encoding: str | None = None
) -> dict[str, Parsed]:
    """Read each virtual meter as a formula point with no parties. A formula that uses a refused one is refused."""
    notes: list[str] = []
    problems: list[Problem] = []
    content = read_bytes(path)
    lines = list(numbered_lines(content, path.name, notes, encoding))
    check_first_lines(path.name, (line for _, line in lines[:HEAD_ROWS]), "formulae")
    if any(_NUMBERED.fullmatch(line) for _, line in lines):
        entries = _numbered_entries(path, lines, problems, notes)
        if lines[-1][0] == entries[-1].row and content[-1:] not in b"\r\n\x1a\0":
            notes.append(f"the formula of {entries[-1].point} may be cut short, as it has no line end: check it")
    else:
        entries = _entries(path, lines, problems)
    formulae, causes = _parsed(entries, notes)
    entries += _adjustment_points(entries, formulae, known_points, notes)
    _write_out_ratios(formulae, causes, notes)
    # A refused formula stays in, as one that fails, so that those which use it are named too.
    failing = dict.fromkeys(causes, parse("'\0'"))
    causes = defects(formulae | failing, known_points) | causes
    problems += [
        Problem(path.name, entry.row, None, f"{entry.point} {causes[entry.point]}" + _hint(causes[entry.point]))
        for entry in entries
        if entry.point in causes
    ]
    records: list[dict[str, str | int | None]] = [
        {"row": entry.row, "point": entry.point, "from": NOBODY, "to": NOBODY, "formula": formulae[entry.point].text}
        for entry in entries
        if entry.point not in causes
    ]
    points = rows_from_text(path.name, POINTS, records)
    problems = sorted(problems + points.problems, key=lambda problem: problem.row or 0)
    refuse_problems(problems, skip_invalid)
    return {POINTS.name: Parsed(path.name, points.rows, problems, notes, layout="a FICTMTRS.CFG")}


def _hint(cause: str) -> str:
    return _UNKNOWN_HINT if "unknown point" in cause else ""


def _numbered_entries(
    path: Path, lines: list[tuple[int, str]], problems: list[Problem], notes: list[str]
) -> list[_Entry]:
    """Return the layout of a printed list, `1. (AB-91) : formula`, which has no START or END."""
    entries: list[_Entry] = []
    for row, line in lines:
        if found := _NUMBERED.fullmatch(line):
            entries.append(_Entry(row, found[2], found[1], [found[3]], ended=True, is_sum=not {*"*/"} & {*found[3]}))
        elif line.strip().upper() in ("FSTART", "START", "END") or (not line.strip("-= \t") and len(line.strip()) > 2):
            continue
        elif not entries and not re.search(r"\(\s*\w+-\w+", line):
            notes.append(f"row {row} was skipped as a title: {shown(line.strip())}")
        elif entries and line.lstrip().startswith(tuple("+-*/(")):
            entries[-1].lines.append(line)
        else:
            cause = "is not a line like 1. (AB-91) : formula"
            problems.append(Problem(path.name, row, None, f"{shown(line.strip())} {cause}: fix the file"))
            check_count(problems)
    return entries


def _adjustment_points(
    entries: list[_Entry], formulae: dict[str, Formula], known_points: Collection[str], notes: list[str]
) -> list[_Entry]:
    """Add a point of 0 for each unknown adjustment, such as KO-AD. One that is a factor has no neutral value."""
    defined = {*known_points, *(entry.point for entry in entries)}
    rows: dict[str, int] = {}
    factors = set()
    for entry in entries:
        formula = formulae.get(entry.point)
        for point in formula.points if formula else ():
            if formula and point.upper().endswith(_ADJUSTMENT) and point not in defined:
                rows.setdefault(point, entry.row)
                if re.search(rf"[*/]\s*\(?\s*{re.escape(point)}|{re.escape(point)}\s*\)?\s*[*/]", formula.text):
                    factors.add(point)
    added = [_Entry(row, point, "") for point, row in rows.items() if point not in factors]
    formulae.update({entry.point: parse("0") for entry in added})
    if added:
        names = listed([entry.point for entry in added])
        notes.append(f"adjustment points were made with the formula 0, until points gives them another: {names}")
    return added


def _entries(path: Path, lines: list[tuple[int, str]], problems: list[Problem]) -> list[_Entry]:
    entries: list[_Entry] = []
    inside = False
    for row, line in lines:
        word = line.strip().upper()
        heading = _HEADING.fullmatch(line)
        # An indented `1 -(AB-01)` is a line of a formula, not a heading with a sign.
        heading = None if heading and heading[1] and heading[2] and not heading[4] else heading
        if entries and inside and (heading or word == "END"):
            entries[-1].ended = True
        if word in ("FSTART", "START", "END"):
            inside = word != "END"
        elif heading and inside:
            entries.append(_Entry(row, heading[3], heading[2], is_sum=bool(re.fullmatch("M[0-9]+", heading[4] or ""))))
        elif inside and entries and not entries[-1].ended:
            entries[-1].lines += [line] if line.strip("-= \t") or len(word) < 3 else []
        elif inside or heading:
            cause = "is not under a heading like 01 (AB-91)" if inside else "is not between FSTART and END"
            problems.append(Problem(path.name, row, None, f"{shown(line.strip())} {cause}: fix the file"))
            check_count(problems)
    if not entries:
        raise invalid(path.name, "has no formula between FSTART (or START) and END: give a FICTMTRS.CFG")
    return entries


def _parsed(entries: list[_Entry], notes: list[str]) -> tuple[dict[str, Formula], dict[str, str]]:
    formulae, causes = {}, {}
    counts = Counter(entry.point for entry in entries)
    for entry in entries:
        if counts[entry.point] > 1:
            causes[entry.point] = "has more than one formula: keep one"
        elif not entry.ended:
            causes[entry.point] = "may be cut short, as the file has no END: fetch the file again"
        elif entry.sign == "-":
            causes[entry.point] = "has a minus in its heading, whose meaning is not known: put the sign in the formula"
        else:
            text = " ".join(" ".join(entry.lines).split())
            if entry.is_sum and _UNSIGNED_TERM.search(text):
                text = _UNSIGNED_TERM.sub(" +", text)
                notes.append(f"a term without a sign was added in the sum {entry.point}")
            try:
                formulae[entry.point] = parse(text)
            except Refusal as error:
                causes[entry.point] = f"is refused: {error}"
    return formulae, causes


def _write_out_ratios(formulae: dict[str, Formula], causes: dict[str, str], notes: list[str]) -> None:
    """A point's value is whole Wh, so a virtual meter that is a share, 0.37 say, is put into its users as text."""
    ratios = {point: formula.text for point, formula in formulae.items() if formula.is_ratio}
    for point, formula in list(formulae.items()):
        if point in ratios or not (used := [name for name in formula.points if name in ratios]):
            continue
        try:
            formulae[point] = parse(_REFERENCE.sub(lambda found: f"({ratios.get(found[1], found[1])})", formula.text))
        except Refusal as error:
            causes[point] = f"is refused: {error}"
        notes.append(f"the ratio {', '.join(used)} was written out in the formula of {point}, so it is not rounded")
