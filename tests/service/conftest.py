import pytest

from tests.support.broker import Mosquitto
from tests.support.database import empty_database
from tests.support.desk import open_desk
from tests.support.postgres import own_postgres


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
    with empty_database(postgres.url) as url, open_desk(tmp_path, url) as desk:
        try:
            yield desk
        finally:
            postgres.start()
