"""Runs the scenario folders of regulation 3: inputs/<kind>.csv in, expected/<month>.<table>.csv out."""

from datetime import date
from decimal import Decimal

import pytest

from santulan.accounts.availability.account import ENERGY
from santulan.accounts.availability.reports import table_a, table_a_of_run
from santulan.accounts.engine.settle import settle
from santulan.blocks import Period
from santulan.kinds import KINDS
from santulan.store import runs
from tests.scenarios.test_annexures import HERE, comparable, expanded

KEY = ("entity", "point", "meter", "date", "block", "revision", "declaration", "span")


def each_day(rows):
    """Date ranges written out. A later row replaces an earlier one."""
    found = {}
    for row in rows:
        first, _, last = row.get("date", "").partition("..")
        days = Period(date.fromisoformat(first), date.fromisoformat(last), "year").days if last else []
        for each in [row | {"date": str(day)} for day in days] or [row]:
            found[tuple(each.get(name) for name in KEY)] = each
    return list(found.values())


def load(desk, scenario):
    for kind in KINDS:
        if (path := HERE / scenario / "inputs" / f"{kind}.csv").exists():
            rows = each_day(expanded(path, KEY))
            desk.load(kind, ",".join(rows[0]), *(",".join(row.values()) for row in rows))


@pytest.mark.parametrize("scenario", ["table-a-with-a-misdeclaration", "year-end-with-a-leap-day"])
def test_the_account_equals_the_working(desk, scenario):
    load(desk, scenario)
    expected = sorted((HERE / scenario / "expected").glob("*.csv"))
    assert expected
    for path in expected:
        month, _, name = path.stem.partition(".")
        run = settle(desk.site, ENERGY, Period.parse("month", month))
        assert run.gaps == []
        with desk.site.database.connection() as connection:
            tables = {table.name: table for table in runs.tables(connection, run.run_id)}
        assert ("incentive" in tables) == month.endswith("-03")
        table = tables.get(name) or {table.name: table for table in table_a_of_run(desk.site, run)}[name]
        wanted = [{column: comparable(value) for column, value in row.items()} for row in expanded(path, KEY)]
        assert [{column: comparable(row[column]) for column in wanted[0]} for row in table.rows.to_dicts()] == wanted


def test_table_a_has_the_annexures_columns_and_the_days_figures(desk):
    load(desk, "table-a-with-a-misdeclaration")
    cogen, station = table_a(desk.site, Period.parse("day", "2025-07-28"))
    assert (station.rows.shape, cogen.name) == ((96, 17), "table-a-COGEN-2025-07-28")
    # Implemented; declared, resultant, achievement and mis-declarations, actual then notional; achieved; coal.
    figures = [8560, 9600, 8640, 90, 2, 10560, 10032, 95, 1, 87, Decimal("84500.5")]
    assert [value for _, value in station.footer] == figures
    assert "STATION on 2025-07-28" in desk.run("report", "table-a", "--day", "2025-07-28").stdout
