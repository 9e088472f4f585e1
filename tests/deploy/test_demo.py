"""Prometheus, the alerts and every panel against the demo, and a restore of its whole month."""

import math
import re
from datetime import UTC, datetime, timedelta

import psycopg
import pytest

from santulan.blocks import IST
from tests.deploy.rig import Server, dashboards, follow, manual, unused_name
from tests.support.daemon import get
from tests.support.database import query
from tests.support.needs import santulan, wait_until
from tests.support.prometheus import SHIPPED, promtool, scraping

pytestmark = pytest.mark.xdist_group("demo")

NOW = datetime(2025, 10, 1, 10, tzinfo=IST)
_UNITS = {"h": timedelta(hours=1), "d": timedelta(days=1), "y": timedelta(days=365)}


def panels(language):
    return [
        pytest.param(board, panel, target, id=f"{board['uid']}: {panel['title']}")
        for board in dashboards()
        for panel in board["panels"]
        for target in panel["targets"]
        if language in target
    ]


@pytest.fixture(scope="module")
def prometheus(held_demo, tmp_path_factory):
    with scraping(tmp_path_factory.mktemp("prometheus"), held_demo.address) as started:
        yield started


@pytest.fixture(scope="module")
def restored(held_demo, prometheus, server_url, tmp_path_factory):
    """The demo, backed up as it runs and restored under the three roles, while Prometheus gathers its samples."""
    folder = tmp_path_factory.mktemp("restored")
    home, backup = folder / "site", folder / "backup"
    source = Server(held_demo.url)
    follow("backup", "The folder", "A server", home=held_demo.home, server=source, BACKUP=backup, PGUSER="postgres")
    with unused_name(server_url) as server:
        said = follow("backup", "Unpack the folder", "Into a server", home=home, server=server, BACKUP=backup)
        yield server, home, said


@pytest.fixture(scope="module")
def scraped(prometheus):
    """A rate needs two samples."""
    wait_until(lambda: prometheus.query("count_over_time(santulan_ready[5m]) >= 2"), 120, "two scrapes")
    return prometheus


def expand(text, board, chosen):
    """Grafana's macros and variables, over the dashboard's own range."""
    number, unit = re.fullmatch(r"now-(\d+)(\w)", board["time"]["from"]).groups()
    since, until = (f"'{at.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}'" for at in (NOW - int(number) * _UNITS[unit], NOW))
    text = re.sub(r"\$__timeFilter\((\w+)\)", rf"\1 BETWEEN {since} AND {until}", text)
    text = text.replace("$__timeFrom()", since).replace("$__timeTo()", until)
    return re.sub(r"\$\{(\w+):sqlstring\}", lambda found: f"'{chosen[found[1]]}'", text)


def test_the_restored_demo_has_the_same_statements_to_the_paisa(held_demo, restored):
    server, home, said = restored
    numbers = {str(path.relative_to(home / "statements")) for path in home.glob("statements/*/*/R*")}
    assert len(numbers) >= 10 and all(number in said for number in numbers)
    for view in ("statement_lines", "ledger", "readings"):
        whole = f"select count(*), md5(string_agg(v::text, '' order by v::text)) from reports.{view} v"
        assert query(server.url(), whole) == query(held_demo.url, whole)
    for report in (("weekly", "--week", "2025-09-22"), ("transmission", "--month", "2025-09")):
        before, after = (
            santulan("--home", site, "report", *report, "--issued", env={"SANTULAN_DATABASE_URL": url}).stdout
            for site, url in ((held_demo.home, held_demo.url), (home, server.url("daemon")))
        )
        assert "AMBER" in before and after == before


@pytest.mark.parametrize(("board", "panel", "target"), panels("rawSql"))
def test_each_panel_s_sql_gives_the_reader_data(restored, board, panel, target):
    with psycopg.connect(restored[0].url("reader"), autocommit=True) as reader:
        chosen = {}
        for variable in board["templating"].get("list", []):  # Grafana starts with the first.
            (chosen[variable["name"]],) = reader.execute(expand(variable["query"], board, {})).fetchone()
        cursor = reader.execute(expand(target["rawSql"], board, chosen))
        rows, types = cursor.fetchall(), [column.type_display for column in cursor.description]
    assert rows
    assert not {"date", "timestamp"} & set(types), "Grafana would read it as UTC"
    if panel["type"] != "table":
        assert all(any(cell is not None for cell in column) for column in zip(*rows, strict=True))
    if panel["type"] == "timeseries":
        times = [row[0] for row in rows]
        assert (target["format"], types[0], times) == ("time_series", "timestamptz", sorted(set(times)))


def test_the_manual_s_query_gives_a_week(restored):
    example = re.search(r"```sql\n(.*?)```", manual("monitoring"), re.DOTALL)[1]
    assert [day.day for day, _ in query(restored[0].url("reader"), example)] == [1, 2, 3, 4, 5, 6, 7]


def test_prometheus_scrapes_the_daemon_and_promtool_finds_no_fault(held_demo, scraped):
    assert scraped.query("up") == [({"__name__": "up", "job": "santulan", "instance": held_demo.address}, 1)]
    assert not scraped.query('{exported_job!=""} or {exported_instance!=""}')
    promtool("check", "metrics", stdin=get(held_demo.address, "/metrics")[1])


@pytest.mark.parametrize(("board", "panel", "target"), panels("expr"))
def test_each_panel_s_promql_gives_data(scraped, board, panel, target):
    def has_data():
        return any(not math.isnan(value) for _, value in scraped.query(target["expr"]))

    wait_until(has_data, 45, target["expr"])


def test_alerts_use_only_metrics_and_labels_that_the_daemon_has(scraped):
    rules = [rule for group in scraped.api("rules")["groups"] for rule in group["rules"]]
    assert len(rules) == (SHIPPED / "alerts.yml").read_text().count("- alert:")
    for rule in rules:
        assert rule["health"] != "err"
        selectors = re.findall(r"(?:santulan_\w+|\bup\b)(?:\{.*?\})?", rule["query"])
        found = [scraped.query(selector) for selector in selectors]
        assert found and all(found), rule["query"]
        labels = {name for series in found for each, _ in series for name in each}
        used = re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])
        assert {*used, *re.findall(r"(?:by|on) ?\((\w+)\)", rule["query"])} <= labels, rule["name"]


def test_the_entities_that_are_near_a_sign_change_violation_raise_the_alert(held_demo, scraped):
    near = "select entity from reports.entity_days where date = %s and blocks_to_violation in (0, 1)"
    expected = {entity for (entity,) in query(held_demo.url, near, NOW.date())}
    firing = 'ALERTS{alertname="SantulanSignChangeDue", alertstate="firing"}'
    assert {labels["entity"] for labels, _ in wait_until(lambda: scraped.query(firing), what="the alert")} == expected
