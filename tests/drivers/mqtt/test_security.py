import asyncio
import logging
import ssl
import subprocess
import traceback
from pathlib import Path

import pytest
import trustme

from santulan_drivers.mqtt.driver import InvalidSetup, MqttOptions
from tests.drivers.mqtt.rig import MemorySink, publish, running, until
from tests.support.broker import Mosquitto
from tests.support.needs import program

SECRET = "s3cr@t/Pw"
ENCODED = "s3cr%40t%2FPw"


def issue(folder, authority, name):
    """The files of an authority and of a certificate from it, as the driver's options name them."""
    files = {key: folder / f"{name}-{id(authority)}-{key}.pem" for key in ("ca_file", "cert_file", "key_file")}
    certificate = authority.issue_cert(name)
    authority.cert_pem.write_to_path(files["ca_file"])
    certificate.cert_chain_pems[0].write_to_path(files["cert_file"])
    certificate.private_key_pem.write_to_path(files["key_file"])
    return files


def secure_broker(folder, authority, name="127.0.0.1", **settings):
    ca, cert, key = issue(folder, authority, name).values()
    return Mosquitto(folder, cafile=ca, certfile=cert, keyfile=key, **settings)


async def problem_with(url, **options):
    async with running(MemorySink(), url, wait=False, **options) as driver:
        await until(lambda: driver.problem or driver.subscribed)
        assert not driver.subscribed
        return driver.problem


async def test_a_backlog_crosses_tls_with_a_client_certificate(tmp_path, protocol):
    authority = trustme.CA()
    files = issue(tmp_path, authority, "daemon.example")
    context = ssl.create_default_context(cafile=files["ca_file"])
    context.load_cert_chain(files["cert_file"], files["key_file"])
    with secure_broker(tmp_path, authority, require_certificate="true") as broker:
        async with running(sink := MemorySink(), broker.url, protocol=protocol, **files):
            await publish(broker, [*range(300), b" " * 200_000, 300], tls_context=context)
            await until(lambda: len(sink.numbers) >= 301)
    assert sink.numbers == list(range(301))


async def test_a_missing_or_foreign_client_certificate_is_turned_away(tmp_path):
    authority = trustme.CA()
    trusted = {"ca_file": issue(tmp_path, authority, "daemon.example")["ca_file"]}
    foreign = issue(tmp_path, trustme.CA(), "daemon.example")
    with secure_broker(tmp_path, authority, require_certificate="true") as broker:
        assert "certificate" in await problem_with(broker.url, **trusted)
        assert "certificate" in await problem_with(broker.url, **foreign | trusted)


@pytest.mark.parametrize(("name", "same_authority"), [("127.0.0.1", False), ("other.example", True)])
async def test_a_broker_that_cannot_prove_its_name_is_not_trusted(tmp_path, name, same_authority):
    authority = trustme.CA()
    ca_file = issue(tmp_path, authority if same_authority else trustme.CA(), "daemon.example")["ca_file"]
    with secure_broker(tmp_path, authority, name) as broker:
        assert "not trusted" in await problem_with(broker.url, ca_file=ca_file)


async def test_a_plain_url_for_a_tls_port_says_what_to_change(tmp_path):
    with secure_broker(tmp_path, trustme.CA()) as broker:
        assert "mqtts://" in await problem_with(broker.url.replace("mqtts", "mqtt"))


async def test_a_password_is_checked_and_never_shown(tmp_path, protocol, caplog):
    caplog.set_level(logging.DEBUG)
    command = [program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "sldc", SECRET]
    await asyncio.to_thread(subprocess.run, command, check=True)
    with Mosquitto(tmp_path, allow_anonymous="false", password_file=tmp_path / "users") as broker:
        in_url = broker.url.replace("//", f"//sldc:{ENCODED}@")
        for url, login in ((broker.url, {"username": "sldc", "password": SECRET}), (in_url, {})):
            async with running(MemorySink(), url, protocol=protocol, **login) as driver:
                assert driver.subscribed
        problem = await problem_with(in_url, protocol=protocol, password=SECRET + "x")
    assert "check the user, password" in problem
    assert "s3cr" not in caplog.text + problem + repr(MqttOptions(in_url, password=SECRET))


@pytest.mark.parametrize(
    ("url", "options", "cause"),
    [
        (f"mqtt://sldc:{SECRET}@127.0.0.1", {}, "percent-encoded"),
        ("mqtt://sldc:s3cr/x@127.0.0.1", {}, "percent-encoded"),
        (f"http://sldc:{ENCODED}@127.0.0.1", {}, "write mqtt://"),
        (f"mqtt://sldc:{ENCODED}@127.0.0.1:99999", {}, "write mqtt://"),
        (f"mqtt://sldc:{ENCODED}@[::1", {}, "write mqtt://"),
        ("mqtt://127.0.0.1", {"password": SECRET}, "set username"),
        ("mqtt://127.0.0.1", {"ca_file": Path(__file__)}, "start it with mqtts://"),
        ("mqtt://127.0.0.1", {"shared_group": "a/b"}, "shared_group"),
        ("mqtts://127.0.0.1", {"ca_file": Path("absent.pem")}, "absent.pem: No such file"),
        ("mqtts://127.0.0.1", {"cert_file": Path(__file__)}, "must be a PEM certificate"),
        ("mqtts://127.0.0.1", {"key_file": Path(__file__)}, "set cert_file"),
    ],
)
def test_options_that_cannot_work_are_refused_without_their_secrets(url, options, cause):
    with pytest.raises(InvalidSetup, match=cause) as refusal:
        MqttOptions(url, **options)
    assert "s3cr" not in "".join(traceback.format_exception(refusal.value))
