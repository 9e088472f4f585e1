"""master.dat: a region's meters, one on each line, as location, serial, CT ratio, PT ratio and place."""

import re
from pathlib import Path

import polars as pl

from santulan.errors import Problem
from santulan.files.layouts.other_kinds import check_first_lines
from santulan.files.limits import invalid, read_bytes
from santulan.files.parsed import Parsed, refuse_problems
from santulan.files.sheets.grid import HEAD_ROWS
from santulan.files.sheets.text import numbered_lines
from santulan.files.values.rows import check_count, rows_from_text, shown
from santulan.kinds.master import METERS, NOBODY, POINTS

_HEADING = re.compile(r"\s*(loc[ _]?id\b.*|[-=_* ]+|end|eof)", re.IGNORECASE)
_LINE = re.compile(r"\s*(?:[0-9]+[.)]?\s+)?(\w+-\w+)\s+([^\W\d]\S*|[0-9]{5,})\s+(\S+)\s+(\S+)(\s.*)?")
# A line that names a location or a meter is a damaged record, and never a title.
_NAMES_A_METER = re.compile(r"(?<![\w-])[A-Za-z]{1,2}-[0-9]")
_LAYOUT = "a master.dat"


def read_master(
    path: Path, skip_invalid: bool = False, skip_dummies: bool = False, encoding: str | None = None
) -> dict[str, Parsed]:
    """Read each location as a point with no parties and one main meter. Problems are returned with the meters.

    A line whose ratios are both 0 names no real meter. With `skip_dummies` it is left out with a note.
    """
    notes: list[str] = []
    problems = []
    records: list[dict[str, str | int | None]] = []
    content = read_bytes(path)
    lines = list(numbered_lines(content, path.name, notes, encoding))
    check_first_lines(path.name, (line for _, line in lines[:HEAD_ROWS]), "master")
    for row, line in lines:
        found = _LINE.fullmatch(line)
        if _HEADING.fullmatch(line):
            continue
        if not records and not _NAMES_A_METER.search(line) and not (found and found[3][0].isdigit()):
            notes.append(f"row {row} was skipped as a title: {shown(line.strip())}")
        elif not found:
            cause = f"{shown(line)} is not a location, a meter, a CT ratio and a PT ratio: fix the line"
            problems.append(Problem(path.name, row, None, cause))
            check_count(problems)
        elif skip_dummies and not (found[3] + found[4]).strip("0."):
            notes.append(f"row {row} ({found[1]}) was skipped as a dummy, because both its ratios are 0")
        else:
            cells = dict(zip(("point", "meter", "ct_ratio", "pt_ratio"), found.groups(), strict=False))
            records.append({"row": row, "role": "main", "from": NOBODY, "to": NOBODY, **cells})
            if row == lines[-1][0] and not found[5] and content[-1:].isdigit():
                notes.append(f"row {row} may be cut short, as it ends in its PT ratio with no line end: check it")
    if not records:
        raise invalid(path.name, "has no line with a location, a meter and two ratios: give a master.dat")
    meters = rows_from_text(path.name, METERS, records)
    locations = {record["row"]: record["point"] for record in records}
    problems += [
        Problem(path.name, problem.row, problem.column, f"at {locations[problem.row]}, {problem.cause}")
        for problem in meters.problems
    ]
    problems.sort(key=lambda problem: problem.row or 0)
    refuse_problems(problems, skip_invalid)
    points = rows_from_text(path.name, POINTS, records).rows.filter(pl.col("row").is_in(meters.rows["row"].to_list()))
    notes.append(f"master.dat names no parties, so its points have {NOBODY} at both ends and enter no account yet")
    return {
        POINTS.name: Parsed(path.name, points, [], notes, layout=_LAYOUT),
        METERS.name: Parsed(path.name, meters.rows, problems, layout=_LAYOUT),
    }
