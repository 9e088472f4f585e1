import asyncio
import logging

import aiomqtt
import pytest
from amqtt.broker import Broker
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from santulan_drivers.mqtt.driver import MqttDriver, MqttOptions, load_profiles
from santulan_drivers.readings import Reading
from tests.drivers.mqtt.rig import MIDNIGHT, TOPIC, MemorySink, block, publish, running, until
from tests.support.broker import Embedded, Mosquitto
from tests.support.needs import free_port


async def test_blocks_arrive_in_order_singly_and_in_arrays(broker, protocol):
    sink = MemorySink()
    async with running(sink, broker.url, protocol=protocol):
        await publish(broker, [*range(50), f"[{block(50)},{block(51)}]"])
        await until(lambda: len(sink.numbers) == 52)
    assert sink.numbers == list(range(52))
    assert sink.batches[0].readings[0] == Reading("M1", MIDNIGHT, 0, 0)


async def test_qos_0_is_stored_and_not_acknowledged(broker):
    sink = MemorySink()
    async with running(sink, broker.url) as driver:
        await publish(broker, [1], qos=0)
        await until(lambda: sink.numbers)
        await publish(broker, [2])
        await until(lambda: len(sink.numbers) == 2)
        assert (sink.numbers, driver.problem) == ([1, 2], None)


async def test_a_vendors_topic_is_subscribed_too(broker, tmp_path):
    (tmp_path / "vendor.toml").write_text('topic = "site/+/{meter}"')
    sink = MemorySink()
    async with running(sink, broker.url, profiles=load_profiles(tmp_path)):
        await publish(broker, [7], topic="site/north/V9")
        await until(lambda: sink.numbers)
    assert sink.batches[0].readings[0].meter == "V9"


async def test_mqtt_5_falls_back_and_says_so(caplog):
    with Embedded() as broker, caplog.at_level(logging.INFO):
        async with running(MemorySink(), broker.url, protocol="5") as driver:
            assert driver.subscribed
    assert "did not take MQTT 5: using 3.1.1" in caplog.text


async def test_a_sink_that_is_down_gets_the_batch_again(broker):
    sink = MemorySink(down=True)
    async with running(sink, broker.url):
        await publish(broker, range(10))
        await until(lambda: sink.tries >= 2)
        sink.down = False
        await until(lambda: len(sink.numbers) >= 10)
    assert sink.numbers == list(range(10))


async def test_cancellation_drains_what_is_held(broker):
    sink = MemorySink()
    sink.gate.clear()
    async with running(sink, broker.url) as driver:
        await publish(broker, [0])
        await until(lambda: sink.tries)
        await publish(broker, range(1, 10))
        await until(lambda: driver.held == 10)
        asyncio.get_running_loop().call_later(0.05, sink.gate.set)
    assert (sink.numbers, driver.subscribed) == (list(range(10)), False)


async def test_cancellation_does_not_wait_for_a_sink_that_hangs(broker, monkeypatch):
    monkeypatch.setattr("santulan_drivers.mqtt.driver.DRAIN_SECONDS", 0.05)
    sink = MemorySink()
    sink.gate.clear()
    async with running(sink, broker.url) as driver:
        await publish(broker, [0])
        await until(lambda: sink.tries)
    assert (sink.numbers, driver.held) == ([], 1)


async def test_a_sinks_own_error_ends_the_run_with_nothing_acknowledged(mosquitto):
    class Broken(MemorySink):
        async def save(self, driver, batch):
            raise ZeroDivisionError

    driver = MqttDriver(Broken(), MqttOptions(mosquitto.url), load_profiles())
    task = asyncio.create_task(driver.run())
    await until(lambda: driver.subscribed)
    await publish(mosquitto, [4])
    with pytest.raises(ZeroDivisionError):
        await task
    async with running(sink := MemorySink(), mosquitto.url):
        await until(lambda: sink.numbers == [4])


async def test_a_broker_that_starts_late_is_found(tmp_path):
    broker = Mosquitto(tmp_path)
    async with running(MemorySink(), broker.url, wait=False) as driver:
        await until(lambda: driver.problem)
        assert f"127.0.0.1:{broker.port}" in driver.problem
        with broker:
            await until(lambda: driver.subscribed)
            assert driver.problem is None


async def test_a_shared_group_splits_the_stream(mosquitto, protocol):
    one, two = MemorySink(), MemorySink()
    shared = {"shared_group": "sldc", "protocol": protocol}
    async with (
        running(one, mosquitto.url, client_id="a", **shared),
        running(two, mosquitto.url, client_id="b", **shared),
    ):
        await publish(mosquitto, range(100))
        await until(lambda: len(one.numbers + two.numbers) >= 100)
    assert sorted(one.numbers + two.numbers) == list(range(100))
    assert one.numbers and two.numbers


async def test_mqtt_5_falls_back_when_the_broker_stays_silent(monkeypatch, caplog):
    monkeypatch.setattr("santulan_drivers.mqtt.connection.ANSWER_SECONDS", 0.5)
    address = f"127.0.0.1:{free_port()}"
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    bare_amqtt = Broker({"listeners": {"default": {"type": "tcp", "bind": address}}, "plugins": plugins})
    await bare_amqtt.start()
    try:
        async with running(MemorySink(), f"mqtt://{address}"):
            assert "using 3.1.1" in caplog.text
    finally:
        await bare_amqtt.shutdown()


async def test_an_outage_that_outlasts_the_keepalive_loses_nothing(mosquitto, monkeypatch):
    monkeypatch.setattr("santulan_drivers.mqtt.connection.KEEPALIVE_SECONDS", 1)
    monkeypatch.setattr("santulan_drivers.mqtt.connection.MAX_HELD_MESSAGES", 30)
    async with running(sink := MemorySink(down=True), mosquitto.url) as driver:
        await publish(mosquitto, range(100))
        await until(lambda: not driver.subscribed)
        sink.down = False
        await until(lambda: set(sink.numbers) == set(range(100)) and driver.subscribed)


async def test_messages_with_properties_and_those_longer_than_one_read_arrive_whole(mosquitto):
    described = Properties(PacketTypes.PUBLISH)
    described.ContentType = "application/json"
    sink = MemorySink()
    async with (
        running(sink, mosquitto.url),
        aiomqtt.Client("127.0.0.1", mosquitto.port, timeout=60, protocol=aiomqtt.ProtocolVersion.V5) as publisher,
    ):
        for number in range(8):
            padded = " " * 100_000 * (number // 4) + block(number)
            await publisher.publish(TOPIC, padded, 1, properties=described if number % 2 else None)
        await until(lambda: len(sink.numbers) + len(sink.rejected) == 8)
    assert sink.numbers == list(range(8))


async def test_a_driver_that_says_it_is_subscribed_has_no_problem_at_any_step_of_the_loop(mosquitto):
    async with running(MemorySink(), mosquitto.url, wait=False) as driver, asyncio.timeout(60):
        driver.problem = "an earlier one"
        while not driver.subscribed:  # noqa: ASYNC110
            await asyncio.sleep(0)
        assert driver.problem is None
