"""The DLMS driver against a meter that we did not write: the simulator of pydlms-client."""

import struct
from contextlib import contextmanager
from datetime import date

import pytest
from pydlms.cosem.data import DlmsData as Data
from pydlms.security.hls import Mechanism
from pydlms.simulator import ClientProfile, MeterSimulator, serve

from santulan_drivers.dlms.credentials import Credentials
from santulan_drivers.polled.meter import MeterRow
from santulan_drivers.readings import MidnightRegisters, Reading
from santulan_simulators.clock import Clock
from tests.drivers.dlms.rig import AUTHENTICATION_KEY, KEY, Rig
from tests.drivers.modbus.rig import at

# Each column's scaler, unit and count. Active import also rises by one count in each row.
COLUMNS = {
    "1.0.14.27.0.255": (-2, 44, 4997),
    **{f"1.0.{phase}.27.0.255": (-2, 35, 6350) for phase in (32, 52, 72)},
    "1.0.1.29.0.255": (-2, 30, 0x7E7E),
    "1.0.2.29.0.255": (0, 30, 3),
    **{f"1.0.{quadrant}.29.0.255": (-1, 32, quadrant) for quadrant in (5, 6, 7, 8)},
}
DAILY = {"1.0.1.8.0.255": (3, 30, 9), "1.0.2.8.0.255": (0, 30, 500), "1.0.94.91.1.255": (-1, 32, -25)}


def stamp(moment, deviation=330):
    return Data.octet_string(
        struct.pack(">HBBBBBBBhB", *moment.timetuple()[:3], 255, *moment.timetuple()[3:6], 0, deviation, 0)
    )


def capture(class_id, code, attribute=2):
    name = Data.octet_string(bytes(map(int, code.split("."))))
    return Data.structure([Data.uint16(class_id), name, Data.int8(attribute), Data.uint16(0)])


def add_log(meter, code, columns, rows, seconds, scalers=None):
    listed = Data.array([capture(8, "0.0.1.0.0.255"), *(capture(3, each) for each in columns)])
    meter.add_object(7, code, {2: Data.array(list(map(Data.structure, rows))), 3: listed, 4: Data.uint32(seconds)})
    if scalers:
        cells = [Data.structure([Data.int8(power), Data.enum(unit)]) for power, unit, _ in columns.values()]
        owners = Data.array([capture(3, each, 3) for each in columns])
        meter.add_object(7, scalers, {2: Data.array([Data.structure(cells)]), 3: owners})


@contextmanager
def foreign_meter(blocks, hdlc, keys=(), deviation=330):
    meter = MeterSimulator(b"PYD\0\0\0\0\1", *keys, max_pdu=512)
    meter.clients[32] = ClientProfile(Mechanism.LLS, b"ABCD0001", ciphered=bool(keys))
    meter.add_object(1, "0.0.96.1.0.255", {2: Data.visible_string("SN1042")})
    meter.add_object(1, "0.0.94.91.9.255", {2: Data.uint8(1)})
    meter.add_object(8, "0.0.1.0.0.255", {2: stamp(at(blocks))})
    rows = [
        [
            stamp(at(n + 1), deviation),
            *(Data.uint32(count + n * (code == "1.0.1.29.0.255")) for code, (*_, count) in COLUMNS.items()),
        ]
        for n in range(blocks)
    ]
    add_log(meter, "1.0.99.1.0.255", COLUMNS, rows, 900, "1.0.94.91.4.255")
    midnight = [stamp(at(96), deviation), *(Data.int32(count) for *_, count in DAILY.values())]
    add_log(meter, "1.0.99.2.0.255", DAILY, [midnight], 86_400, "1.0.94.91.5.255")
    add_log(meter, "0.0.99.98.4.255", ["0.0.96.11.4.255"], [[stamp(at(5, 7)), Data.uint16(201)]], 0)
    server = serve(meter, "127.0.0.1", 0, hdlc)
    try:
        yield meter, f"{'hdlc+tcp' if hdlc else 'wrapper'}://127.0.0.1:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize(
    ("hdlc", "unit", "blocks", "keys", "profile", "deviation"),
    [
        (True, None, 300, (), {}, 330),
        (True, 1017, 100, (), {}, -0x8000),
        (False, None, 300, (), {}, -330),
        (False, None, 100, (KEY, AUTHENTICATION_KEY), {}, 330),
        (True, 17, 100, (KEY, AUTHENTICATION_KEY), {"dedicated_key": True}, 330),
        (True, 17, 100, (KEY, AUTHENTICATION_KEY), {"invocation_counters": []}, 330),
    ],
)
async def test_every_row_arrives_as_it_was_loaded(hdlc, unit, blocks, keys, profile, deviation):
    with foreign_meter(blocks, hdlc, keys, deviation) as (meter, address):
        row = MeterRow("M1", address, unit, serial="SN1042", ratio=2000, pt_ratio=2000)
        bench = Rig([row], Clock(at(0), 0), profile, Credentials(b"ABCD0001", *keys), timeout_seconds=60)
        await bench.poll(blocks - 1)
        await bench.restart()
        await bench.poll(blocks)
        await bench.driver.close()
    # 0x7E7E is 32,382. The line voltage is 63.5 x 1.7320508 x 2000.
    expected = [Reading("M1", at(n), 323_820 + 10 * n, 3000, 1100, 1500, 49_970, 219_970) for n in range(blocks)]
    assert bench.sink.readings == expected, bench.sink.events
    assert set(bench.sink.registers) == {MidnightRegisters("M1", date(2025, 7, 29), 8_500_000, -2500, None)}
    assert {(e.kind, e.at) for e in bench.sink.events if e.kind != "clock_offset"} == {("magnet", at(5, 7))}
    assert {request[0] for request in meter.requests} <= {0x60, 0x62, 0xC0, 0xC8, 0xD0}


async def test_a_wrong_password_is_named():
    with foreign_meter(2, hdlc=True) as (_, address):
        bench = Rig([MeterRow("M1", address)], Clock(at(0), 0), timeout_seconds=60)
        await bench.poll(2)
        await bench.driver.close()
    assert bench.sink.readings == [] and "the password is wrong" in bench.sink.events[0].detail
