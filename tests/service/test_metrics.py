import subprocess
from datetime import date, timedelta

from santulan.ingest.intake import Intake
from santulan_simulators.clock import Clock
from santulan_simulators.modbus.gateway import Gateway
from santulan_simulators.sheets import write_readings
from santulan_simulators.source import BLOCK
from santulan_simulators.state import State, write_site
from tests.service.rig import add_meters, message, parcel, publish, reading, source
from tests.support.daemon import count, get, load_files, quick_settings, running, scrape, until
from tests.support.database import query
from tests.support.fund import bill, receive, set_clock
from tests.support.needs import program

SOURCES = ("meters", "entities", "fund", "loss")


def every_source_is_up(daemon):
    """They are read one after another, so one source's figures say nothing of the next."""
    found = scrape(daemon.address)
    return all(found[f"figures_up {name}"] for name in SOURCES)


async def test_silence_completeness_and_age_count_only_meters_in_service(desk):
    add_meters(desk, "ALIVE", "DEAD", "NEVER")
    add_meters(desk, "NEW", valid_from="2026-06-01 09:30")
    add_meters(desk, "RETIRED", valid_to="2026-05-01")
    add_meters(desk, "BY-HAND", driver="file")
    old = parcel(desk, *(reading("DEAD", n) for n in range(1, 11)))._replace(received_at=desk.time - timedelta(hours=1))
    Intake(desk.site).commit([old, parcel(desk, *(reading("ALIVE", n) for n in range(1, 40)))])
    desk.configure(quick_settings())
    async with running(desk.site) as daemon:
        await until(lambda: every_source_is_up(daemon))
        found = scrape(daemon.address)
    assert (found["meters mqtt"], found["meters_silent mqtt"]) == (4, 2)
    assert found["newest_block_age_seconds mqtt"] == 900  # Block 39 ended at 09:45.
    assert found["completeness_ratio mqtt"] == (39 + 10) / (3 * 96 + 1)  # Due up to 09:45.
    unknown = ("meters modbus", "frequency_hertz", "unpriced_blocks", "entity_", "transmission_loss")
    assert not [name for name in found if name.startswith(unknown)]


async def test_todays_figures_follow_the_simulated_state_and_lapse_when_they_are_old(desk):
    promtool, state = program("promtool"), State(date(2021, 6, 1), 2)
    desk.time = state.end
    load_files(desk.site, write_site(state, desk.home, "cerc-2019"))
    load_files(desk.site, {"readings": write_readings(state, state.meter_names, desk.home / "readings.csv")})
    desk.time = state.starts[96 + 40] + timedelta(minutes=2)  # Block 40 of the second day has just ended.
    desk.configure(quick_settings())
    entity = state.entities[0].entity
    async with running(desk.site) as daemon:
        wanted = {f"entity_charge_rupees {day} {entity}" for day in ("today", "yesterday")}
        await until(lambda: wanted | {"job_duration_seconds month"} <= set(scrape(daemon.address)))
        await until(lambda: every_source_is_up(daemon))
        found, text = scrape(daemon.address), get(daemon.address, "/metrics")[1]
        charged = query(desk.url, "select total_paise from entity_days where entity = %s order by date", entity)
        desk.time += 96 * 3 * BLOCK
        await until(lambda: "frequency_hertz" not in scrape(daemon.address))
        later = scrape(daemon.address)
    deviation_wh = state.actual_wh(entity)[135] - state.schedule_wh(entity)[135]
    assert found[f"entity_deviation_watts {entity}"] == 4 * deviation_wh
    assert found["frequency_hertz"] == state.frequency_millihz[135] / 1000
    assert found[f"entity_charge_rupees yesterday {entity}"] == charged[0][0] / 100
    assert found["unpriced_blocks yesterday"] == found["unpriced_blocks today"] == 0
    assert 0 <= found[f"entity_blocks_to_violation {entity}"] <= 12
    assert [found[f"figures_up {name}"] for name in SOURCES] == [1, 1, 1, 1]
    assert not [name for name in later if name.startswith("entity_")]
    lint = subprocess.run([promtool, "check", "metrics"], input=text, text=True, capture_output=True)  # noqa: ASYNC221
    assert lint.returncode == 0, lint.stdout + lint.stderr


async def test_labels_neither_multiply_nor_go_stale(desk, mosquitto):
    desk.configure(quick_settings(mosquitto.url))
    async with Gateway(source("A"), Clock(desk.time, 0), {1: "A"}) as gateway, running(desk.site) as daemon:
        add_meters(desk, "A", driver="modbus", address=gateway.address, unit=1)
        await until(lambda: scrape(daemon.address).get(f"modbus_gateway_up {gateway.address}") == 1)
        for number in range(10):
            await publish(mosquitto, f"STRANGER{number}", message(1), f"rubbish {number}")
        await until(lambda: count(desk.url, "rejected") == 20)
        text = get(daemon.address, "/metrics")[1]
        assert "STRANGER" not in text and "meter=" not in text and "rubbish" not in text

        await gateway.stop()
        await until(lambda: scrape(daemon.address)[f"modbus_gateway_up {gateway.address}"] == 0)
        assert scrape(daemon.address)[f"modbus_poll_errors_total {gateway.address}"] >= 1
        desk.load("meters", "meter,point,role,driver", "A,A,main,file", reason="the gateway was removed")
        await until(lambda: gateway.address not in get(daemon.address, "/metrics")[1], "the gateway's series to go")


async def test_overdue_dues_and_lc_shortfalls_are_in_rupees_and_zero_for_an_entity_that_is_clear(desk):
    set_clock(desk, "2025-08-20")
    desk.load("entities", "entity,class,rules", "NORTH,buyer,wberc-2020", "SOUTH,seller,wberc-2020")
    desk.load("lcs", "lc,entity,amount_rs,valid_from,valid_to", "LS,SOUTH,1000000,2025-01-01,2025-12-31")
    bill(desk, "2025-07-07", "2025-07-17", {"NORTH": -70_000})
    receive(desk, "U1,NORTH,2025-07-20,20000.25")
    desk.configure(quick_settings())
    async with running(desk.site) as daemon:
        await until(lambda: every_source_is_up(daemon))
        found = scrape(daemon.address)
    assert (found["overdue_rupees NORTH"], found["overdue_rupees SOUTH"]) == (49_999.75, 0)
    # The Code's least letter of credit is Rs 10 lakh.
    assert (found["lc_shortfall_rupees NORTH"], found["lc_shortfall_rupees SOUTH"]) == (1_000_000, 0)
