"""Gateways that send more than the reply, and rings with records that cannot be read."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from santulan_drivers.modbus.probe import probe
from santulan_drivers.modbus.replies import find_rtu_reply, find_tcp_reply
from santulan_simulators.modbus.faults import WireQuirks
from santulan_simulators.modbus.frames import Frame, encode
from tests.drivers.modbus.rig import FRAMINGS, PROFILES, START, at, rig
from tests.drivers.modbus.scripted import HOLDING, scripted

RING = """
quirks.max_registers = 40
[registers]
clock = { address = 0, type = "uint32" }
records_written = { address = 2, type = "uint32" }
[log]
address = 1000
depth = 400
length = 8
[log.record]
sequence = { address = 0, type = "uint32" }
stamp = { address = 2, type = "uint32" }
forward_wh = { address = 4, type = "uint32" }
reverse_wh = { address = 6, type = "uint32" }
"""
ORIGIN = int(START.timestamp())


def ring(first=0, erased=()):
    """Record `first` is the day's first block. Each holds 1,000,000 Wh."""

    def layout(seconds):
        written = first + int(seconds) // 900
        registers = {(HOLDING, 0): ("II", ORIGIN + int(seconds), written)}
        for n in range(max(0, first - 8), written):
            values = [0xFFFF_FFFF] * 4 if n in erased else (n, ORIGIN + 900 * (n - first), 1_000_000, 0)
            registers[HOLDING, 1000 + 8 * (n % 400)] = ("IIII", *values)
        return registers

    return layout


def covering(record):
    return lambda address, count: 4 if address <= 1000 + 8 * record < address + count else None


def numbers(r):
    assert {reading.forward_milliwh for reading in r.sink.readings} == {10**9}
    return [(int(reading.start.timestamp()) - ORIGIN) // 900 for reading in r.sink.readings]


QUIRKS = [WireQuirks(echoes=True), WireQuirks(stray_bytes=b"\0"), WireQuirks(greeting=b"GW-000123")]


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("quirks", [*QUIRKS, WireQuirks(True, b"\x01\x03\xff", b"\x01\x83")])
async def test_an_echo_stray_bytes_or_a_greeting_need_no_setting(framing, quirks):
    async with scripted(RING, ring(), framing=framing) as r:
        r.gateway.quirks = quirks
        await r.poll(96)
        assert (numbers(r), r.sink.events, r.gateway.traffic.connections) == (list(range(96)), [], 1)


async def test_a_gateway_that_is_deaf_after_connecting_is_read_and_probed():
    async with rig(2, timeout_seconds=0.1) as r:
        r.gateway.quirks.deaf_seconds = 0.3
        await r.poll(96)
        assert ([r.sink.of(m) for m in ("M1", "M2")], r.sink.events) == (
            [r.truth(range(96), m) for m in ("M1", "M2")],
            [],
        )
        found = await probe(r.meters[0], PROFILES["santulan-load-profile"], timeout_seconds=0.1, now=r.clock.now)
        assert found.serial == "M1"


@given(st.booleans(), st.binary(max_size=12), st.booleans(), st.integers(0, 65_000), st.binary(min_size=8, max_size=8))
def test_a_reply_is_found_after_any_noise_however_it_is_cut(rtu, noise, echoed, address, data):
    request = encode(Frame(777, 1, b"\x03" + address.to_bytes(2) + b"\x00\x04"), rtu)
    pdu = b"\x03\x08" + data
    received = noise + request * echoed + encode(Frame(777, 1, pdu), rtu)
    found = [(find_rtu_reply if rtu else find_tcp_reply)(received[: n + 1], request) for n in range(len(received))]
    assert found == [None] * (len(received) - 1) + [pdu]


@pytest.mark.parametrize(("first", "erased"), [(0, range(42, 47)), (0, range(40, 52)), (360, [399])])
async def test_erased_records_are_kept_aside_and_cost_no_other(first, erased):
    async with scripted(RING, ring(first, erased), row={"valid_from": at(0)}) as r:
        await r.poll(96)
        assert numbers(r) == [n for n in range(96) if first + n not in erased]
        assert [kept.origin.rpartition(" ")[2] for kept in r.sink.rejected] == [str(n) for n in erased]
        assert r.sink.kinds() == ["bad_record", "gap"]


async def test_a_refused_record_costs_no_other_even_if_a_restart_looks_there():
    async with scripted(RING, ring()) as r:
        r.meter.refuses = covering(42)
        await r.poll(96)
        assert numbers(r) == [n for n in range(96) if n != 42]
        assert "record 42 cannot be read" in r.sink.rejected[0].reason
        r.meter.refuses = covering(95)
        await r.restart()
        await r.poll(98)
        assert numbers(r)[-2:] == [96, 97]


async def test_a_record_for_which_the_gateway_gets_no_answer_costs_no_other():
    async with scripted(RING, ring()) as r:
        r.meter.refuses = lambda address, count: covering(7)(address, count) and 11
        await r.poll(12)
        await r.poll(13)
        assert numbers(r) == [n for n in range(13) if n != 7]


async def test_a_meter_that_refuses_every_record_for_a_while_loses_none():
    async with scripted(RING, ring()) as r:
        r.meter.refuses = lambda address, count: 4 if address >= 1000 else None
        await r.poll(20)
        r.meter.refuses = lambda address, count: None
        await r.poll(21)
        assert (numbers(r), r.sink.rejected) == (list(range(21)), [])


async def test_a_records_scale_may_be_a_live_register():
    profile = RING.replace('4, type = "uint32"', '4, type = "uint32", exponent = { address = 50, type = "int16" }')
    async with scripted(profile, lambda s: ring()(s) | {(HOLDING, 50): ("h", -2)}) as r:
        await r.poll(1)
        assert r.sink.readings[0].forward_milliwh == 10_000_000


async def test_five_minute_records_resume_after_a_restart_and_are_read_to_the_end_of_service():
    async with rig(row={"record_minutes": 5}) as r:
        r.gateway._meters[1].record_minutes = 5
        r.meters = [replace(r.meters[0], valid_to=at(3))]
        for seconds in (300, 1200, 2100, 2400, 2700, 3600):
            await r.restart()
            await r.poll(0, seconds)
        assert [(x.start, x.minutes) for x in r.sink.readings] == [(at(0, 300 * n), 5) for n in range(9)]
        assert r.sink.events == []
