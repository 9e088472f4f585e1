import re
from datetime import UTC, date, datetime
from decimal import Decimal

import psycopg
import pytest

from santulan.accounts.engine.settle import settle
from santulan.blocks import BLOCK
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.issue import issue
from tests.deploy.rig import manual
from tests.service.rig import add_meters
from tests.support.database import query
from tests.support.small_site import MONDAY, READINGS, WEEK, load_week


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", "America/Los_Angeles"])
def test_a_day_starts_at_indian_midnight_in_any_session(desk, zone):
    rows = "M,2025-07-27,96,1,0", "M,2025-07-28,1,2,0", "M,2025-07-28,23,4,0", "M,2025-07-28,96,8,0"
    add_meters(desk, "M")
    desk.load("readings", READINGS, *rows)
    with psycopg.connect(desk.url, options=f"-c timezone={zone}") as connection:
        days = (
            "select date, array_agg(block order by start), sum(forward_wh) from reports.readings group by 1 order by 1"
        )
        assert connection.execute(days).fetchall() == [(date(2025, 7, 27), [96], 1), (MONDAY, [1, 23, 96], 14)]
        calendar = "select reports.block_start('2025-07-28', 2), reports.week_of('2025-08-03'), reports.block_length()"
        assert connection.execute(calendar).fetchone() == (datetime(2025, 7, 27, 18, 45, tzinfo=UTC), MONDAY, BLOCK)


def test_the_manual_lists_every_view_with_its_columns_and_none_is_a_float(desk):
    section = manual("monitoring").split("## Views")[1]
    listed = {view: names.split(", ") for view, names in re.findall(r"^\| `(\w+)` \|.*\| (.*) \|$", section, re.M)}
    columns = "from information_schema.columns where table_schema = 'reports'"
    names = f"select table_name, array_agg(column_name::text order by ordinal_position) {columns} group by 1"
    assert dict(query(desk.url, names)) == listed
    assert not query(desk.url, f"select {columns} and data_type in ('real', 'double precision')")


def test_views_give_real_units_corrections_and_null_for_what_is_missing(desk):
    def settled():
        settle(desk.site, ACCOUNTS["deviation"], WEEK)
        return query(desk.url, "select gaps > 0, revision, issued from reports.settlements where span = 'week'")

    def blocks():
        figures = "frequency_hz, reports.mean_mw(schedule_mwh), actual_mwh, deviation_mwh, total_rs"
        where = "entity = 'BUYER' and date = '2025-07-28' and block <= 2"
        return query(desk.url, f"select {figures} from reports.entity_blocks where {where} order by start")

    load_week(desk, buyer_wh={(MONDAY, 1): "125.001", (MONDAY, 2): None})
    assert settled() == [(True, None, False)]
    # A thousandth of a Wh on the meter is 2 kWh, at Rs 4.
    assert blocks() == [(50, 1000, Decimal("250.002"), Decimal("0.002"), -8), (50, 1000, None, None, None)]
    for revision, (wh, reason) in enumerate(((126, None), (127, "misread"))):
        desk.load("readings", READINGS, f"B-MAIN,2025-07-28,2,{wh},0", reason=reason)
        assert settled() == [(False, 0 if revision else None, False)]
        issue(desk.site, ACCOUNTS["deviation"], WEEK)
    assert settled() == [(False, 1, True)]
    first = "select forward_wh, corrected from reports.readings where meter = 'B-MAIN' order by start limit 3"
    assert query(desk.url, first) == [(Decimal("125.001"), False), (127, True), (125, False)]
    lines = "select latest, sum(amount_rs) from reports.statement_lines where party = 'BUYER' group by 1 order by 1"
    assert query(desk.url, lines) == [(False, -8008), (True, -16_008)]
