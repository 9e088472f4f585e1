"""DLMS meters through the real daemon and the commands."""

import asyncio
import json
from datetime import date

import pytest

from santulan_simulators.clock import Clock
from santulan_simulators.dlms.faults import Model
from santulan_simulators.dlms.gateway import DlmsGateway
from tests.drivers.dlms.rig import KEY
from tests.drivers.modbus.rig import Ramp, at
from tests.service.rig import add_meters
from tests.support.daemon import count, quick_settings, recorded, running, scrape, stored, until
from tests.support.database import query


async def test_blocks_registers_and_events_are_stored_and_no_secret_is(desk, monkeypatch):
    desk.time, units = at(97, 5), {17: "M1", 4000: "M2"}
    models = {"M1": Model("shared-word", record_minutes=5), "M2": Model("own-word", KEY)}
    monkeypatch.setenv("SANTULAN_DLMS_PASSWORD", "shared-word")
    (desk.home / "dlms-secrets.toml").write_text(f'[meters.M2]\npassword = "own-word"\nencryption_key = "{KEY.hex()}"')
    desk.configure(quick_settings())
    async with DlmsGateway(Ramp(), Clock(desk.time, 0), units, models=models) as gateway:
        gateway.faults(17).events.append((at(40), 251))
        for unit, name in units.items():
            add_meters(desk, name, driver="dlms", address=gateway.address, unit=unit)
        async with running(desk.site) as daemon:
            await until(lambda: count(desk.url, "readings") == 2 * 97 and count(desk.url, "registers") == 4)
            await until(lambda: scrape(daemon.address).get(f"dlms_gateway_up {gateway.address}") == 1)
            assert [scrape(daemon.address)[f"{name}_gateways owned"] for name in ("dlms", "modbus")] == [1, 0]
    assert stored(desk.url) == recorded(Ramp(), units.values(), at(97))
    # 96 blocks of 90,900 + 900 n, less 1,800 each.
    moved = "select energy_milliwh from registers where meter = 'M1' and date = %s"
    assert query(desk.url, moved, date(2025, 7, 29)) == [(96 * 89_100 + 900 * 95 * 48,)]
    assert query(desk.url, "select meter, at, kind from meter_events") == [("M1", at(40), "cover_opened")]
    for (table,) in query(desk.url, "select tablename from pg_tables where schemaname = 'public'"):
        assert not query(desk.url, f"select 1 from {table} t where t::text ~* '-word|{KEY.hex()}'"), table


async def test_probe_checks_the_stamps_against_the_registers(desk):
    desk.time, models = at(200), {"M2": Model(stamps="start")}
    (desk.home / "dlms-secrets.toml").write_text('[default]\npassword = "santulan-bench"')
    async with DlmsGateway(Ramp(), Clock(desk.time, 0), {1: "M1", 2: "M2"}, models=models) as gateway:
        add_meters(desk, "M1", driver="dlms", address=gateway.address, unit=1, serial="M1")
        add_meters(desk, "M9", driver="dlms", address=gateway.address, unit=2, serial="M9")
        done = await asyncio.to_thread(desk.run, "probe", "M1", "--format", "json")
        wrong = " ".join((await asyncio.to_thread(desk.run, "probe", "M9", code=1)).stdout.split())
    shown = {row["name"]: row["value"] for row in json.loads(done.stdout)}
    assert (shown["record.start"], shown["record.forward_wh"]) == ("2025-07-30 01:45:00+05:30", "270.000")
    assert shown["yesterday.records_wh"] == shown["yesterday.registers_wh"] == "20952.000"
    assert "The serial number is M2, not M9" in wrong and "if each is stamped at its start" in wrong
    assert "cannot be read" in desk.run("probe", "M1", code=1).stderr and count(desk.url, "readings") == 0


@pytest.mark.parametrize(
    ("driver", "address", "cause"),
    [
        ("dlms", "gateway.example:4059", "is not a DLMS address"),
        ("dlms", "", "a DLMS meter needs one"),
        ("dlms", "hdlc+tcp://gateway.example:502", "give each protocol its own port"),
    ],
)
def test_a_row_that_cannot_be_polled_is_refused(desk, driver, address, cause):
    add_meters(desk, "A", driver="modbus", address="gateway.example:502")
    (path := desk.home / "more.csv").write_text(f"meter,point,role,driver,address\nB,A,check,{driver},{address}\n")
    assert cause in " ".join(desk.run("import", "meters", path, code=1).stderr.split())
