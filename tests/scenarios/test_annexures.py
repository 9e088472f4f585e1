"""Runs the scenario folders for Tables B, C and D: inputs/<kind>.csv in, expected/<report>[.<entity>].csv out."""

import csv
from decimal import Decimal, InvalidOperation
from pathlib import Path

import pytest

from santulan.blocks import Period
from santulan.kinds import KINDS
from santulan.workflows.reports import report

HERE = Path(__file__).parent


def expanded(path, key):
    """The file's rows, with block ranges written out. A later row replaces an earlier one."""
    rows = {}
    for row in csv.DictReader(path.read_text().splitlines()):
        first, _, last = row.get("block", "").partition("-")
        for each in [row | {"block": str(n)} for n in range(int(first), int(last) + 1)] if last else [row]:
            rows[tuple(each.get(name) for name in key)] = each
    return list(rows.values())


def comparable(value):
    try:
        return Decimal(value)
    except (InvalidOperation, TypeError):
        return value or None


def load(desk, scenario):
    for kind in KINDS:
        if (path := HERE / scenario / "inputs" / f"{kind}.csv").exists():
            rows = expanded(path, ("entity", "point", "meter", "date", "block"))
            desk.load(kind, ",".join(rows[0]), *(",".join(row.values()) for row in rows))


@pytest.mark.parametrize(
    ("scenario", "day"),
    [
        ("table-b-on-a-leap-day", "2024-02-29"),
        ("table-c-shares-the-regional-charge", "2025-07-28"),
        ("table-d-in-both-forms", "2025-07-28"),
    ],
)
def test_the_reports_equal_the_working(desk, scenario, day):
    load(desk, scenario)
    expected = sorted((HERE / scenario / "expected").glob("*.csv"))
    assert expected
    for path in expected:
        name, _, entity = path.stem.partition(".")
        (table,) = report(desk.site, name, Period.parse("day", day), entity or None)
        actual = table.rows.to_dicts()
        for row in expanded(path, ("entity", "block")):
            wanted = {column: comparable(value) for column, value in row.items()}
            assert wanted in [{column: comparable(each[column]) for column in row} for each in actual], path.name


def test_table_b_has_the_annexures_fourteen_columns_and_footer(desk):
    load(desk, "table-b-on-a-leap-day")
    (table,) = report(desk.site, "table-b", Period.parse("day", "2024-02-29"), "DISCOM")
    assert [table.headings[name].split(")")[0] for name in table.rows.columns] == [f"({n}" for n in range(1, 15)]
    assert table.rows.height == 96
    # DBDC, actual, schedule, deviation without sign, its percentage, and clause (ix).
    assert [value for _, value in table.footer[:6]] == [-3122000, 24760, 24000, 870, Decimal("3.63"), -624400]
