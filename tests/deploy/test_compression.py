"""Debian's TimescaleDB cannot compress, so these test the decision and the refusal, and not compression itself."""

import psycopg
import pytest

from santulan.errors import Refusal
from santulan.store import compression
from santulan.workflows.setup import set_up
from tests.service.rig import add_meters
from tests.support.database import empty_database, query, timescale_server
from tests.support.desk import open_desk
from tests.support.small_site import READINGS


@pytest.fixture
def apache_desk(tmp_path):
    with empty_database(timescale_server()) as url, open_desk(tmp_path, url) as desk:
        if query(url, "show timescaledb.license") != [("apache",)]:
            pytest.skip("needs TimescaleDB's Apache edition")
        yield desk


@pytest.mark.parametrize(
    ("version", "licence", "cause"),
    [
        (None, None, "no TimescaleDB"),
        ("2.19.3", "apache", "apache edition"),
        ("2.19.0", "timescale", "can lose late rows"),
        ("2.9.3", "timescale", "can lose late rows"),
        ("2.19.1", "timescale", None),
        ("2.100.0", "timescale", None),
        ("3.0.0-dev", "timescale", None),
    ],
)
def test_compression_needs_the_licence_and_a_version_that_keeps_late_rows(version, licence, cause):
    found = compression.obstacle(version, licence)
    assert cause in found if cause else found is None


def test_the_revision_window_cannot_be_shorter_than_two_months(tmp_path):
    (tmp_path / "santulan.toml").write_text("[database]\nrevision_window_days = 7")
    with pytest.raises(Refusal, match=r"revision_window_days: .* 62"):
        list(set_up(tmp_path))


def test_init_sets_no_policy_on_the_apache_edition_and_a_late_row_is_kept(apache_desk):
    add_meters(apache_desk, "M")
    apache_desk.load("readings", READINGS, "M,2020-01-01,1,1,0")
    assert "not compressed: TimescaleDB's apache edition" in list(set_up(apache_desk.home))[-1]
    assert query(apache_desk.url, compression.POLICY) == []
    assert query(apache_desk.url, compression.ENABLED) == [(False,)]
    apache_desk.load("readings", READINGS, "M,2020-01-01,2,5,0")
    assert query(apache_desk.url, "select sum(forward_wh) from reports.readings") == [(6,)]


def test_only_the_licence_stops_the_statements_that_turn_compression_on(apache_desk):
    for statement in ((compression.ENABLE,), (compression.ADD_POLICY, 400), (compression.REMOVE_POLICY,)):
        with pytest.raises(psycopg.errors.FeatureNotSupported, match='"apache" license'):
            query(apache_desk.url, *statement)
