"""Modbus TCP and RTU frames, written from the specification so that they check the driver's library."""

import struct
from typing import NamedTuple

_MBAP = struct.Struct(">HHHB")


class Frame(NamedTuple):
    transaction: int
    unit: int
    pdu: bytes


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc.to_bytes(2, "little")


def encode(frame: Frame, rtu: bool) -> bytes:
    if rtu:
        body = bytes([frame.unit]) + frame.pdu
        return body + _crc(body)
    return _MBAP.pack(frame.transaction, 0, len(frame.pdu) + 1, frame.unit) + frame.pdu


def next_request(buffer: bytes, rtu: bool) -> tuple[Frame | None, bytes]:
    """Return the first whole request and the bytes after it. A damaged request is dropped with all later bytes."""
    if len(buffer) < 8:
        return None, buffer
    if rtu:
        end = 9 + buffer[6] if buffer[1] in (15, 16) else 8  # Only the writes of many values carry a byte count.
        if len(buffer) < end:
            return None, buffer
        if _crc(buffer[: end - 2]) != buffer[end - 2 : end]:
            return None, b""
        return Frame(0, buffer[0], buffer[1 : end - 2]), buffer[end:]
    transaction, protocol, length, unit = _MBAP.unpack_from(buffer)
    if protocol or not 2 <= length <= 254:
        return None, b""
    if len(buffer) < 6 + length:
        return None, buffer
    return Frame(transaction, unit, buffer[7 : 6 + length]), buffer[6 + length :]
