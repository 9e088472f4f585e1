"""Mosquitto with the shipped files. Only their paths and the listener's address are changed."""

import asyncio
import re
import signal
import subprocess

import aiomqtt
import pytest

from tests.deploy.rig import DEPLOY
from tests.service.rig import add_meters, message
from tests.support.broker import Mosquitto
from tests.support.daemon import count, quick_settings, running, until
from tests.support.database import query
from tests.support.needs import free_port, program, wait_until

PASSWORD = "only-for-this-test"
GATEWAY = "gateway-north"
OWN, OTHER = "AMBER-NORTH-M", "BERYL-220-M"
EVERY_METER = "santulan/meters/+/blocks"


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


def reload(broker):
    before = broker.log.count("Reloading config")
    broker.process.send_signal(signal.SIGHUP)
    wait_until(lambda: broker.log.count("Reloading config") > before, what="the reload")


def client(port, login):
    return aiomqtt.Client("127.0.0.1", port, username=login, password=PASSWORD, identifier=login, clean_session=False)


async def send(port, payload, topic=f"santulan/meters/{OWN}/blocks", login=GATEWAY):
    async with client(port, login) as gateway:
        await gateway.publish(topic, payload, qos=1)


async def subscribe(broker, login, topic):
    """Leave a lasting subscription behind, and return the QoS that was granted."""
    async with client(broker.port, login) as reader:
        return (await reader.subscribe(topic, qos=1))[0].value


async def first_message(broker, login, topic):
    """Come back for the backlog. If there is none, the first message is the one that OTHER then sends."""
    async with client(broker.port, login) as reader, asyncio.timeout(60):
        await reader.subscribe(topic, qos=1)
        await send(broker.port, "nothing waited", f"santulan/meters/{OTHER}/blocks", OTHER)
        return (await anext(reader.messages)).payload.decode()


def set_password(broker, password):
    (passwords,) = broker.folder.glob("*passwords")
    subprocess.run([program("mosquitto_passwd"), "-b", passwords, "santulan", password], check=True)


@pytest.mark.parametrize("upkeep", [Mosquitto.restart, lambda broker: set_password(broker, "another-password")])
async def test_a_reload_while_the_daemon_is_away_loses_nothing(broker, desk, upkeep):
    add_meters(desk, OWN)
    desk.configure(quick_settings(broker.url, mqtt=f'username = "santulan"\npassword = "{PASSWORD}"'))
    async with running(desk.site):
        pass
    upkeep(broker)
    reload(broker)
    await send(broker.port, message(1))
    set_password(broker, PASSWORD)
    reload(broker)
    async with running(desk.site):
        await send(broker.port, message(2))
        await until(lambda: (2,) in query(desk.url, "select block from reports.readings"), seconds=60)
    assert query(desk.url, "select block from reports.readings order by 1") == [(1,), (2,)]


async def test_a_vendor_s_topic_outlasts_a_reload_behind_a_mount_point(broker):
    port, (mount,) = free_port(), re.findall("# (mount_point .*)", (DEPLOY / "mosquitto/listener.conf").read_text())
    with (broker.folder / "mosquitto.conf").open("a") as settings, (broker.folder / "santulan.acl").open("a") as acl:
        settings.write(f"listener {port} 127.0.0.1\n{mount}\nuse_username_as_clientid true\n")
        acl.write(f"user {GATEWAY}\ntopic write santulan/vendor/ami/north/+/lp\n")
    await subscribe(broker, "santulan", "santulan/vendor/ami/+/+/lp")
    broker.restart()
    reload(broker)
    await send(port, "kept", "ami/north/V9/lp")
    assert await first_message(broker, "santulan", EVERY_METER) == "kept"


async def test_a_subscription_that_the_access_list_forbids_is_granted_and_gets_nothing(broker):
    with (broker.folder / "santulan.acl").open("a") as acl:
        acl.write(f"user {GATEWAY}\ntopic read santulan/meters/{OTHER}/blocks\n")
    reload(broker)
    assert [await subscribe(broker, login, EVERY_METER) for login in ("santulan", GATEWAY)] == [1, 1]
    await send(broker.port, "private")
    assert await first_message(broker, "santulan", EVERY_METER) == "private"
    assert await first_message(broker, GATEWAY, f"santulan/meters/{OTHER}/blocks") == "nothing waited"


async def test_a_shared_group_does_not_outlast_a_restart_which_is_why_the_manual_advises_a_standby(broker):
    await subscribe(broker, "santulan", f"$share/santulan/{EVERY_METER}")
    broker.restart()
    await send(broker.port, "lost")
    assert await first_message(broker, "santulan", f"$share/santulan/{EVERY_METER}") == "nothing waited"
