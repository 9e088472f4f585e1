"""Opens the socket or the serial device of a bus."""

import asyncio
import termios

from pymodbus.transport.serialtransport import SerialTransport

from santulan_drivers.polled.address import BusAddress
from santulan_drivers.polled.faults import Unreachable


async def open_transport(address: BusAddress, protocol: asyncio.Protocol, timeout_seconds: float) -> asyncio.Transport:
    loop = asyncio.get_running_loop()
    try:
        if address.is_serial:
            line = SerialTransport(loop, protocol, address.host, address.baud, 8, address.parity, address.stopbits, 0)
            line.setup()
            return line
        async with asyncio.timeout(timeout_seconds):
            return (await loop.create_connection(lambda: protocol, address.host, address.port))[0]
    except (OSError, ValueError, termios.error) as error:
        raise Unreachable(f"cannot open {address}: {str(error) or 'no answer in time'}") from None
