"""One connection to one bus, with one read in flight.

It uses pymodbus's requests and checksums but not its client, which takes a reply with transaction
id 0 as an answer, waits out the timeout on a closed connection, and on Python 3.11 can swallow a cancellation.
"""

import asyncio
import logging
from collections import Counter

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from santulan_drivers.modbus.address import Address
from santulan_drivers.modbus.planning import Request
from santulan_drivers.modbus.profile import Profile
from santulan_drivers.modbus.replies import find_rtu_reply, find_tcp_reply
from santulan_drivers.polled.faults import BadReply, NoReply, ReadFault, Unreachable
from santulan_drivers.polled.transport import open_transport

__all__ = ["BadReply", "Link", "ModbusFault", "NoReply", "Refused", "Unreachable"]

ModbusFault = ReadFault

# These two are all that the driver can send: it never writes to a meter.
_READS = {"holding": ReadHoldingRegistersRequest, "input": ReadInputRegistersRequest}
_EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
_GATEWAY_EXCEPTIONS = (10, 11)  # The gateway has no path to the unit, or got no reply from it.
_BUSY_EXCEPTIONS = (5, 6)
_QUIET_SECONDS = 0.5
_WARM_UP_SECONDS = (1, 3)  # The waits after connecting, for a second try and for later ones.
_LONGEST_FRAME = 260

logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)  # The driver reports each fault itself, once.


class Refused(BadReply):
    """The meter answered that it cannot give these registers."""


class _Connection(asyncio.Protocol):
    """Hands the reply that matches the request to whoever waits for it, and drops everything else."""

    def __init__(self, rtu: bool) -> None:
        self.framer = (FramerRTU if rtu else FramerSocket)(DecodePDU(False))
        self.lost = self.answered = False
        self.waited_seconds = 0.0  # Before its first request.
        self._find_reply = find_rtu_reply if rtu else find_tcp_reply
        self._buffer = self._request = b""
        self._reply: asyncio.Future[bytes] | None = None

    def expect(self, request: bytes) -> asyncio.Future[bytes]:
        self._buffer, self._request = b"", request
        self._reply = asyncio.get_running_loop().create_future()
        return self._reply

    def data_received(self, data: bytes) -> None:
        if self._reply and not self._reply.done():
            self._buffer = self._buffer[-2 * _LONGEST_FRAME :] + data
            if pdu := self._find_reply(self._buffer, self._request):
                self._reply.set_result(pdu)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True
        self.give_up("the connection closed before the reply")

    def give_up(self, reason: str) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_exception(NoReply(reason))


class Link:
    """Connects when first needed. Its owner makes one read at a time."""

    def __init__(self, address: Address, timeout_seconds: float) -> None:
        self.address, self.timeout_seconds = address, timeout_seconds
        self.reply_seconds = 0.0  # How long the last reply took.
        self._rtu = address.framing != "tcp"
        self._open: tuple[asyncio.Transport, _Connection] | None = None
        self._transaction = 0
        self._quiet_until = 0.0
        # Some gateways ignore requests for a moment after each connection is made.
        self._silences: Counter[int] = Counter()  # By unit: the new connections in a row that it has not answered.
        self._warm_up_seconds = 0.0  # The wait that this gateway has shown that it needs.
        self._answers_at_once = False
        # RTU frames are parted by 3.5 characters of silence, and by 1.75 ms above 19,200 baud.
        self._gap_seconds = max(3.5 * 11 / address.baud, 0.00175) if address.framing == "serial" else 0.0

    async def read(self, unit: int, profile: Profile, request: Request, timeout_seconds: float | None = None) -> bytes:
        """Return the bytes of exactly the registers asked for, or a ModbusFault."""
        if pause := max(self._gap_seconds, profile.quirks.pause_seconds):
            await asyncio.sleep(pause)
        transport, connection = self._open if self._open and not self._open[1].lost else await self._connect(unit)
        self._transaction = connection.framer.next_transaction_id(self._transaction)
        ask = _READS[request.table or profile.table](
            address=request.address, count=request.size, dev_id=unit, transaction_id=self._transaction
        )
        reply = connection.expect(frame := connection.framer.buildFrame(ask))
        seconds = timeout_seconds or self.timeout_seconds
        timer = reply.get_loop().call_later(seconds, connection.give_up, "no reply in time")
        try:
            transport.write(frame)
            pdu = await reply
            self.reply_seconds = reply.get_loop().time() - (timer.when() - seconds)
        except BaseException:
            self._silences[unit] += not (connection.answered or connection.lost)
            self.close()
            raise
        finally:
            timer.cancel()
        if not connection.answered:
            self._note_first_answer(connection, unit)
        if len(pdu) == 2 and pdu[0] == ask.function_code | 0x80:
            raise _refusal(pdu[1], request)
        if len(pdu) != 2 + 2 * request.size or pdu[0] != ask.function_code or pdu[1] != 2 * request.size:
            raise self.distrust(f"asked for {request.size} registers and got {max(len(pdu) - 2, 0) // 2}")
        return pdu[2:]

    def distrust(self, reason: str) -> BadReply:
        """Drop the connection after a reply that was not the answer, since the true one may be on its way."""
        self.close()
        return BadReply(reason)

    def close(self) -> None:
        if self._open:
            self._open[0].abort()
            self._open = None
            if self._rtu:  # RTU has no transaction id, so a late reply must be let pass before the next request.
                self._quiet_until = asyncio.get_running_loop().time() + min(_QUIET_SECONDS, self.timeout_seconds)

    def _note_first_answer(self, connection: _Connection, unit: int) -> None:
        connection.answered = True
        self._answers_at_once |= not connection.waited_seconds
        self._warm_up_seconds = 0 if self._answers_at_once else connection.waited_seconds
        self._silences.pop(unit, None)

    async def _connect(self, unit: int) -> tuple[asyncio.Transport, _Connection]:
        self.close()
        loop, address, connection = asyncio.get_running_loop(), self.address, _Connection(self._rtu)
        await asyncio.sleep(self._quiet_until - loop.time())
        self._open = opened = await open_transport(address, connection, self.timeout_seconds), connection
        connection.waited_seconds = self._warm_up_seconds
        if silences := self._silences[unit]:
            longer = silences > 1 and not self._answers_at_once
            connection.waited_seconds = max(self._warm_up_seconds, _WARM_UP_SECONDS[longer])
        if connection.waited_seconds:
            await asyncio.sleep(connection.waited_seconds)
        if connection.lost:
            raise NoReply("the connection closed before the request")
        return opened


def _refusal(code: int, request: Request) -> ModbusFault:
    if code in _GATEWAY_EXCEPTIONS:
        return NoReply(f"the gateway cannot reach the unit (exception {code})")
    last = request.address + request.size - 1
    reason = f"registers {request.address} to {last} refused: {_EXCEPTIONS.get(code, f'exception {code}')}"
    return BadReply(reason) if code in _BUSY_EXCEPTIONS else Refused(reason)
