"""Mosquitto with the shipped files. Only their paths and the listener's address are changed."""

import asyncio
import re
import subprocess

import aiomqtt
import pytest

from tests.deploy.rig import DEPLOY
from tests.service.rig import add_meters, message
from tests.support.broker import Mosquitto
from tests.support.daemon import count, quick_settings, running, until
from tests.support.database import query
from tests.support.needs import program

PASSWORD = "only-for-this-test"
GATEWAY = "gateway-north"
OWN, OTHER = "AMBER-NORTH-M", "BERYL-220-M"


@pytest.fixture(params=["mosquitto/listener.conf", "compose/mosquitto.conf"])
def broker(request, tmp_path):
    folder = tmp_path / "broker"
    broker = Mosquitto(folder)
    (folder / "conf.d").mkdir()
    (folder / "conf.d" / "santulan.conf").write_text((DEPLOY / "mosquitto" / "santulan.conf").read_text())
    acl = (DEPLOY / "mosquitto" / "santulan.acl").read_text()
    (folder / "santulan.acl").write_text(re.sub(r"^# (?=user |topic )", "", acl, flags=re.M))  # Its example gateway.

    text = re.sub("/etc/mosquitto|/mosquitto/data", str(folder), (DEPLOY / request.param).read_text())
    text = re.sub("^listener .*", f"listener {broker.port} 127.0.0.1", text, flags=re.M)
    if "include_dir" not in text:  # As Debian's own mosquitto.conf does.
        text += f"persistence_location {folder}/\ninclude_dir {folder}/conf.d\n"
    user = (folder / "mosquitto.conf").read_text().splitlines()[0]
    (folder / "mosquitto.conf").write_text(f"{user}\n{text}")

    passwords = folder / re.search("password_file .*/(.*)", text)[1]
    passwords.write_text("".join(f"{login}:{PASSWORD}\n" for login in ("santulan", GATEWAY, OTHER)))
    subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
    with broker:
        yield broker


def publish(broker, login, meter, payload):
    """Whatever the broker answered, in words."""
    command = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-V", "5", "-q", "1"]
    command += ["-u", login, "-P", PASSWORD] if login else []
    command += ["-t", f"santulan/meters/{meter}/blocks", "-m", payload]
    return subprocess.run(command, capture_output=True, text=True).stderr


def test_a_login_publishes_for_its_own_meters_alone(broker):
    assert publish(broker, GATEWAY, OWN, "{}") == publish(broker, OTHER, OTHER, "{}") == ""
    for login, meter in ((GATEWAY, OTHER), (OTHER, OWN), ("santulan", OWN)):
        assert "Publish 1 failed: Not authorized" in publish(broker, login, meter, "{}")
    for login in (None, "bench"):
        assert "Connection error: Not authorized" in publish(broker, login, OWN, "{}")


async def test_the_daemon_s_backlog_outlasts_a_restart_and_a_gateway_with_its_client_id(broker, desk):
    add_meters(desk, OWN, OTHER)
    desk.configure(quick_settings(broker.url, mqtt=f'username = "santulan"\npassword = "{PASSWORD}"'))
    async with running(desk.site):
        pass
    login = {"username": GATEWAY, "password": PASSWORD, "identifier": "santulan"}
    async with aiomqtt.Client("127.0.0.1", broker.port, **login) as gateway:
        await gateway.publish(f"santulan/meters/{OTHER}/blocks", message(1), qos=1)
        for block in range(-1100, 0):  # More than the 1,000 that Mosquitto would keep by default.
            await gateway.publish(f"santulan/meters/{OWN}/blocks", message(block), qos=1)
    await asyncio.to_thread(broker.restart)
    async with running(desk.site):
        await until(lambda: count(desk.url, "readings") >= 1100, seconds=60)
    assert query(desk.url, "select meter, count(*) from reports.readings group by 1") == [(OWN, 1100)]
