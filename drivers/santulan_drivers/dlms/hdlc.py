"""HDLC (IEC 62056-46) on a serial line or on TCP: frames, and the link that carries APDUs in them."""

import re
from binascii import crc_hqx
from functools import lru_cache
from typing import NamedTuple

from santulan_drivers.dlms.link import LONGEST_APDU, Link, Peer
from santulan_drivers.polled.faults import BadReply, NoReply

SNRM, DISC, UA, DM = 0x93, 0x53, 0x73, 0x1F  # Connect, disconnect, done, and not connected.
_FLAG, _FORMAT, _SEGMENTED, _FINAL = 0x7E, 0xA000, 0x0800, 0x10
_READY = 0x11  # Receive ready: it acknowledges frames and asks for more.
_UNNUMBERED_DATA = 0x03
_LLC_REQUEST, _LLC_REPLY = b"\xe6\xe6\0", b"\xe6\xe7\0"
_DEFAULT_DATA_BYTES, _LEAST_DATA_BYTES, _RECEIVE_LIMIT_PARAMETER = 128, 32, 6
_LONGEST_HEADER = 14  # The flag, the format, two addresses of up to four bytes, the control byte and the check.
_MOST_FRAMES_A_REPLY = LONGEST_APDU // _LEAST_DATA_BYTES
# The destination and the source. Each ends with its first odd byte.
_ODD = re.escape(bytes(range(1, 256, 2)))
_ADDRESSES = re.compile(b"([^%b]*[%b])" % (_ODD, _ODD) * 2)
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Frame(NamedTuple):
    destination: bytes
    source: bytes
    control: int
    data: bytes = b""
    segmented: bool = False  # The APDU goes on in the next frame.


def checksum(data: bytes | bytearray) -> bytes:
    """CRC-16/X-25, low byte first. It is the library's CRC with the bits of each byte mirrored."""
    return (crc_hqx(data.translate(_MIRRORED), 0xFFFF) ^ 0xFFFF).to_bytes(2).translate(_MIRRORED)


def encode_address(*parts: int) -> bytes:
    """Each part has seven bits. The lowest bit marks the last byte."""
    return bytes([*(part << 1 for part in parts[:-1]), parts[-1] << 1 | 1])


def server_address(peer: Peer) -> bytes:
    if peer.unit is None:
        return encode_address(peer.logical_device)
    if peer.address_bytes == 2:
        return encode_address(peer.logical_device, peer.unit)
    return encode_address(*divmod(peer.logical_device, 128), *divmod(peer.unit, 128))


@lru_cache(maxsize=4096)  # Every meter with the same address is sent the same frames.
def encode_frame(frame: Frame) -> bytes:
    length = 5 + len(frame.destination) + len(frame.source) + (len(frame.data) + 2 if frame.data else 0)
    body = (_FORMAT | _SEGMENTED * frame.segmented | length).to_bytes(2) + frame.destination + frame.source
    body += bytes([frame.control])
    if frame.data:
        body += checksum(body) + frame.data
    return b"\x7e" + body + checksum(body) + b"\x7e"


def take_frame(buffer: bytearray) -> Frame | None:
    """Remove the first valid frame from the buffer, with any noise before it.

    Frames are cut by their length, because the flag may also occur in the data and in the checks.
    """
    while (start := buffer.find(_FLAG)) >= 0:
        del buffer[:start]
        if len(buffer) < 9:
            return None
        end = 1 + (int.from_bytes(buffer[1:3]) & 0x7FF)
        if buffer[1] & 0xF0 == 0xA0:
            if len(buffer) < min(end, _LONGEST_HEADER):
                return None
            if header := _header(buffer, end):
                if len(buffer) <= end:
                    return None
                if checksum(buffer[1 : end - 2]) == buffer[end - 2 : end]:
                    destination, source, control, data_at = header
                    frame = Frame(destination, source, control, bytes(buffer[data_at : end - 2]), bool(buffer[1] & 8))
                    del buffer[:end]  # The closing flag stays, because it may also open the next frame.
                    return frame
        del buffer[0]
    buffer.clear()
    return None


def _header(buffer: bytearray, end: int) -> tuple[bytes, bytes, int, int] | None:
    """Return the destination, the source, the control byte and the place of the data, if the header's check holds."""
    ends = _ADDRESSES.match(buffer, 3, min(end, _LONGEST_HEADER) - 3)
    if not ends or checksum(buffer[1 : (at := ends.end()) + 1]) != buffer[at + 1 : at + 3]:
        return None
    return bytes(ends[1]), bytes(ends[2]), buffer[at], at + 3


def _receive_limit(parameters: bytes) -> int:
    """Find in a UA frame how many bytes of data the meter takes in one frame."""
    at = 3
    while at + 2 < len(parameters):
        name, size = parameters[at : at + 2]
        if name == _RECEIVE_LIMIT_PARAMETER:
            stated = int.from_bytes(parameters[at + 2 : at + 2 + size])
            return max(_LEAST_DATA_BYTES, min(stated, _DEFAULT_DATA_BYTES))
        at += 2 + size
    return _DEFAULT_DATA_BYTES


class HdlcLink(Link):
    """Leaves the meter its default window of one frame, and copes with a meter that sends more."""

    async def open(self, peer: Peer, patience: float | None = None) -> None:
        await super().open(peer, patience)
        self._client, self._server = encode_address(peer.client), server_address(peer)
        self._sent = self._received = 0
        reply = await self._command(SNRM)
        if reply.control == DM:  # It still holds a link that was never released.
            await self._command(DISC)
            reply = await self._command(SNRM)
        if reply.control != UA:
            raise BadReply(f"the meter refuses a link to client {peer.client}: it may be busy with another reader")
        self._data_bytes = _receive_limit(reply.data)

    async def release(self) -> None:
        await self._command(DISC)

    async def exchange(self, request: bytes) -> bytes:
        data = _LLC_REQUEST + request
        for at in range(0, len(data), self._data_bytes):
            control, self._sent = self._received << 5 | _FINAL | self._sent << 1, (self._sent + 1) % 8
            more = at + self._data_bytes < len(data)
            frame = await self._ask(control, data[at : at + self._data_bytes], more)
        reply = await self._gather(frame)
        if not reply.startswith(_LLC_REPLY) or reply == _LLC_REPLY:
            raise BadReply("the reply does not begin as an APDU does")
        return reply.removeprefix(_LLC_REPLY)

    async def _gather(self, frame: Frame) -> bytes:
        """Join the frames of a reply. A frame out of sequence is dropped, and the meter then sends it again."""
        reply = b""
        for _ in range(_MOST_FRAMES_A_REPLY):
            if frame.control & 0b11 == 0b11:
                raise BadReply(f"the meter has ended the link (frame type {frame.control:02X})")
            if not frame.control & 1 and frame.control >> 1 & 7 == self._received:
                reply, self._received = reply + frame.data, (self._received + 1) % 8
                if not frame.segmented:
                    return reply
            elif frame.control & 1 and frame.control >> 5 != self._sent:
                raise BadReply("the meter did not receive the request")
            if frame.control & _FINAL:
                frame = await self._ask(self._received << 5 | _READY)
                continue
            try:
                frame = await self._receive(self._take_own)
            except NoReply:  # The last frame of the window was lost.
                frame = await self._ask(self._received << 5 | _READY)
        raise BadReply("the reply does not end")

    async def _ask(self, control: int, data: bytes = b"", segmented: bool = False) -> Frame:
        """Send a frame and return the next from the meter. One frame lost to noise is sent again."""
        frame = encode_frame(Frame(self._server, self._client, control, data, segmented))
        self._send(frame)
        try:
            return await self._receive(self._take_own)
        except NoReply:
            self._send(frame)
            return await self._receive(self._take_own)

    async def _command(self, control: int) -> Frame:
        def take_answer(buffer: bytearray) -> Frame | None:
            """Late frames of a broken transfer may come first."""
            return next((f for f in iter(lambda: self._take_own(buffer), None) if f.control in (UA, DM)), None)

        self._send(encode_frame(Frame(self._server, self._client, control)))
        return await self._receive(take_answer)

    def _take_own(self, buffer: bytearray) -> Frame | None:
        """Skip other meters' frames, the line's echo of a request, and what the meter sends unasked."""
        while frame := take_frame(buffer):
            if frame[:2] == (self._client, self._server) and frame.control & ~_FINAL != _UNNUMBERED_DATA:
                return frame
        return None
