"""master.dat: a region's meters, one on each line, as location, serial, CT ratio, PT ratio and place."""

import re
from pathlib import Path

import polars as pl

from santulan.errors import Problem
from santulan.files.limits import invalid, read_bytes
from santulan.files.parsed import Parsed, refuse_problems
from santulan.files.sheets.text import numbered_lines
from santulan.files.values.rows import check_count, rows_from_text, shown
from santulan.kinds.master import METERS, NOBODY, POINTS

_HEADING = re.compile(r"\s*(loc[ _]?id\b.*|[-=_* ]+|end|eof)", re.IGNORECASE)
_LINE = re.compile(r"\s*(\w+-\w+)\s+([^\W\d]\S*|[0-9]{5,})\s+(\S+)\s+(\S+)(?:\s.*)?")


def read_master(path: Path, skip_invalid: bool = False) -> dict[str, Parsed]:
    """Each location as a point between no parties, with its meter as the main one. Problems go with the meters."""
    notes: list[str] = []
    problems = []
    records: list[dict[str, str | int | None]] = []
    for row, line in numbered_lines(read_bytes(path), path.name, notes):
        if _HEADING.fullmatch(line):
            continue
        if found := _LINE.fullmatch(line):
            cells = dict(zip(("point", "meter", "ct_ratio", "pt_ratio"), found.groups(), strict=True))
            records.append({"row": row, "role": "main", "from": NOBODY, "to": NOBODY, **cells})
        else:
            cause = f"{shown(line)} is not a location, a meter, a CT ratio and a PT ratio: mend the line"
            problems.append(Problem(path.name, row, None, cause))
            check_count(problems)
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
    return {POINTS.name: Parsed(path.name, points, [], notes), METERS.name: Parsed(path.name, meters.rows, problems)}
