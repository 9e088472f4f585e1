"""Our simulated DLMS meter, read by a client that we did not write."""

import asyncio
import socket
from datetime import timedelta

import pytest
from gurux_dlms import GXByteBuffer, GXDLMSException, GXReplyData
from gurux_dlms.enums import Authentication, InterfaceType, Security
from gurux_dlms.objects import GXDLMSClock, GXDLMSData, GXDLMSProfileGeneric
from gurux_dlms.secure import GXDLMSSecureClient

from santulan_simulators.clock import Clock
from santulan_simulators.dlms.faults import PASSWORD, Model
from santulan_simulators.dlms.gateway import DlmsGateway
from tests.drivers.dlms.rig import AUTHENTICATION_KEY, KEY
from tests.drivers.modbus.rig import Ramp, at


class Gurux:
    def __init__(self, line, framing, password, security):
        self.line, hdlc = line, framing != "wrapper"
        server = GXDLMSSecureClient.getServerAddress(1, 300, 4) if hdlc else 300
        interface = InterfaceType.HDLC if hdlc else InterfaceType.WRAPPER
        self.client = client = GXDLMSSecureClient(True, 32, server, Authentication.LOW, password, interface)
        client.useUtc2NormalTime = True
        if security:
            client.ciphering.security = security
            client.ciphering.blockCipherKey, client.ciphering.authenticationKey = (
                bytearray(KEY),
                bytearray(AUTHENTICATION_KEY),
            )
        if hdlc:
            client.parseUAResponse(self.ask([client.snrmRequest()]).data)
        client.parseAareResponse(self.ask(client.aarqRequest()).data)

    def ask(self, frames):
        reply = GXReplyData()
        for frame in frames if isinstance(frames, list) else [frames]:
            reply.clear()
            self.exchange(frame, reply)
            while reply.isMoreData():
                self.exchange(self.client.receiverReady(reply), reply)
        assert not reply.error
        return reply

    def exchange(self, frame, reply):
        self.line.sendall(bytes(frame))
        received = GXByteBuffer()
        while not (received.size and self.client.getData(received, reply, GXReplyData())):
            received.set(bytearray(self.line.recv(4096)))

    def read(self, item, attribute):
        return self.client.updateValue(item, attribute, self.ask(self.client.read(item, attribute)).value)


def read_a_day(port, framing, password=PASSWORD, security=None):
    with socket.create_connection(("127.0.0.1", port), timeout=60) as line:
        gurux, log, clock = (
            Gurux(line, framing, password, security),
            GXDLMSProfileGeneric("1.0.99.1.0.255"),
            GXDLMSClock(),
        )
        serial = gurux.read(GXDLMSData("0.0.96.1.0.255"), 2)
        for item, attribute in ((clock, 2), (log, 3), (log, 4)):
            gurux.read(item, attribute)
        rows = gurux.ask(gurux.client.readRowsByRange(log, at(1), at(96))).value
        gurux.client.updateValue(log, 2, rows)
        scalers = gurux.ask(gurux.client.read(GXDLMSProfileGeneric("1.0.94.91.4.255"), 2)).value
        gurux.ask(gurux.client.disconnectRequest() or [])
        return serial, clock.time.value, log, scalers


@pytest.mark.parametrize("framing", ["wrapper", "hdlc+tcp"])
@pytest.mark.parametrize("security", [None, Security.ENCRYPTION, Security.AUTHENTICATION_ENCRYPTION])
async def test_gurux_reads_a_day_by_range(framing, security):
    second_key = AUTHENTICATION_KEY if security == Security.AUTHENTICATION_ENCRYPTION else None
    models = {"M2": Model(encryption_key=KEY if security else None, authentication_key=second_key)}
    async with DlmsGateway(Ramp(), Clock(at(100), 0), {17: "M1", 300: "M2"}, framing=framing, models=models) as gateway:
        serial, time, log, scalers = await asyncio.to_thread(read_a_day, gateway.port, framing, security=security)
    assert (serial, time, time.utcoffset(), log.capturePeriod) == ("M2", at(100), timedelta(minutes=330), 900)
    codes = [item.logicalName for item, _ in log.captureObjects]
    assert (len(codes), codes[:2], codes[5]) == (12, ["0.0.1.0.0.255", "1.0.14.27.0.255"], "1.0.1.29.0.255")
    assert [(row[0].value, row[5], row[7]) for row in log.buffer] == [
        (at(n + 1), 91_800 + 900 * n, 1800) for n in range(96)
    ]
    assert [list(cell) for cell in scalers[0][3:5]] == [[-3, 35], [-3, 30]]


async def test_gurux_is_refused_with_a_wrong_password():
    async with DlmsGateway(Ramp(), Clock(at(100), 0), {300: "M2"}) as gateway:
        with pytest.raises(GXDLMSException, match=r"(?i)authentication failure"):
            await asyncio.to_thread(read_a_day, gateway.port, "hdlc+tcp", "wrong")
