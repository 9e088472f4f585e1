"""Profiles, addresses, decoding and the probe."""

from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from santulan_drivers.modbus import profile as profile_module
from santulan_drivers.modbus.decoding import Decoder
from santulan_drivers.modbus.driver import load_profiles, parse_address
from santulan_drivers.modbus.probe import ModbusFault, probe
from santulan_drivers.modbus.profile import InvalidProfile, Register
from tests.drivers.modbus.rig import FRAMINGS, PROFILES, at, rig

SHIPPED = (Path(profile_module.__file__).parent / "profiles" / "santulan-load-profile.toml").read_text()


def site_profiles(folder, *edits):
    text = SHIPPED
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    (folder / "site.toml").write_text(text)
    return load_profiles(folder)


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        (" Gateway-1:502 ", "gateway-1:502"),
        ("tcp://[::1]:1502/", "[::1]:1502"),
        ("rtu+tcp://127.0.0.1:4001", "rtu+tcp://127.0.0.1:4001"),
        ("serial:///dev/ttyUSB0?baud=19200&parity=e", "serial:///dev/ttyUSB0?baud=19200&parity=E&stopbits=1"),
    ],
)
def test_addresses(text, canonical):
    assert str(parse_address(text)) == canonical


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no host"),
        ("gateway", "needs a port"),
        ("gateway:70000", "needs a port"),
        ("gateway:502/3", "more than a host"),
        ("udp://gateway:502", "'udp' is unknown"),
        ("serial://dev/ttyS0", "whole path"),
        ("serial:///dev/ttyS0?baud=96000", "baud must be one of"),
        ("serial:///dev/ttyS0?speed=9600", "'speed' is not one of"),
    ],
)
def test_a_bad_address_is_explained(text, cause):
    with pytest.raises(ValueError, match=f"is not a Modbus address: .*{cause}.*Write host:port"):
        parse_address(text)


@given(st.sampled_from(["", "tcp://", "rtu+tcp://", "serial:///"]), st.text("ab:/[]?=&.015@ ", max_size=12))
def test_any_address_is_refused_or_reads_back_the_same(scheme, rest):
    try:
        address = parse_address(scheme + rest)
    except ValueError as error:
        assert "is not a Modbus address" in str(error)
    else:
        assert parse_address(str(address)) == address


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[log]", "[log", "cannot be read as TOML"),
        ("depth = 2688", "depth = 3000", "runs past register 65535"),
        ("depth = 2688", "depht = 2688", "log.depht: Extra inputs"),
        ("address = 8,", "address = 7,", "log.record.reverse_wh overlaps"),
        ("length = 23", "length = 22", "voltage_kv runs past register 21"),
        ("forward_wh", "forward_kwh", "log.record lacks forward_wh"),
        ('"uint16"', '"word"', "log.record.frequency_hz.type: Input should be"),
        ("[log]", "[quirks]\nmax_registers = 20\n[log]", "max_registers must be at least 23"),
        (", length = 16", "", "an ascii value needs a length"),
        ("00:00:00Z", "00:00:00", "clock.epoch: Input should have timezone"),
    ],
)
def test_a_bad_profile_names_its_file_and_key(tmp_path, old, new, cause):
    with pytest.raises(InvalidProfile, match=f"site.toml: .*{cause}"):
        site_profiles(tmp_path, (old, new))


@pytest.mark.parametrize(
    ("raw", "register", "thousandths"),
    [
        ("0001 e240", {"type": "uint32"}, 123_456_000),
        ("e240 0001", {"type": "uint32", "order": "CDAB"}, 123_456_000),
        ("0100 40e2", {"type": "uint32", "order": "BADC"}, 123_456_000),
        ("40e2 0100", {"type": "uint32", "order": "DCBA"}, 123_456_000),
        ("0002 0000 0001", {"type": "uint48", "order": "CDAB", "scale": "0.001"}, 2**32 + 2),
        ("fffe", {"type": "uint16"}, 65_534_000),
        ("fffe", {"type": "int16"}, -2000),
        ("fffb", {"type": "int16", "scale": "0.0001"}, -1),
        ("ffff", {"type": "uint16", "missing": 65535}, None),
        ("4e6e 6b29", {"type": "float32"}, 1_000_000_064_000),
        ("4247 e148", {"type": "float32"}, 49_970),
        ("7fc0 0000", {"type": "float32"}, None),
        ("4340 0000 0000 0001", {"type": "float64"}, (2**53 + 2) * 1000),
    ],
)
def test_decoding(raw, register, thousandths):
    assert Decoder(Register(address=0, **register)).value(bytes.fromhex(raw)) == thousandths


async def test_a_site_profile_sets_epoch_stamps_and_request_size(tmp_path):
    edits = [("1970-01-01T00:00:00Z", "1970-01-01T05:30:00+05:30"), ('"start"', '"end"')]
    profiles = site_profiles(tmp_path, *edits, ("[log]", "[quirks]\nmax_registers = 50\n[log]"))
    async with rig(profiles=profiles, row={"profile": "site"}) as r:
        r.faults.stamps, r.gateway.traffic.reads = {at(n): at(n + 1) for n in range(4)}, []
        await r.poll(4)
        assert r.sink.readings == r.truth(range(4))
        assert r.gateway.traffic.reads == [(1, 3, 0, 20), (1, 3, 1000, 46), (1, 3, 1046, 46)]


@pytest.mark.parametrize("order", ["CDAB", "BADC", "DCBA"])
async def test_probe_shows_the_true_order_and_the_profile_states_it(tmp_path, order):
    edits = [(f'type = "{kind}', f'order = "{order}", type = "{kind}') for kind in ("uint", "int")]
    async with rig(profiles=site_profiles(tmp_path, *edits), row={"profile": "site"}) as r:
        r.faults.order = order
        await r.poll(7)
        assert r.sink.readings == r.truth(range(7))
        found = await probe(r.meters[0], PROFILES["santulan-load-profile"], now=r.clock.now)
        written = next(value for value in found.values if value.name == "records_written")
        assert [name for name, value in written.by_order.items() if value == 7] == [order]
        assert "check the profile's epoch and order" in found.notes[-1]


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_probe_reads_the_serial_the_clock_and_the_newest_record(framing):
    async with rig(framing=framing, row={"serial": "M9"}) as r:
        r.clock.move_to(at(2, 100))
        r.faults.clock_offset = timedelta(seconds=42)
        found = await probe(r.meters[0], PROFILES["santulan-load-profile"], now=r.clock.now)
        assert (found.serial, found.serial_matches, found.clock_offset_seconds) == ("M1", False, 42)
        energy = next(value for value in found.values if value.name == "record.forward_wh")
        assert (energy.address, energy.registers, energy.value) == (1027, (0, 0, 1, 26264), Decimal("91.8"))


async def test_probe_of_a_dead_meter_says_so():
    async with rig(cumulative=True) as r:
        r.faults.dead = True
        with pytest.raises(ModbusFault, match="no reply in time"):
            await probe(r.meters[0], PROFILES["santulan-cumulative"], timeout_seconds=0.05)
