import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import Mosquitto
from tests.support.database import TIMESCALE_URL, embedded_server, empty_database, timescale_server
from tests.support.postgres import own_postgres

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A developer's own settings must never point a test at a real site.
for _name in list(os.environ):
    if _name.startswith("SANTULAN_") and not _name.startswith(("SANTULAN_TEST_", "SANTULAN_REAL_DATA")):
        del os.environ[_name]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    allowed = os.environ.get("SANTULAN_TEST_ALLOW_SKIP")
    if (
        report.skipped
        and os.environ.get("SANTULAN_TEST_NO_SKIPS")
        and not (allowed and allowed in str(report.longrepr))
    ):
        report.outcome, report.longrepr = "failed", f"a skip is a failure here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def embedded_url():
    with embedded_server() as url:
        yield url


@pytest.fixture(scope="session")
def server_url(request):
    """TimescaleDB if there is one, else the embedded server."""
    return TIMESCALE_URL or request.getfixturevalue("embedded_url")


@pytest.fixture
def database_url(server_url):
    """An empty database."""
    with empty_database(server_url) as url:
        yield url


@pytest.fixture
def desk(tmp_path, database_url):
    from tests.support.desk import open_desk

    with open_desk(tmp_path, database_url) as opened:
        yield opened


@pytest.fixture(params=["embedded", "timescale"])
def each_desk(request, tmp_path):
    """A desk on each kind of server in turn."""
    from tests.support.desk import open_desk

    server = request.getfixturevalue("embedded_url") if request.param == "embedded" else timescale_server()
    with empty_database(server) as url, open_desk(tmp_path, url) as opened:
        yield opened


@pytest.fixture(scope="session")
def held_demo(tmp_path_factory, server_url):
    """Mark its tests with xdist_group("demo"), so that it runs once."""
    from tests.support.demo import hold_demo

    with empty_database(server_url) as url, hold_demo(tmp_path_factory.mktemp("demo"), url) as demo:
        yield demo


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


@pytest.fixture(scope="session")
def postgres():
    with own_postgres() as server:
        yield server


@pytest.fixture
def frail_desk(tmp_path, postgres):
    """A desk whose server, `postgres`, the test may stop."""
    from tests.support.desk import open_desk

    with empty_database(postgres.url) as url, open_desk(tmp_path, url) as desk:
        try:
            yield desk
        finally:
            postgres.start()
