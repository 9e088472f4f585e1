"""The meter's side of the two framings: HDLC, and the TCP wrapper."""

import struct
from collections.abc import Callable
from typing import NamedTuple

from santulan_simulators.dlms.association import Association
from santulan_simulators.dlms.meter import Meter

_DATA_BYTES = 128
_SNRM, _DISC, _UA, _DM, _POLL = 0x83, 0x43, 0x73, 0x1F, 0x10


class Request(NamedTuple):
    """One frame from a client."""

    client: int
    unit: int | None  # None if an HDLC address has no physical part.
    data: bytes
    control: int = 0
    segmented: bool = False
    addresses: bytes = b""  # Those of an HDLC reply.


def _crc_step(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0x8408 if value & 1 else 0)
    return value


_CRC_TABLE = [_crc_step(byte) for byte in range(256)]


def _checked(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return data + struct.pack("<H", crc ^ 0xFFFF)


def next_wrapped(buffer: bytes) -> tuple[Request | None, bytes]:
    if len(buffer) < 8:
        return None, buffer
    version, client, unit, size = struct.unpack_from(">4H", buffer)
    if version != 1:
        return None, b""
    return (
        (Request(client, unit, buffer[8 : 8 + size]), buffer[8 + size :]) if len(buffer) >= 8 + size else (None, buffer)
    )


def next_hdlc(buffer: bytes) -> tuple[Request | None, bytes]:
    while len(buffer) >= 9:
        size = int.from_bytes(buffer[1:3]) & 0x7FF
        if buffer[0] == 0x7E and buffer[1] >> 4 == 0xA and size >= 7:
            if len(buffer) < size + 2:
                break
            body = buffer[1 : size + 1]
            width = next((n for n in (1, 2, 4) if body[1 + n] & 1), 0)
            if width and size >= 6 + width and _checked(body[:-2]) == body:
                server, client, control = body[2 : 2 + width], body[2 + width], body[3 + width]
                unit = {1: None, 2: server[-1] >> 1, 4: server[width - 2] << 6 | server[-1] >> 1}[width]
                data, addresses = body[6 + width : -2], bytes([client]) + server
                return Request(client >> 1, unit, data, control, bool(body[0] & 8), addresses), buffer[size + 2 :]
        buffer = buffer[1:]
    return None, buffer


class WrapperStation:
    """One meter, as one client reaches it on one connection."""

    def __init__(self, meter: Meter, client: int, note: Callable[[bytes], None]) -> None:
        self._association, self._note = Association(meter, client), note

    def answer(self, request: Request) -> bytes:
        self._note(request.data)
        reply = self._association.answer(request.data)
        return struct.pack(">4H", 1, request.unit, request.client, len(reply)) + reply if reply else b""


class HdlcStation:
    """One meter, as one client reaches it on a line. It sends again whatever has not been acknowledged."""

    def __init__(self, meter: Meter, client: int, note: Callable[[bytes], None]) -> None:
        self._meter, self._client, self._note = meter, client, note
        self._association: Association | None = None
        self._reset()

    def _reset(self) -> None:
        self._expected = self._first_waiting = 0  # The numbers of the client's next frame, and of `_waiting[0]`.
        self._gathered = b""
        self._waiting: list[bytes] = []

    def answer(self, request: Request) -> bytes:
        kind = request.control & ~_POLL
        if kind == _SNRM:
            self._association = Association(self._meter, self._client)
            self._reset()
            limits = bytes(
                [5, 1, _DATA_BYTES, 6, 1, _DATA_BYTES, 7, 4, 0, 0, 0, self._meter.model.window, 8, 4, 0, 0, 0, 1]
            )
            return _frame(request, _UA, bytes([0x81, 0x80, len(limits)]) + limits)
        if self._association is None or kind & 0b11 == 0b11:
            connected, self._association = self._association is not None, None
            return _frame(request, _UA if connected and kind == _DISC else _DM)
        acknowledged = min(((kind >> 5) - self._first_waiting) % 8, len(self._waiting))
        self._waiting, self._first_waiting = self._waiting[acknowledged:], (self._first_waiting + acknowledged) % 8
        if not kind & 1 and kind >> 1 & 7 == self._expected:
            self._expected, self._gathered = (self._expected + 1) % 8, self._gathered + request.data
            if not request.segmented:
                apdu, self._gathered = self._gathered[3:], b""
                self._note(apdu)
                reply = b"\xe6\xe7\0" + (self._association.answer(apdu) or b"")
                self._waiting = [reply[at : at + _DATA_BYTES] for at in range(0, len(reply), _DATA_BYTES) if reply[3:]]
        if not self._waiting:
            return _frame(request, self._expected << 5 | _POLL | 1) if request.segmented else b""
        window, frames = self._waiting[: self._meter.model.window], b""
        for number, data in enumerate(window):
            final = _POLL * (number == len(window) - 1)
            control = self._expected << 5 | final | (self._first_waiting + number) % 8 << 1
            frames += _frame(request, control, data, number < len(self._waiting) - 1)
        return frames


def _frame(request: Request, control: int, data: bytes = b"", segmented: bool = False) -> bytes:
    size = 5 + len(request.addresses) + (len(data) + 2 if data else 0)
    body = _checked(struct.pack(">H", (0xA800 if segmented else 0xA000) + size) + request.addresses + bytes([control]))
    return b"\x7e" + (_checked(body + data) if data else body) + b"\x7e"
