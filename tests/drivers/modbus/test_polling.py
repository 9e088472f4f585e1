"""The bus: bad replies, dead meters, lost connections, cancellation and a changing meter list."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import timedelta

import pytest

from santulan_drivers.modbus import polling
from santulan_drivers.modbus.address import parse_address
from santulan_drivers.modbus.driver import ModbusMeter
from santulan_drivers.modbus.link import Link, NoReply
from santulan_drivers.modbus.planning import Request
from santulan_drivers.modbus.profile import Profile
from santulan_drivers.polled.backoff import Backoff
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from santulan_simulators.modbus.meters import CumulativeMeter
from tests.drivers.modbus.rig import FRAMINGS, PROFILES, START, at, rig

RTU = FRAMINGS[1:]


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@asynccontextmanager
async def running(driver):
    task = asyncio.create_task(driver.run())
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=30)
        assert task.cancelled()


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_a_late_reply_is_not_taken_for_other_records(framing):
    async with rig(framing=framing, timeout_seconds=0.2) as r:
        r.faults.spared_replies, r.faults.late_replies = 2, 1
        await r.poll(20)
        await r.poll(20, 60)
        assert r.sink.readings == r.truth(range(20))
        assert framing == "serial" or r.gateway.traffic.connections > 1


@pytest.mark.parametrize("framing", RTU)
async def test_the_line_is_left_quiet_until_a_late_reply_has_passed(framing):
    async with rig(framing=framing) as r:
        link, profile = Link(parse_address(r.gateway.address), 5), PROFILES["santulan-load-profile"]
        r.faults.delay_seconds = 0.2
        with pytest.raises(NoReply):
            await link.read(1, profile, Request(0, 1), 0.02)
        assert await link.read(1, profile, Request(1, 1)) == b"\0\0"  # The late reply holds b"M1".
        link.close()


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("fault", ["short_replies", "stale_replies", "corrupt_replies"])
async def test_a_short_stale_or_damaged_reply_is_not_data(framing, fault):
    async with rig(framing=framing, timeout_seconds=0.15) as r:
        r.faults.spared_replies = 2
        setattr(r.faults, fault, 1)
        await r.poll(20)
        assert getattr(r.faults, fault) == 0
        await r.poll(20, 60)
        assert (r.sink.readings, r.sink.events) == (r.truth(range(20)), [])


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_one_request_is_in_flight_on_a_bus(framing):
    async with rig(4, framing=framing) as r:
        for unit in range(1, 5):
            r.gateway.faults(unit).delay_seconds = 0.005
        if framing == "tcp":  # Two spellings of one gateway.
            r.driver.set_meters([*r.meters[:3], replace(r.meters[3], address=f"tcp://{r.gateway.address}")])
        await asyncio.gather(r.poll(5), r.poll(5))
        assert len(r.sink.readings) == 20
        assert (r.gateway.traffic.overlaps, r.gateway.traffic.connections) == (0, 1)


async def test_a_stuck_bus_holds_up_no_other():
    async with rig(timeout_seconds=300) as r, Gateway(r.source, r.clock, {1: "M2"}) as other:
        r.faults.dead = True
        r.clock.move_to(at(2))
        r.driver.set_meters([*r.meters, ModbusMeter("M2", other.address)])
        async with running(r.driver):
            await until(lambda: r.sink.readings)
        assert r.sink.readings == r.truth(range(2), "M2")


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_a_dead_meter_is_asked_ever_less_and_then_catches_up(framing):
    async with rig(2, framing=framing, timeout_seconds=0.1) as r:
        r.faults.dead = True
        for tenth in range(20):
            await r.poll(1, tenth / 10)
        assert r.sink.readings == r.truth([0], "M2")
        assert r.gateway.traffic.by_unit[1] <= 3
        assert (r.sink.events[0].meter, r.sink.events[0].kind, r.outcomes[0]) == ("M1", "no_reply", "partial")
        r.faults.dead = False
        await r.poll(3)
        assert r.sink.of("M1") == r.truth(range(3))


async def test_newly_dead_meters_share_one_budget_and_wait_for_the_others(monkeypatch):
    monkeypatch.setattr(polling, "_FIRST_ROUND_SECONDS", 2)
    async with rig(10, timeout_seconds=300) as r:
        await r.poll(1)
        r.gateway.faults(1).dead = r.gateway.faults(2).dead = True
        r.clock.move_to(at(2))
        async with running(r.driver):
            await until(lambda: len(r.sink.readings) == 18)
        assert r.sink.calls[-1] == {f"M{unit}" for unit in range(3, 11)}


async def test_a_meter_too_slow_for_the_first_round_is_read_in_the_second(monkeypatch):
    monkeypatch.setattr(polling, "_FIRST_ROUND_SECONDS", 0.02)
    async with rig(timeout_seconds=10) as r:
        r.faults.delay_seconds = 0.05
        await r.poll(1)
        assert (r.sink.readings, r.sink.events) == (r.truth([0]), [])
        assert r.gateway.traffic.connections == 2


@pytest.mark.parametrize("framing", FRAMINGS[:2])
async def test_a_lost_gateway_is_neither_hammered_nor_given_up(framing):
    async with rig(framing=framing, timeout_seconds=0.2) as r:
        await r.poll(1)
        await r.gateway.stop()
        for second in range(600):
            await r.poll(1, second)
        assert 35 <= r.outcomes.count("unreachable") <= 90  # Waits of 7.5 to 15 s, after the first few.
        await r.gateway.start()
        await r.poll(1, 615)
        assert r.outcomes[-1] == "ok"
        await r.poll(3)
        assert r.sink.readings == r.truth(range(3))


async def test_a_connection_dropped_in_mid_read_is_made_again_without_a_timeout():
    async with rig(timeout_seconds=3000) as r:
        r.faults.spared_replies, r.faults.dropped_requests = 2, 1
        await asyncio.wait_for(r.poll(20), 20)
        assert r.sink.readings == r.truth(range(20))


def test_waits_are_jittered():
    waits = [Backoff(15, Clock(START, speed=0).now) for _ in range(20)]
    for wait in waits:
        wait.failed()
    assert len({round(wait.seconds_left(), 2) for wait in waits}) > 5


async def test_a_serial_device_that_goes_away_is_unreachable():
    async with rig(framing="serial") as r:
        await r.poll(1)
        r.faults.dead = True
        poll = asyncio.create_task(r.poll(2))
        await until(lambda: r.gateway.traffic.by_unit[1] == 3)
        await r.gateway.stop()
        await poll
        assert r.outcomes == ["ok", "unreachable"]


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_cancellation_in_mid_read_ends_the_driver_and_its_tasks(framing):
    async with rig(framing=framing, timeout_seconds=3000) as r:
        r.faults.dead, before = True, asyncio.all_tasks()
        async with running(r.driver):
            await until(lambda: r.gateway.traffic.by_unit[1])
        assert asyncio.all_tasks() == before


async def test_cancellation_is_not_lost_at_any_step_of_a_busy_driver():
    async with rig(2, poll_seconds=0) as r:
        for steps in range(1, 80):
            r.clock.move_to(at(steps))
            async with running(r.driver):
                for _ in range(steps):
                    await asyncio.sleep(0)
        await r.poll(80)
        assert sorted(set(r.sink.of("M2"))) == r.truth(range(80), "M2")


async def test_the_driver_wakes_after_a_boundary_however_long_its_poll():
    async with rig(poll_seconds=3000) as r:
        r.clock.speed = 1
        r.clock.move_to(at(1, -0.2))
        async with running(r.driver):
            await until(lambda: r.sink.readings)
        assert r.sink.readings == r.truth([0])


async def test_a_meter_that_closes_its_block_late_is_asked_again_within_the_minute():
    async with rig(poll_seconds=3000) as r:
        r.faults.clock_offset = timedelta(seconds=-10)
        await r.poll(1, 30)
        r.clock.move_to(at(2, 19.9))
        r.faults.clock_offset = timedelta(seconds=-25)
        async with running(r.driver):
            await until(lambda: len(r.outcomes) > 1)
            r.faults.clock_offset = timedelta(0)
            await until(lambda: len(r.sink.readings) == 2)
        assert r.sink.readings == r.truth(range(2))


async def test_the_meter_list_changes_without_disturbing_another_bus():
    async with rig(poll_seconds=3000) as r, Gateway(r.source, r.clock, {1: "M2"}) as other:
        r.clock.move_to(at(2, 100))
        async with running(r.driver):
            await until(lambda: r.sink.readings)
            tasks, asked = len(asyncio.all_tasks()), r.gateway.traffic.by_unit[1]
            r.driver.set_meters([*r.meters, ModbusMeter("M2", other.address)])
            await until(lambda: r.sink.of("M2"))
            r.driver.set_meters(r.meters)
            await until(lambda: len(asyncio.all_tasks()) == tasks)
        assert r.sink.of("M2") == r.truth(range(2), "M2")
        assert (r.gateway.traffic.connections, r.gateway.traffic.by_unit[1]) == (1, asked)


async def test_a_row_that_cannot_be_polled_is_named_and_stops_no_other():
    async with rig(framing="rtu+tcp") as r:
        good = r.meters[0]
        bad = {
            "no port": replace(good, address="127.0.0.1"),
            "no profile 'acme'": replace(good, profile="acme"),
            "from 1 to 247": replace(good, unit=0),
            "write both alike": replace(good, address=f"127.0.0.1:{r.gateway.port}"),
        }
        refused = r.driver.set_meters([good, *(replace(row, meter=cause) for cause, row in bad.items())])
        assert refused.keys() == bad.keys()
        assert all(cause.replace("no port", "needs a port") in reason for cause, reason in refused.items())
        await r.poll(1)
        assert r.sink.readings == r.truth([0])


async def test_the_wrong_profile_is_reported_with_the_meters_refusal():
    async with rig(row={"profile": "santulan-cumulative"}) as r:
        await r.poll(1)
        assert r.sink.kinds() == ["bad_reply"]
        assert "registers 0 to 36 refused: illegal function" in r.sink.events[0].detail


async def test_many_buses_share_a_few_calls_to_the_sink():
    async with rig() as r, AsyncExitStack() as stack:
        gateways = [await stack.enter_async_context(Gateway(r.source, r.clock, {1: f"M{n}"})) for n in range(40)]
        r.driver.set_meters([ModbusMeter(f"M{n}", gateway.address) for n, gateway in enumerate(gateways)])
        await r.poll(3)
        assert len(r.sink.readings) == 120
        assert len(r.sink.calls) <= 5


async def test_a_gateway_that_is_given_up_in_mid_backlog_is_asked_no_more():
    async with rig(2) as r:
        r.clock.move_to(at(2000))
        save = r.sink.save

        async def save_and_let_go(driver, batch):
            await save(driver, batch)
            r.driver.set_meters([])

        r.sink.save = save_and_let_go
        await r.driver.poll_once()
        assert r.gateway.traffic.by_unit == {1: 11, 2: 11}  # The first round: a look and ten requests for records.


async def test_a_bus_whose_framing_changes_on_a_date_is_read_as_the_row_in_force_says():
    async with rig(timeout_seconds=0.1) as r:
        (row,) = r.meters
        rows = [replace(row, valid_to=at(2, 1)), replace(row, address=f"rtu+tcp://{row.address}", valid_from=at(2, 1))]
        assert r.driver.set_meters(rows) == {}
        await r.poll(2)
        await r.gateway.stop()
        async with Gateway(r.source, r.clock, {1: "M1"}, framing="rtu+tcp", port=r.gateway.port):
            await r.poll(4)
        assert r.sink.readings == r.truth(range(4))


async def test_a_reply_that_breaks_the_driver_stops_no_other_meter(monkeypatch):
    # A clock of 64 bits that shows the last second of the year 9999, which has no Indian time.
    table = PROFILES["santulan-cumulative"].model_dump()
    del table["registers"]["serial"]
    table["registers"]["clock"].update(address=14, type="uint64")
    read = CumulativeMeter.read
    monkeypatch.setattr(CumulativeMeter, "read", lambda *ask: (253_402_300_799).to_bytes(8) + read(*ask)[8:])
    profiles = PROFILES | {"wide": Profile.model_validate(table)}
    async with rig(profiles=profiles) as r, Gateway(r.source, r.clock, {1: "M2"}, cumulative={"M2"}) as other:
        r.driver.set_meters([*r.meters, ModbusMeter("M2", other.address, profile="wide")])
        await r.poll(3)
        assert r.sink.readings == r.truth(range(3))
