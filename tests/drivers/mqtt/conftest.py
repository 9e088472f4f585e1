import pytest

from tests.support.broker import Embedded, Mosquitto


@pytest.fixture(autouse=True)
def patient_driver(monkeypatch):
    """No deadline of a few seconds runs out on a busy machine. A test of one sets its own."""
    for name in ("driver.DRAIN_SECONDS", "connection.CONNECT_SECONDS", "connection.ANSWER_SECONDS"):
        monkeypatch.setattr(f"santulan_drivers.mqtt.{name}", 45)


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
