"""A load-profile meter whose name, or whose clock, does not say which of its records are wanted."""

from datetime import datetime

from santulan.blocks import IST
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from tests.service.rig import add_meters, source, start
from tests.support.daemon import count, quick_settings, recorded, running, scrape, stored, until
from tests.support.database import query


async def polled(daemon, outcome, times):
    await until(lambda: scrape(daemon.address)[f"modbus_polls_total {outcome}"] >= times)


async def test_a_restart_reads_the_backlog_of_a_meter_that_was_replaced_under_its_own_name(each_desk):
    desk, meters = each_desk, source("A")
    desk.configure(quick_settings())
    old_clock = Clock(start(11), 0)
    async with Gateway(meters, old_clock, {1: "A"}) as old, Gateway(meters, Clock(desk.time, 0), {1: "A"}) as new:
        desk.load("points", "point,from,to", "A,NONE,NONE")
        desk.load(
            "meters",
            "meter,point,role,driver,address,valid_from,valid_to",
            f"A,A,main,modbus,{old.address},,{start(21).isoformat()}",
            f"A,A,main,modbus,{new.address},{start(21).isoformat()},",
        )
        async with running(desk.site):
            await until(lambda: count(desk.url, "readings") == 30)
        desk.load("readings", "meter,date,block,forward_wh,reverse_wh", "A,2026-06-01,19,1,0")  # Moves no cursor.
        old_clock.move_to(desk.time)
        async with running(desk.site):
            await until(lambda: count(desk.url, "readings") == 40, "the old meter's backlog")
        assert set(recorded(meters, "A", desk.time)) - set(stored(desk.url)) == {("A", *meters.block("A", start(19)))}

        asked = old.traffic.by_unit[1]
        async with running(desk.site) as daemon:
            await polled(daemon, "ok", 6)
        assert old.traffic.by_unit[1] == asked  # It has nothing more to give.


async def test_a_stamp_of_the_year_2000_is_kept_among_the_rejected(desk):
    meters = source("A")
    desk.configure(quick_settings())
    async with Gateway(meters, Clock(desk.time, 0), {1: "A"}) as gateway:
        gateway.faults(1).stamps[start(5)] = datetime(2000, 1, 1, tzinfo=IST)
        add_meters(desk, "A", driver="modbus", address=gateway.address)
        async with running(desk.site):
            await until(lambda: query(desk.url, "select 1 from heard where last_start = %s", start(40)))
    assert stored(desk.url) == [row for row in recorded(meters, "A", desk.time) if row[1] != start(5)]
    ((reason,),) = query(desk.url, "select reason from rejected")
    assert "2000-01-01 00:00:00+05:30" in reason
