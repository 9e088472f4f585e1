import asyncio
import errno
import json
import os

import pytest

from santulan.errors import Refusal
from santulan.ingest.intake import Intake
from santulan.service.daemon import Daemon
from santulan.store.database import DatabaseUnavailable
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from tests.service.rig import add_meters, message, parcel, publish, reading, reopened, source, start
from tests.support.daemon import Command, count, get, quick_settings, recorded, running, scrape, stored, until
from tests.support.database import query
from tests.support.needs import free_port, wait_until


def test_the_pool_recovers_from_a_restart_and_from_an_outage_longer_than_its_timeout(frail_desk, postgres):
    desk = frail_desk
    add_meters(desk, "A")
    desk.configure("timeout_seconds = 2")
    with reopened(desk) as site:
        intake = Intake(site)
        with site.database.connection(), site.database.connection(), site.database.connection():
            postgres.stop()
        postgres.start()
        assert intake.commit([parcel(desk, reading("A", 1))]).of("new") == 1
        postgres.stop(crash=True)
        with pytest.raises(DatabaseUnavailable):
            intake.commit([parcel(desk, reading("A", 2))])
        postgres.start()
        assert intake.commit([parcel(desk, reading("A", 1), reading("A", 2))]).of("new") == 1


async def test_data_waits_in_the_spool_over_a_restart_and_arrives_once_in_order(frail_desk, postgres, mosquitto):
    desk = frail_desk
    add_meters(desk, "A")
    desk.configure(quick_settings(mosquitto.url))
    with reopened(desk) as site:
        async with running(site) as daemon:
            await until(lambda: scrape(daemon.address).get("meters mqtt") == 1)
            postgres.stop()
            await until(lambda: get(daemon.address, "/readyz") == (503, "the database is not reachable\n"))
            await publish(mosquitto, "A", f"[{message(1, 5)}, {message(2, 6)}]")
            await until(lambda: scrape(daemon.address)["spool_bytes"])
            down = scrape(daemon.address)
            assert get(daemon.address, "/healthz")[0] == 200
        assert (down["database_up"], down["figures_up meters"], down["ingest_blocked"]) == (0, 0, 0)
        assert not [name for name in down if name.startswith(("meters", "completeness", "rejected_payloads"))]

        async with running(site, ready=False) as daemon:
            await until(lambda: scrape(daemon.address).get("mqtt_subscribed"))
            postgres.start()
            await publish(mosquitto, "A", message(1, 7))
            await until(lambda: scrape(daemon.address)["readings_total mqtt conflicting"] == 1)
            await until(lambda: scrape(daemon.address)["spool_bytes"] == 0)
            assert scrape(daemon.address)["readings_total mqtt repeated"] == 0  # The broker had been answered.
    assert [row[2] for row in stored(desk.url)] == [5000, 6000]


async def test_a_daemon_that_is_alone_keeps_polling_into_its_spool(frail_desk, postgres):
    desk, meters, clock = frail_desk, source("A"), Clock(start(11), 0)
    desk.configure(quick_settings())
    async with Gateway(meters, clock, {1: "A"}) as gateway:
        add_meters(desk, "A", driver="modbus", address=gateway.address, unit=1)
        with reopened(desk) as site:
            async with running(site) as daemon:
                await until(lambda: scrape(daemon.address)["readings_total modbus new"] == 10)
                postgres.stop()
                await until(lambda: not daemon.ready)
                clock.move_to(start(41))
                await until(lambda: scrape(daemon.address)["spool_bytes"])
                postgres.start()
                await until(lambda: count(desk.url, "readings") == 40)
    assert stored(desk.url) == recorded(meters, "A", desk.time)


@pytest.mark.parametrize("full", ["spool", "disk"])
async def test_with_no_room_nothing_is_acknowledged_and_an_alarm_is_raised(
    frail_desk, postgres, mosquitto, monkeypatch, full
):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    desk = frail_desk
    add_meters(desk, "A")
    desk.configure(quick_settings(mosquitto.url, "spool_megabytes = 0" if full == "spool" else ""))
    with reopened(desk) as site:
        async with running(site) as daemon:
            postgres.stop()
            if full == "disk":
                monkeypatch.setattr(os, "fsync", no_space)
            await publish(mosquitto, "A", message(1), message(2))
            await until(lambda: scrape(daemon.address)["ingest_blocked"] == 1)
        monkeypatch.undo()
        assert list((desk.home / "spool").iterdir()) == []
        postgres.start()
        async with running(site):
            await until(lambda: count(desk.url, "readings") == 2, "the broker to deliver them again")


async def test_it_is_ready_only_while_the_broker_holds_its_subscription(desk, mosquitto):
    desk.configure(quick_settings(mosquitto.url))
    mosquitto.stop()
    unsubscribed = (503, "the broker has not acknowledged the subscription\n")
    async with running(desk.site, ready=False) as daemon:
        await until(lambda: get(daemon.address, "/readyz") == unsubscribed)
        mosquitto.start()
        await until(lambda: get(daemon.address, "/readyz") == (200, "ok\n"))
        mosquitto.stop()
        await until(lambda: get(daemon.address, "/readyz") == unsubscribed)
        assert [get(daemon.address, path)[0] for path in ("/healthz", "/metrics?x=1", "/")] == [200, 200, 404]


async def test_it_is_unhealthy_while_its_event_loop_is_stalled(desk, monkeypatch):
    monkeypatch.setattr("santulan.service.daemon.STALLED_SECONDS", 1.5)
    desk.configure(quick_settings())
    async with running(desk.site) as daemon:
        # Waiting without `await` is what stalls the loop.
        wait_until(lambda: get(daemon.address, "/healthz") == (503, "the event loop has stalled\n"))
        await until(lambda: get(daemon.address, "/healthz") == (200, "ok\n"))


async def test_a_newer_database_and_a_taken_port_are_refused(desk):
    desk.configure(quick_settings())
    async with running(desk.site) as daemon:
        desk.configure(f'[daemon]\nlisten = "{daemon.address}"')
        with pytest.raises(Refusal, match="cannot listen on"):
            Daemon(desk.site)
    query(desk.url, "insert into migrations (version) values (9999)")
    assert "newer than this program" in (await asyncio.to_thread(desk.run, "run", code=1)).stderr


async def test_sigterm_exits_0_with_nothing_reachable_and_no_password_is_shown(tmp_path):
    env = {
        "SANTULAN_DATABASE_URL": f"postgresql://sldc:hunter%2Fdb@127.0.0.1:{free_port()}/santulan",
        "SANTULAN_MQTT_URL": f"mqtt://sldc:hunter-mqtt@127.0.0.1:{free_port()}",
    }
    with Command(tmp_path, "east", SANTULAN_LOG_FORMAT="json", **env) as command:
        await command.answers("/readyz", 503)
        await until(lambda: "MQTT broker" in command.log and "the database is not available" in command.log)
        shown = "".join(get(command.address, path)[1] for path in ("/metrics", "/readyz", "/healthz"))
        assert await command.terminate() == 0
    events = [json.loads(line) for line in command.log.splitlines()]
    assert any("the database is not available" in event["message"] for event in events)
    assert (events[-1]["message"], events[-1]["daemon"], events[-1]["level"]) == ("stopped", "east", "info")
    assert "hunter" not in command.log + shown


async def test_sigterm_exits_0_in_the_middle_of_a_job(desk):
    desk.configure(quick_settings())
    with desk.site.database.transaction() as connection:
        connection.execute("lock table settled")
        with Command(desk.home) as command:
            waiting = "pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"
            await until(lambda: count(desk.url, waiting), "the job to be stuck")
            await command.answers("/metrics")
            assert await command.terminate() == 0
    assert "Traceback" not in command.log
