import pytest

from tests.support.broker import Embedded, Mosquitto


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request, tmp_path):
    with Embedded() if request.param == "embedded" else Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(params=["5", "3.1.1"])
def protocol(request):
    return request.param


@pytest.fixture
def broker_with_log(tmp_path):
    with Mosquitto(tmp_path, log_type="all") as broker:
        yield broker
