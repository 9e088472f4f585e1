import asyncio
import json
from datetime import timedelta

from santulan.ingest.collectors import Polling
from santulan.ingest.intake import Intake
from santulan.ingest.metrics import Metrics
from santulan.ingest.sink import Sink
from santulan.ingest.spool import Spool
from santulan_drivers.readings import Batch
from santulan_simulators.bench import Bench
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from santulan_simulators.sheets import write_bare_site
from tests.service.rig import add_meters, message, parcel, publish, reading, source, start
from tests.support.daemon import count, load_files, quick_settings, recorded, running, scrape, stored, until
from tests.support.database import query


async def test_meters_imported_while_it_runs_are_collected_by_both_protocols(desk):
    meters = source("A", "B", "C", "D")
    async with Bench(meters, Clock(desk.time, 0), meters.meter_names) as bench:
        desk.configure(quick_settings(bench.mqtt_url))
        async with running(desk.site) as daemon:
            await until(lambda: count(desk.url, "rejected") == 2, "the unknown meters' blocks to be kept")
            load_files(desk.site, write_bare_site(desk.home, bench.connections))
            await until(lambda: scrape(daemon.address)["readings_total mqtt new"] == 80)
            await until(lambda: count(desk.url, "readings") == 160)
    assert stored(desk.url) == recorded(meters, "ABCD", desk.time)
    assert count(desk.url, "rejected") == 0


async def test_batches_that_arrive_together_share_a_commit(desk):
    add_meters(desk, "A")
    sink = Sink(desk.site, Spool(desk.home / "spool", 0), Metrics(), lambda: True)
    writer = asyncio.create_task(sink.run())
    await asyncio.gather(*(sink.save("mqtt", Batch([reading("A", n)])) for n in range(1, 31)))
    writer.cancel()
    assert query(desk.url, "select count(*), count(distinct change_id) from readings") == [(30, 1)]


async def test_bad_payloads_are_kept_and_acknowledged(desk, mosquitto):
    add_meters(desk, "A")
    desk.configure(quick_settings(mosquitto.url))
    async with running(desk.site):
        # More than a broker's window, which they would fill if they were left unacknowledged.
        await publish(mosquitto, "A", *(b"\xff%d" % n for n in range(30)), message(1))
        await until(lambda: count(desk.url, "readings"))
    assert query(desk.url, "select meter, origin, reason, count(*) from rejected group by 1, 2, 3") == [
        ("A", "santulan/meters/A/blocks", "not UTF-8 text", 30)
    ]
    async with running(desk.site) as daemon:
        await publish(mosquitto, "A", message(2))
        await until(lambda: scrape(daemon.address)["readings_total mqtt new"])
        assert scrape(daemon.address)["rejections_total bad_payload mqtt"] == 0  # None came again.


async def test_a_retained_message_is_no_sign_of_life_and_undoes_no_correction(desk, mosquitto):
    add_meters(desk, "A")
    Intake(desk.site).commit([parcel(desk, reading("A", 1, 5000))])
    seen_at = desk.time
    desk.load("readings", "meter,date,block,forward_wh,reverse_wh", "A,2026-06-01,1,9,0", reason="CT fault")
    await publish(mosquitto, "A", f"[{message(1, 5)}, {message(2, 6)}]", retain=True)
    desk.time += timedelta(hours=3)
    desk.configure(quick_settings(mosquitto.url))
    async with running(desk.site) as daemon:
        await until(lambda: scrape(daemon.address)["readings_total mqtt repeated"] == 1)
        await until(lambda: scrape(daemon.address).get("completeness_ratio mqtt") == 2 / 96)
        assert scrape(daemon.address)["meters_silent mqtt"] == 1
    assert query(desk.url, "select last_start, seen_at from heard") == [(start(1), seen_at)]
    assert count(desk.url, "conflicts") == 0
    report = json.loads(desk.run("report", "readings", "--day", "2026-06-01", "--format", "json").stdout)
    assert [(row["block"], row["forward_wh"]) for row in report if row["forward_wh"]] == [(1, 9), (2, 6)]


async def test_a_part_that_fails_is_restarted(desk, monkeypatch):
    real, failures = Polling.run, [RuntimeError("a bug")]

    async def frail(self):
        if failures:
            raise failures.pop()
        await real(self)

    monkeypatch.setattr(Polling, "run", frail)
    desk.configure(quick_settings())
    async with Gateway(source("A"), Clock(desk.time, 0), {1: "A"}) as gateway:
        add_meters(desk, "A", driver="modbus", address=gateway.address, unit=1)
        async with running(desk.site) as daemon:
            await until(lambda: count(desk.url, "readings") == 40)
            assert scrape(daemon.address)["task_restarts_total modbus"] == 1


async def test_probe_shows_every_order_and_fails_on_the_wrong_meter(desk):
    async with Gateway(source("A", "B"), Clock(start(3), 0), {1: "A", 2: "B"}) as gateway:
        add_meters(desk, "A", driver="modbus", address=gateway.address, unit=1)
        add_meters(desk, "C", driver="modbus", address=gateway.address, unit=2, serial="C")
        done = await asyncio.to_thread(desk.run, "probe", "A", "--format", "json")
        rows = {row["name"]: row for row in json.loads(done.stdout)}
        assert rows["record.forward_wh"]["value"] == "1.002"
        assert [rows["records_written"][order] for order in ("ABCD", "CDAB", "BADC", "DCBA")] == [
            str(2 << bits) for bits in (0, 16, 8, 24)
        ]
        assert "The serial number is B, not C" in (await asyncio.to_thread(desk.run, "probe", "C", code=1)).stdout
    assert "cannot be read" in desk.run("probe", "A", code=1).stderr
    assert count(desk.url, "readings") == 0
