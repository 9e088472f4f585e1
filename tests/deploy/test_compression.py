"""Debian's TimescaleDB cannot compress, so these test the decision and the refusal, and not compression itself."""

import re

import psycopg
import pytest

from santulan.errors import Refusal
from santulan.store import compression, schema
from santulan.workflows.setup import set_up
from tests.deploy.rig import DEPLOY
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


@pytest.mark.parametrize(("version", "fit"), [("2.19.3", False), ("2.20.2", False), ("2.20.3", True), ("2.29.2", True)])
def test_compression_needs_a_version_whose_dumps_can_be_restored(version, fit):
    found = compression.restore_obstacle(version)
    assert found is None if fit else "upgrade it to 2.20.3" in found


def test_compose_pins_a_version_that_can_restore_what_it_compresses():
    (version,) = re.findall(r"timescale/timescaledb:([\d.]+)", (DEPLOY / "compose.yaml").read_text())
    assert compression.restore_obstacle(version) is None


def test_a_policy_that_came_in_a_dump_with_another_owner_is_noticed(apache_desk):
    """The Apache edition makes no policy, so the job is written to the catalogue as pg_restore would write it."""
    job = """
        insert into _timescaledb_config.bgw_job (application_name, schedule_interval, max_runtime, max_retries,
            retry_period, proc_schema, proc_name, owner, scheduled, hypertable_id)
        select 'Compression', '1 day', '0', -1, '1 hour', '_timescaledb_functions', 'policy_compression',
            'pg_monitor', false, id from _timescaledb_catalog.hypertable
    """
    query(apache_desk.url, job)
    assert query(apache_desk.url, compression.HAS_WRONG_OWNER) == [(True,)]
    query(apache_desk.url, "update _timescaledb_config.bgw_job set owner = current_user::text::regrole")
    assert query(apache_desk.url, compression.HAS_WRONG_OWNER) == [(False,)]
    assert query(apache_desk.url, compression.COMPRESSED_DAYS) == [(0,)]


def test_no_migration_does_what_fails_on_compressed_readings():
    later = " ".join(re.sub("--.*", "", text) for version, text in schema.migrations().items() if version > 9)
    changes = re.findall(r"(?is)alter\s+table\s+(?:only\s+)?(?:public\.)?readings\b[^;]*", later)
    assert [change for change in changes if re.search(r"(?i)\b(type|check|constraint)\b", change)] == []


def test_not_even_the_owner_can_change_a_reading(each_desk):
    add_meters(each_desk, "M")
    each_desk.load("readings", READINGS, "M,2020-01-01,1,1,0")
    for statement in ("update readings set forward_milliwh = 0", "delete from readings", "truncate readings"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege, match="readings is append-only"):
            each_desk.query(statement)
