import os
import signal
from dataclasses import replace
from datetime import date

from santulan.blocks import DAY
from santulan.service import ownership as watch
from santulan.store.database import Database
from santulan_simulators.bench import Bench
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from santulan_simulators.sheets import write_bare_site
from santulan_simulators.state import State, write_site
from tests.service.rig import add_meters, message, publish, source, start
from tests.support.daemon import Command, count, load_files, quick_settings, recorded, running, scrape, stored, until
from tests.support.database import query


def holds(daemon):
    found = scrape(daemon.address)
    return found.get("modbus_gateways owned"), found.get("mqtt_subscribed")


async def test_each_collector_polls_only_its_own_gateways(desk):
    meters, clock = source("A", "B", "C"), Clock(desk.time, 0)
    async with (
        Gateway(meters, clock, {1: "A"}) as a,
        Gateway(meters, clock, {1: "B"}) as b,
        Gateway(meters, clock, {1: "C"}) as c,
    ):
        for meter, gateway, collector in (("A", a, "east"), ("B", b, ""), ("C", c, "west")):
            add_meters(desk, meter, driver="modbus", address=gateway.address, unit=1, collector=collector)
        desk.configure(quick_settings(daemon='collector = "east"'))
        async with running(desk.site):
            await until(lambda: count(desk.url, "readings") == 40)
            assert [gateway.traffic.connections for gateway in (a, b, c)] == [1, 0, 0]
            desk.configure(quick_settings())
            async with running(desk.site):
                await until(lambda: count(desk.url, "readings") == 80)
    assert [gateway.traffic.connections for gateway in (a, b, c)] == [1, 1, 0]


async def test_a_shared_subscription_splits_the_messages(desk, mosquitto):
    add_meters(desk, "A")
    desk.configure(quick_settings(mosquitto.url, 'name = "one"', 'shared_group = "sldc"'))
    async with running(desk.site) as one:
        desk.configure(quick_settings(mosquitto.url, 'name = "two"', 'shared_group = "sldc"'))
        async with running(desk.site) as two:
            await publish(mosquitto, "A", *map(message, range(1, 41)))
            shares = lambda: [scrape(daemon.address)["readings_total mqtt new"] for daemon in (one, two)]  # noqa: E731
            await until(lambda: sum(shares()) == 40)
            assert all(shares())


async def test_an_owner_that_loses_the_database_lets_go_and_the_standby_takes_over(frail_desk, mosquitto):
    desk, meters, clock = frail_desk, source("A", "B"), Clock(start(11), 0)
    query(desk.url, "create role frail superuser login")
    desk.configure(quick_settings(mosquitto.url))
    cut = replace(desk.site, database=Database(desk.url.replace("postgres@", "frail@"), 2))
    async with Bench(meters, clock, "AB", mqtt_url=mosquitto.url, publishing=False) as bench, running(cut) as owner:
        load_files(desk.site, write_bare_site(desk.home, bench.connections))
        await until(lambda: holds(owner) == (1, 1))
        async with running(desk.site) as standby:
            bench.publishing = True
            await until(lambda: count(desk.url, "readings") == 20)
            await until(lambda: scrape(owner.address)["has_peer"] == 1)
            assert holds(standby) == (0, 0)

            query(desk.url, "alter role frail nologin")
            query(desk.url, "select pg_terminate_backend(pid) from pg_stat_activity where usename = 'frail'")
            await until(lambda: (holds(owner), holds(standby)) == ((0, 0), (1, 1)))
            clock.move_to(start(41))
            await until(lambda: count(desk.url, "readings") == 80)
            assert scrape(owner.address)["spool_bytes"] == 0

            query(desk.url, "alter role frail login")
            await until(lambda: owner.ready)
            assert (holds(owner), holds(standby)) == ((0, 0), (1, 1))
    cut.database.close()
    assert stored(desk.url) == recorded(meters, "AB", desk.time)


async def test_an_owner_whose_connection_falls_silent_lets_go_before_its_locks_are_freed(frail_desk, monkeypatch):
    monkeypatch.setattr(watch, "PATIENCE_SECONDS", 3)
    desk, clock = frail_desk, Clock(start(11), 0)
    desk.configure(quick_settings())
    async with Gateway(source("A"), clock, {1: "A"}) as gateway, running(desk.site) as owner:
        add_meters(desk, "A", driver="modbus", address=gateway.address, unit=1)
        await until(lambda: count(desk.url, "readings") == 10)
        ((backend,),) = query(
            desk.url, "select distinct pid from pg_locks where locktype = 'advisory' and mode = 'ShareLock'"
        )
        async with running(desk.site) as standby:
            await until(lambda: scrape(owner.address)["has_peer"])
            os.kill(backend, signal.SIGSTOP)
            try:
                await until(lambda: holds(owner)[0] == 0)
                assert holds(standby)[0] == 0
            finally:
                os.kill(backend, signal.SIGCONT)
            await until(lambda: holds(owner)[0] + holds(standby)[0] == 1)
            clock.move_to(start(41))
            await until(lambda: count(desk.url, "readings") == 40)


async def test_killing_the_owner_loses_no_block_and_issues_nothing_twice(desk, mosquitto):
    state = State(date(2025, 7, 28), 7)
    clock, whole = Clock(state.start, 0), recorded(state, state.meter_names)
    settings = quick_settings(mosquitto.url).replace("job_seconds = 3600", "job_seconds = 2")
    desk.configure(f"{settings}[site]\nautomatic_issue = true")
    async with Bench(state, clock, state.meter_names, mqtt_url=mosquitto.url) as bench:
        load_files(desk.site, write_site(state, desk.home, "cerc-2024", bench.connections))
        everything = (len(bench.gateways), 1)
        with Command(desk.home, "one") as one:
            await until(lambda: holds(one) == everything)
            with Command(desk.home, "two") as two:
                await two.answers()
                assert holds(two) == (0, 0)
                clock.move_to(state.start + 6 * DAY)
                await until(lambda: count(desk.url, "readings"))
                one.kill()
                one.start()  # Both now race to settle and issue the week.
                await one.answers()
                clock.move_to(state.end)
                await until(lambda: count(desk.url, "readings") >= len(whole) and count(desk.url, "statements"))
                for daemon in (one, two):
                    runs = scrape(daemon.address)["job_runs_total ok week"]
                    await until(lambda: scrape(daemon.address)["job_runs_total ok week"] > runs)  # noqa: B023
                assert [await one.terminate(), await two.terminate()] == [0, 0]
    assert stored(desk.url) == whole
    assert query(desk.url, "select first_day, revision from statements where account = 'deviation'") == [
        (state.days[0], 0)
    ]
    assert "Traceback" not in one.log + two.log
