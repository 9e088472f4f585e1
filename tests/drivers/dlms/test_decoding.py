"""The frame and data decoders, against published frames and against hostile bytes."""

import random
from contextlib import suppress
from datetime import datetime

import pytest

from santulan_drivers.dlms import columns, hdlc
from santulan_drivers.dlms.data import decode, decode_rows, decode_stamp
from santulan_drivers.dlms.link import take_wrapped
from santulan_drivers.dlms.session import association_fields
from santulan_drivers.polled.faults import BadReply
from santulan_simulators.dlms import encoding
from santulan_simulators.dlms.association import Association
from santulan_simulators.source import IST
from tests.drivers.dlms.rig import AUTHENTICATION_KEY, KEY, Credentials, rig

# Captured from real meters, and published with open-source meter readers.
ACCEPTED = bytes.fromhex(
    "7EA0374103302179E6E7006129A109060760857405080101A203020100A305A103020100BE10040E0800065F1F040000101402000007BC857E"
)
SNRM, DISC, GET_SERIAL = (
    "7EA0070341935A647E",
    "7EA00703415356A27E",
    "7EA0190341323ABDE6E600C001C100010000600100FF020089A07E",
)


async def test_the_driver_s_frames_equal_published_frames():
    async with rig(row={"serial": "M1"}) as bench:
        bench.driver.set_meters([type(bench.rows[0])("M1", bench.gateway.address, serial="M1")])
        bench.gateway.traffic.frames, bench.gateway.traffic.apdus = frames, apdus = [], []
        await bench.poll(100)
    assert [frames[n].hex().upper() for n in (0, 2, -1)] == [SNRM, GET_SERIAL, DISC]
    assert {apdu[0] for apdu in apdus} == {0x60, 0xC0}  # An association and GET: nothing that writes.


def test_published_replies_and_stamps():
    frame = hdlc.take_frame(bytearray(b"\x7e\xa7\x00noise" + ACCEPTED))
    assert frame[:3] == (b"\x41", b"\x03", 0x30) and association_fields(frame.data[3:])[0xA2] == b"\x02\x01\0"
    assert decode_stamp(bytes.fromhex("07EA0310FF112C0000014A00")) == (
        datetime(2026, 3, 16, 17, 44, tzinfo=IST),
        330,
        False,
    )
    assert decode_stamp(bytes.fromhex("07EA090EFF180000FF800000")).moment == datetime(2026, 9, 15, tzinfo=IST)
    assert decode_stamp(bytes.fromhex("07EA021EFF000000FF014A00")) is None


def test_frames_are_found_byte_by_byte_with_flags_in_their_data_and_checks():
    frames = [hdlc.Frame(b"\x41", b"\0\x02\0\x23", 0x30, b"\x7e\xa0" + n.to_bytes(2)) for n in range(600)]
    encoded = [hdlc.encode_frame(frame) for frame in frames]
    assert any(data.endswith(b"\x7e\x7e") for data in encoded)
    buffer, found = bytearray(), []
    for byte in b"".join(data[:-1] for data in encoded) + b"\x7e":
        buffer.append(byte)
        found += filter(None, [hdlc.take_frame(buffer)])
    assert found == frames


@pytest.mark.parametrize(
    "data",
    [b"\x01\x84\xff\xff\xff\xff", b"\x01\x01\x09\x84\x7f\xff\xff\xff", b"\x01\xff" + bytes(200), b"\x01\x01" * 100_000],
    ids=["count", "length", "length of a length", "nesting"],
)
@pytest.mark.parametrize("decoder", [decode, decode_rows])
def test_a_hostile_length_or_nesting_is_an_error(decoder, data):
    with pytest.raises(BadReply):
        decoder(data)


def damaged(chance, data):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice((0, 1, 1, 1, 9))] = chance.choice(
            (chance.randbytes(1), b"\x84", b"\x01", b"\0", b"")
        )
    return bytes(data)


def test_damaged_bytes_give_a_value_or_a_bad_reply():
    chance, stamp = random.Random(1), encoding.stamp(datetime(2025, 7, 28, tzinfo=IST), 330)
    listed = encoding.array([encoding.column(8, "0.0.1.0.0.255"), encoding.column(3, "1.0.1.29.0.255")])
    rows = encoding.array([encoding.structure(stamp, encoding.float32(1.5), encoding.scaler(-3, 30))] * 3)
    original = hdlc.take_frame(bytearray(ACCEPTED))
    for decoder, seed in (
        (decode, rows),
        (decode_rows, rows),
        (decode_stamp, stamp[2:]),
        (association_fields, original.data[3:]),
        (lambda data: take_wrapped(bytearray(data)), b"\0\1\0\1\0\x20\0\2ab"),
        (lambda data: columns._log("log", data), listed),
        (lambda data: columns._scaler_log(listed, data), rows),
    ):
        for _ in range(1500):
            with suppress(BadReply):
                decoder(damaged(chance, seed))
    assert {hdlc.take_frame(bytearray(damaged(chance, ACCEPTED))) for _ in range(5000)} == {None, original}


@pytest.mark.parametrize("keys", [(), (KEY, AUTHENTICATION_KEY)])
async def test_a_meter_that_talks_nonsense_never_stops_the_driver_or_its_neighbour(monkeypatch, keys):
    chance, answer = random.Random(2), Association.answer

    def garbled(self, request):
        reply = answer(self, request)
        return damaged(chance, reply) if reply and self._meter.name == "M1" and chance.random() < 0.1 else reply

    monkeypatch.setattr(Association, "answer", garbled)
    model = dict(zip(("encryption_key", "authentication_key"), keys, strict=False))
    credentials = Credentials(b"santulan-bench", *keys)
    async with rig(2, framing="wrapper", model=model, credentials=credentials, timeout_seconds=0.02) as bench:
        for block in range(1, 61):
            await bench.poll(block)
    assert bench.sink.of("M2") == bench.truth(range(60), "M2") and bench.sink.of()
    if keys:  # Authentication lets no damaged value through.
        assert set(bench.sink.of()) <= set(bench.truth(range(60)))
