"""Ways in which MQTT collectors lose data in the field, each against Mosquitto."""

import asyncio
import re

import pytest

from santulan_drivers.mqtt import connection
from santulan_drivers.mqtt.driver import decode, load_profiles
from tests.drivers.mqtt.rig import TOPIC, MemorySink, block, publish, running, until
from tests.support.broker import Embedded, Mosquitto


def packet_ids(broker, what):
    """From the broker's own log: the ids of what it sent to the driver, or of what the driver acknowledged."""
    pattern = {
        "sent": r"Sending PUBLISH to santulan \(d\d, q1, r\d, m(\d+)",
        "acknowledged": r"Received PUBACK from santulan \(Mid: (\d+)",
    }
    return [int(found) for found in re.findall(pattern[what], broker.log)]


async def leave_a_session(broker, **options):
    async with running(MemorySink(), broker.url, **options):
        pass


async def test_nothing_is_acknowledged_before_it_is_saved(broker_with_log, protocol):
    broker, sink = broker_with_log, MemorySink(down=True)
    async with running(sink, broker.url, protocol=protocol) as driver:
        await publish(broker, range(15))
        await until(lambda: driver.held == 15 and sink.tries > 1)
    assert packet_ids(broker, "acknowledged") == []
    async with running(sink := MemorySink(), broker.url, protocol=protocol):
        await until(lambda: len(sink.numbers) == 15)
    assert sink.numbers == list(range(15))


async def test_acknowledgements_follow_the_order_of_arrival(broker_with_log, protocol):
    broker = broker_with_log
    async with running(MemorySink(), broker.url, protocol=protocol):
        await publish(broker, [*range(100), b"bad", *range(100, 199)])
        await until(lambda: len(packet_ids(broker, "acknowledged")) == 200)
    assert packet_ids(broker, "acknowledged") == packet_ids(broker, "sent")


async def test_an_old_connections_ids_do_not_acknowledge_new_messages(tmp_path, protocol):
    class SavesOnce(MemorySink):
        async def save(self, driver, batch):
            await super().save(driver, batch)
            self.down = True

    sink = SavesOnce()
    sink.gate.clear()
    with Mosquitto(tmp_path, persistence=None, log_type="all") as broker:
        async with running(sink, broker.url, protocol=protocol) as driver:
            await publish(broker, [1])
            await until(lambda: sink.tries)
            broker.restart(kill=True)
            await until(lambda: driver.lost_sessions and driver.subscribed)
            await publish(broker, [2])
            await until(lambda: driver.held == 2)
            assert packet_ids(broker, "sent") == [1, 1]
            sink.gate.set()
            await until(lambda: sink.tries > 2)
        assert (sink.numbers, packet_ids(broker, "acknowledged")) == ([1], [])
        async with running(sink := MemorySink(), broker.url, protocol=protocol):
            await until(lambda: sink.numbers == [2])


async def test_what_was_drained_on_stopping_is_acknowledged(broker_with_log):
    broker, sink = broker_with_log, MemorySink()
    sink.gate.clear()
    async with running(sink, broker.url) as driver:
        await publish(broker, range(50))
        await until(lambda: driver.held == 50)
        asyncio.get_running_loop().call_later(0.05, sink.gate.set)
    await until(lambda: len(packet_ids(broker, "acknowledged")) == 50)


@pytest.mark.parametrize("limit", ["RECEIVE_MAXIMUM", "MAX_HELD_MESSAGES", "MAX_HELD_BYTES"])
async def test_the_queue_is_bounded_and_discards_nothing(mosquitto, monkeypatch, limit):
    monkeypatch.setattr(connection, limit, 30 * len(block(100)) if limit == "MAX_HELD_BYTES" else 30)
    sink = MemorySink(down=True)
    async with running(sink, mosquitto.url) as driver:
        await publish(mosquitto, range(100, 400))
        tries = sink.tries
        await until(lambda: driver.held >= 30 and sink.tries > tries + 1)
        assert driver.held == 30
        sink.down = False
        await until(lambda: len(sink.numbers) >= 300)
    assert sink.numbers == list(range(100, 400))


async def test_a_broker_with_no_window_is_not_read_while_the_queue_is_full(monkeypatch):
    monkeypatch.setattr(connection, "MAX_HELD_MESSAGES", 30)
    sink = MemorySink(down=True)
    with Embedded() as broker:
        async with running(sink, broker.url) as driver:
            await publish(broker, range(200))
            await until(lambda: driver.held >= 30 and sink.tries > 1)
            assert driver.held == 30
            sink.down = False
            await until(lambda: len(sink.numbers) >= 200)
    assert sink.numbers == list(range(200))


async def test_a_window_of_20_does_not_stall_a_batch(mosquitto):
    sink = MemorySink(down=True)
    async with running(sink, mosquitto.url, protocol="3.1.1") as driver:
        await publish(mosquitto, range(210))
        await until(lambda: driver.held >= 20 and sink.tries)
        assert driver.held == 20
        sink.down = False
        await until(lambda: len(sink.numbers) == 210)


@pytest.mark.parametrize("resumed", [False, True])
async def test_mqtt_5_raises_the_window(mosquitto, resumed):
    if resumed:
        await leave_a_session(mosquitto)
        mosquitto.restart()
    async with running(MemorySink(down=True), mosquitto.url) as driver:
        await publish(mosquitto, range(500))
        await until(lambda: driver.held == 500)


async def test_the_brokers_setting_raises_the_window_for_mqtt_3(tmp_path):
    with Mosquitto(tmp_path, max_inflight_messages=10_000) as broker:
        async with running(MemorySink(down=True), broker.url, protocol="3.1.1") as driver:
            await publish(broker, range(500))
            await until(lambda: driver.held == 500)


async def test_bad_payloads_are_kept_with_a_reason_and_do_not_block(broker):
    bad = [b"{", b"\xff", b"[" * 100_000, b" " * 2_000_000] * 6
    async with running(sink := MemorySink(), broker.url, protocol="3.1.1"):
        await publish(broker, [*bad, 1])
        await until(lambda: sink.numbers == [1])
    assert [each.payload for each in sink.rejected] == [b"{", b"\xff", b"[" * 100_000, b" " * 4096] * 6
    for each, cause in zip(sink.rejected, ["not JSON", "not UTF-8", "too deeply", "over the limit"] * 6, strict=True):
        assert (each.meter, each.origin, cause in each.reason) == ("M1", TOPIC, True)


async def test_a_kept_payload_decodes_once_its_profile_is_mended(broker, tmp_path):
    async with running(sink := MemorySink(), broker.url):
        await publish(broker, [block(3).replace("+05:30", "")])
        await until(lambda: sink.rejected)
    (tmp_path / "santulan.toml").write_text('topic = "santulan/meters/{meter}/blocks"\ntime.utc_offset = "+05:30"')
    kept = sink.rejected[0]
    (reading,) = decode(kept.origin, kept.payload, load_profiles(tmp_path)).readings
    assert reading.start.isoformat() == "2025-07-28T00:45:00+05:30"


async def test_the_session_outlives_the_daemon_and_the_broker(mosquitto, protocol):
    await leave_a_session(mosquitto, protocol=protocol)
    await publish(mosquitto, range(5))
    mosquitto.restart()
    async with running(sink := MemorySink(), mosquitto.url, protocol=protocol) as driver:
        await until(lambda: len(sink.numbers) == 5)
        mosquitto.restart()
        await publish(mosquitto, [5])
        await until(lambda: 5 in sink.numbers)
    assert (sorted(set(sink.numbers)), driver.lost_sessions) == (list(range(6)), 0)


async def test_a_lost_session_is_reported_and_subscribed_again(tmp_path, protocol, caplog):
    with Mosquitto(tmp_path, persistence=None) as broker:
        async with running(sink := MemorySink(), broker.url, protocol=protocol) as driver:
            caplog.clear()
            broker.restart()
            await until(lambda: driver.lost_sessions == 1 and driver.subscribed)
            await publish(broker, [9])
            await until(lambda: sink.numbers == [9])
    assert "had no session for santulan" in caplog.text


@pytest.mark.parametrize(("queue", "kept"), [(None, 1000), (1_000_000, 1500)])
async def test_only_a_sized_broker_keeps_a_long_backlog(tmp_path, queue, kept):
    with Mosquitto(tmp_path, max_queued_messages=queue) as broker:
        await leave_a_session(broker)
        await publish(broker, range(1500))
        broker.restart()
        async with running(sink := MemorySink(), broker.url) as driver:
            await until(lambda: len(sink.numbers) >= kept and not driver.held)
            await publish(broker, [9999])
            await until(lambda: 9999 in sink.numbers)
    assert sink.numbers == [*range(kept), 9999]


async def test_a_retained_message_is_marked_and_a_live_one_is_not(broker, protocol):
    await publish(broker, [1], retain=True)
    sink = MemorySink(down=True)
    async with running(sink, broker.url, protocol=protocol) as driver:
        await until(lambda: driver.held == 1)
        await publish(broker, [2], retain=True)
        await until(lambda: driver.held == 2)
        sink.down = False
        await until(lambda: len(sink.numbers) == 2)
    assert (sink.numbers, [batch.retained for batch in sink.batches]) == ([1, 2], [True, False])
