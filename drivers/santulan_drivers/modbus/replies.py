"""Finds the reply to a request among whatever else a gateway sends: an echo, a greeting or stray bytes."""

from pymodbus.framer import FramerRTU

_MBAP_BYTES = 7
_LONGEST_PDU = 253
_REFUSAL = 0x80


def find_tcp_reply(received: bytes, request: bytes) -> bytes | None:
    """Return the function code and data of the frame with the request's transaction and unit, once it is whole."""
    at = -1
    while (at := received.find(request[:4], at + 1)) >= 0 and len(received) > at + _MBAP_BYTES:
        size = int.from_bytes(received[at + 4 : at + 6]) - 1
        if received[at + 6] == request[6] and 0 < size <= _LONGEST_PDU and not received.startswith(request, at):
            end = at + _MBAP_BYTES + size
            return received[at + _MBAP_BYTES : end] if len(received) >= end else None
    return None


def find_rtu_reply(received: bytes, request: bytes) -> bytes | None:
    """Return the function code and data of the first frame from the request's unit that passes its check."""
    unit, function, asked_bytes = request[0], request[1], 2 * request[5]
    at = received.find(unit)
    while at >= 0 and len(received) > at + 2:
        if request.startswith(received[at : at + len(request)]):  # The echo, or the start of it.
            if len(received) >= at + len(request):
                at = received.find(unit, at + len(request))
                continue
            return None
        if received[at + 1] & ~_REFUSAL == function:
            size = 0 if received[at + 1] & _REFUSAL else received[at + 2]
            end = at + 3 + size
            if len(received) >= end + 2:
                if FramerRTU.check_CRC(received[at:end], int.from_bytes(received[end : end + 2])):
                    return received[at + 1 : end]
            elif size == asked_bytes:  # The rest is on its way. Its data must not be searched for frames.
                return None
        at = received.find(unit, at + 1)
    return None
