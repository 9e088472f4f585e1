"""The line, the association and the sink: what can go wrong between the driver and a meter."""

import asyncio
import logging

import pytest

from santulan_drivers.dlms.credentials import Credentials, InvalidSecrets, Secrets
from santulan_drivers.dlms.profile import InvalidProfile, load_profiles
from santulan_drivers.dlms.rows import check_row
from santulan_drivers.polled.meter import MeterRow
from santulan_simulators.dlms.faults import PASSWORD
from tests.drivers.dlms.rig import AUTHENTICATION_KEY, FRAMINGS, KEY, rig
from tests.drivers.modbus.rig import at


@pytest.mark.parametrize("framing", FRAMINGS[:2])
@pytest.mark.parametrize("fault", ["lost_replies", "corrupt_replies", "late_replies", "dropped_requests"])
async def test_a_fault_at_any_reply_loses_and_doubles_nothing(framing, fault):
    async with rig(2, framing=framing, timeout_seconds=0.03, profile={"events": {"logs": []}}) as bench:
        for step in range(1, 16):
            vars(bench.faults).update({"spared_replies": step - 1, fault: 1})
            await bench.poll(2 * step)
        vars(bench.faults).update({fault: 0})
        await bench.poll(32)
    assert [bench.sink.of(meter) for meter in ("M1", "M2")] == [bench.truth(range(32), m) for m in ("M1", "M2")]


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_an_echo_and_stray_bytes_need_no_setting(framing):
    async with rig(2, framing=framing) as bench:
        bench.gateway.echo, bench.gateway.noise = True, b"\xffOK\x7e\xa7\xff\r\n"
        await bench.poll(20)
    assert bench.sink.of("M2") == bench.truth(range(20), "M2") and bench.sink.events == []


async def test_a_dead_meter_does_not_hold_up_its_neighbour_and_catches_up():
    async with rig(2, faults={"dead": True}) as bench:
        await bench.poll(3)
        assert (bench.sink.of("M2"), bench.sink.kinds()) == (bench.truth(range(3), "M2"), ["no_reply"])
        bench.faults.dead = False
        await bench.poll(4)
    assert bench.sink.of() == bench.truth(range(4)) and bench.outcomes == ["partial", "ok"]


async def test_a_gateway_and_a_sink_that_are_down_cost_nothing():
    async with rig() as bench:
        await bench.poll(2)
        await bench.gateway.stop()
        await bench.poll(3)
        await bench.gateway.start()
        bench.sink.down = True
        await bench.poll(4)
        await bench.restart()
        bench.sink.down = False
        await bench.poll(5)
    assert bench.sink.readings == bench.truth(range(5))
    assert bench.outcomes == ["ok", "unreachable", "sink_unavailable", "ok"]


async def test_another_meter_at_the_address_is_not_read():
    async with rig(row={"serial": "0m1"}) as bench:
        await bench.poll(2)
        bench.faults.serial = "X9"
        await bench.poll(4)
    assert bench.sink.readings == bench.truth(range(2)) and bench.sink.kinds() == ["wrong_serial"]


@pytest.mark.parametrize(("address_bytes", "unit"), [(4, 4242), (2, 100), (4, None)])
async def test_each_size_of_hdlc_address(address_bytes, unit):
    async with rig(profile={"address_bytes": address_bytes}) as bench:
        bench.gateway.meters[unit or 1] = bench.gateway.meters.pop(1)
        assert bench.driver.set_meters([MeterRow("M1", bench.gateway.address, unit)]) == {}
        await bench.poll(2)
    assert bench.sink.readings == bench.truth(range(2))


@pytest.mark.parametrize("framing", FRAMINGS[:2])
@pytest.mark.parametrize(("second_key", "dedicated"), [(None, False), (AUTHENTICATION_KEY, True)])
async def test_the_ciphered_association_goes_on_after_a_restart(framing, second_key, dedicated):
    model = {"encryption_key": KEY, "authentication_key": second_key, "password": "p" * 60}
    credentials, profile = Credentials(b"p" * 60, KEY, second_key), {"dedicated_key": dedicated}
    async with rig(framing=framing, model=model, credentials=credentials, profile=profile) as bench:
        await bench.poll(30)
        await bench.restart()
        await bench.poll(31)
    assert bench.sink.readings == bench.truth(range(31)) and bench.sink.events == []


@pytest.mark.parametrize(
    ("model", "credentials", "cause"),
    [
        ({}, Credentials(b"hunter-2"), "the password is wrong"),
        ({}, Credentials(), "SANTULAN_DLMS_PASSWORD"),
        ({"encryption_key": KEY}, Credentials(PASSWORD.encode()), "add or remove its encryption_key"),
        ({"encryption_key": KEY}, Credentials(PASSWORD.encode(), bytes(16)), "its keys"),
    ],
)
async def test_wrong_credentials_are_tried_once_a_poll_and_never_shown(model, credentials, cause, caplog):
    caplog.set_level(logging.DEBUG)
    async with rig(model=model, credentials=credentials, row={"valid_from": at(0)}) as bench:
        bench.gateway.traffic.apdus = sent = []
        await bench.poll(2)
    (event,) = bench.sink.events
    assert cause in event.detail and sum(apdu[0] == 0x60 and b"\xac" in apdu[:40] for apdu in sent) <= 1
    assert not {"hunter-2", PASSWORD} & set(f"{event} {caplog.text} {credentials!r}".replace("'", " ").split())


async def test_the_driver_stops_at_once_in_the_middle_of_a_read():
    async with rig(faults={"dead": True}, timeout_seconds=600) as bench:
        bench.clock.move_to(at(2))
        task = asyncio.create_task(bench.driver.run())
        while not bench.gateway.traffic.by_unit:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        task.cancel()
        await asyncio.wait([task], timeout=1)
        assert task.cancelled()


def test_secrets_are_inherited_and_follow_their_file(tmp_path):
    path = tmp_path / "secrets.toml"
    secrets = Secrets(path, "shared")
    assert secrets.of("A") == Credentials(b"shared")
    path.write_text(
        f'[default]\nencryption_key = "{KEY.hex(" ")}"\n'
        '[meters."A"]\npassword_hex = "00ff"\n[meters.B]\nencryption_key = ""'
    )
    expected = [Credentials(b"\0\xff", KEY), Credentials(b"shared"), Credentials(b"shared", KEY)]
    assert [secrets.of(meter) for meter in "ABC"] == expected
    path.write_text("broken")
    assert secrets.of("A") == expected[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[default]\npassword = hunter2", "not valid TOML at line 2"),
        ("[default]\npassword = 12345678", "text in quotes"),
        ('[meters.A]\nencryption_key = "hunter2"', "meter A: encryption_key must be written in pairs"),
        ('[meters.A]\nencryption_key = "12345678"', "32 hexadecimal digits"),
        ('hunter2 = "12345678"', "may hold only the tables"),
    ],
)
def test_a_bad_file_of_secrets_is_refused_without_quoting_it(tmp_path, text, cause):
    (path := tmp_path / "s.toml").write_text(text)
    with pytest.raises(InvalidSecrets, match=cause) as refusal:
        Secrets(path)
    assert "hunter2" not in str(refusal.value) and "12345678" not in str(refusal.value)


def test_a_profile_names_its_mistake(tmp_path):
    (tmp_path / "acme.toml").write_text('[blocks]\nforward_wh = ["1.0.1.29.0"]')
    with pytest.raises(InvalidProfile, match=r"acme.toml: blocks.forward_wh.0: '1.0.1.29.0' is not an OBIS code"):
        load_profiles(tmp_path)


@pytest.mark.parametrize(
    ("address", "unit", "column", "cause"),
    [
        ("gateway:4059", None, "address", "must begin with the framing"),
        ("wrapper://gateway", None, "address", "usually has 4059"),
        ("hdlc+serial://ttyUSB0", None, "address", "whole path"),
        ("wrapper://reader:hunter2@gateway:4059", None, "address", "cannot hold a name or a password"),
        ("hdlc+tcp://gateway:4001", 0, "unit", "1 to 16381"),
    ],
)
def test_a_bad_row_names_its_column(address, unit, column, cause):
    ((found, reason),) = check_row("M1", address, unit)
    assert found == column and cause in reason and "hunter2" not in reason
