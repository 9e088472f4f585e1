"""An association with one meter, and GET, which is the only service that the driver has. It cannot write."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from santulan_drivers.dlms.ciphering import Ciphering
from santulan_drivers.dlms.credentials import Credentials
from santulan_drivers.dlms.data import Value, decode, obis_bytes, read_string, with_length
from santulan_drivers.dlms.link import Link, Peer
from santulan_drivers.dlms.profile import Profile
from santulan_drivers.polled.faults import BadReply, NoReply, ReadFault, Unreachable

DATA, REGISTER, PROFILE, CLOCK = 1, 3, 7, 8  # COSEM's classes.
NO_ROWS = 14  # The refusal with which some meters answer an empty range.
TEMPORARY_REFUSALS = (1, 2, 15, 16, 19)

_PUBLIC_CLIENT = 16
_NAME_PREFIX = bytes.fromhex("6085740508")  # 2.16.756.5.8
# No quality of service; DLMS version 6; GET, GET in blocks and selective access; APDUs of up to 2,048 bytes.
_INITIATE = bytes.fromhex("0000 06 5F1F0400 001014 0800")
_SELECTIVE_ACCESS = 0x04
_GET, _GET_NEXT, _WHOLE, _PART = b"\xc0\x01\xc1", b"\xc0\x02\xc1", b"\xc4\x01", b"\xc4\x02"
_AARE, _ERRORS, _STALE_COUNTER = b"\x61", (b"\xd8", b"\x0e"), b"\xd8\x01\x06"
_LONGEST_VALUE = 8 << 20
_LONGEST_SESSION_SECONDS = 3600
_RELEASE_SECONDS = 2
_REFUSALS = {1: "hardware fault", 2: "temporary failure", 3: "access denied", 4: "no such object", 9: "wrong class"}
_REFUSALS |= {11: "unavailable", 13: "outside this client's access", NO_ROWS: "no data", 250: "no reason given"}
_DENIALS = {
    2: "it expects the other kind of association: add or remove its encryption_key",
    11: "it does not take a password from this client: check the profile's client",
    13: "the password is wrong",
}


class Denied(ReadFault):
    """The meter refuses the association. It is not asked again at once, because meters lock out such readers."""

    worth_retrying = False


class Refused(BadReply):
    """The meter has answered that it will not give one attribute. The association goes on."""

    def __init__(self, obis: str, attribute: int, code: int) -> None:
        super().__init__(f"the meter refuses attribute {attribute} of {obis}: {_REFUSALS.get(code, f'result {code}')}")
        self.code = code


class _StaleCounter(Denied):
    def __init__(self, counter: int) -> None:
        super().__init__("the meter refuses the invocation counter: check the profile's invocation_counters")
        self.counter = counter


class Session:
    def __init__(self, link: Link, ciphering: Ciphering | None = None) -> None:
        self._link, self._ciphering = link, ciphering
        self.selects = True  # Whether the meter can be asked for a range.

    async def associate(self, password: bytes | None) -> None:
        reply = await self._link.exchange(association_request(password, self._ciphering))
        if reply.startswith(_STALE_COUNTER):
            raise _StaleCounter(int.from_bytes(reply[3:7]))
        if reply.startswith(_ERRORS):
            raise Denied(f"the meter refuses the association (error {reply[:4].hex()}): check its password and keys")
        fields = association_fields(reply)
        if fields.get(0xA2, b"")[-1:] != b"\0":
            code = fields.get(0xA3, b"")[-1:] or b"\0"
            reason = _DENIALS.get(code[0], f"diagnostic {code[0]}; check its password, its keys and the client")
            raise Denied(f"the meter refuses the association: {reason}")
        initiated, _ = read_string(fields.get(0xBE, b""), 1)
        if self._ciphering:
            self._ciphering.meter_title = fields.get(0xA4, b"")[2:]
            initiated = self._ciphering.unprotect(initiated)
        if not initiated.startswith(b"\x08") or len(initiated) < 13:
            raise BadReply("the meter's answer to the association cannot be read: check its keys, if it has any")
        self.selects = bool(initiated[-5] & _SELECTIVE_ACCESS)

    async def get(self, class_id: int, obis: str, attribute: int = 2) -> Value:
        return decode(await self.get_bytes(class_id, obis, attribute))

    async def get_optional(self, class_id: int, obis: str, attribute: int = 2) -> Value:
        """Return None for an attribute that the meter does not have, or keeps from this client."""
        data = await self.get_optional_bytes(class_id, obis, attribute)
        return decode(data) if data else None

    async def get_optional_bytes(self, class_id: int, obis: str, attribute: int) -> bytes:
        try:
            return await self.get_bytes(class_id, obis, attribute)
        except Refused as refusal:
            if refusal.code in TEMPORARY_REFUSALS:
                raise
            return b""

    async def get_bytes(self, class_id: int, obis: str, attribute: int, selection: bytes = b"") -> bytes:
        """Return an attribute, still encoded. A long one comes in numbered parts, which are joined."""
        request = _GET + class_id.to_bytes(2) + obis_bytes(obis) + bytes([attribute, bool(selection)]) + selection
        value, number = bytearray(), 0
        while len(value) <= _LONGEST_VALUE:
            reply = await self._exchange(request)
            if reply.startswith(_ERRORS) and not number:  # So some meters refuse an object or a selection.
                raise Refused(obis, attribute, 250)
            whole = reply.startswith(_WHOLE) and not number
            result_at = 3 if whole else 8
            if len(reply) < result_at + 2 or not (whole or reply.startswith(_PART)):
                raise BadReply(f"the reply to a request for {obis} is not an answer to it")
            if reply[result_at]:
                if number:
                    raise BadReply(f"the meter broke off the transfer of {obis} (result {reply[result_at + 1]})")
                raise Refused(obis, attribute, reply[result_at + 1])
            if whole:
                return reply[4:]
            part, number = read_string(reply, 9)[0], number + 1
            if int.from_bytes(reply[4:8]) != number or not (part or reply[3]):
                raise BadReply(f"the parts of {obis} came out of order")
            value += part
            if reply[3]:
                return bytes(value)
            request = _GET_NEXT + reply[4:8]
        raise BadReply(f"the reply for {obis} is longer than {_LONGEST_VALUE >> 20} MiB")

    async def _exchange(self, request: bytes) -> bytes:
        if not self._ciphering:
            return await self._link.exchange(request)
        reply = await self._link.exchange(self._ciphering.protect_get(request))
        if reply.startswith(_ERRORS):
            raise BadReply(f"the meter refuses a ciphered request (error {reply[:4].hex()})")
        return self._ciphering.unprotect(reply)


def association_request(password: bytes | None, ciphering: Ciphering | None) -> bytes:
    key = ciphering and ciphering.dedicated_key
    initiate = b"\x01" + (b"\x01" + with_length(key) if key else b"\0") + _INITIATE
    fields = {0xA1: b"\x06\x07" + _NAME_PREFIX + (b"\x01\x03" if ciphering else b"\x01\x01")}
    if ciphering:
        fields[0xA6], initiate = b"\x04" + with_length(ciphering.title), ciphering.protect_initiate(initiate)
    if password:  # Low-level security.
        fields |= {0x8A: b"\x07\x80", 0x8B: _NAME_PREFIX + b"\x02\x01", 0xAC: b"\x80" + with_length(password)}
    fields[0xBE] = b"\x04" + with_length(initiate)
    return b"\x60" + with_length(b"".join(bytes([tag]) + with_length(content) for tag, content in fields.items()))


def association_fields(reply: bytes) -> dict[int, bytes]:
    if not reply.startswith(_AARE):
        raise BadReply("the reply to the association request is not an answer to it")
    (body, _), at, fields = read_string(reply, 1), 0, {}
    while at < len(body):
        tag = body[at]
        fields[tag], at = read_string(body, at + 1)
    return fields


class Reader:
    """Opens the meter reader's associations with one meter."""

    def __init__(self, unit: int | None, profile: Profile) -> None:
        self._profile = profile
        self._peer = Peer(profile.client, profile.logical_device, unit, profile.address_bytes)
        self._counter = 0  # The last invocation counter used. It never goes back, whatever the meter says.

    @asynccontextmanager
    async def session(self, link: Link, credentials: Credentials, patience: float | None) -> AsyncIterator[Session]:
        if not credentials.password and self._peer.client != _PUBLIC_CLIENT:
            raise Denied("it has no password: set SANTULAN_DLMS_PASSWORD, or give it one in the file of secrets")
        ciphering = None
        if credentials.encryption_key:
            counter = max(self._counter, await self._read_counter(link, patience))
            ciphering, patience = Ciphering(credentials, counter, self._profile.dedicated_key), None
        try:
            async with _talking_to(link, self._peer, patience):
                session = Session(link, ciphering)
                try:
                    await session.associate(credentials.password)
                except _StaleCounter as stale:
                    if ciphering:
                        ciphering.counter = max(ciphering.counter, stale.counter)
                    await session.associate(credentials.password)
                yield session
        finally:
            self._counter = ciphering.counter if ciphering else self._counter

    async def _read_counter(self, link: Link, patience: float | None) -> int:
        """The public client may read the last invocation counter that the meter has seen from the reader."""
        with suppress(Denied):
            async with _talking_to(link, self._peer._replace(client=_PUBLIC_CLIENT), patience):
                session = Session(link)
                await session.associate(None)
                for obis in self._profile.invocation_counters:
                    if isinstance(counter := await session.get_optional(DATA, obis), int):
                        return counter
        return 0


@asynccontextmanager
async def _talking_to(link: Link, peer: Peer, patience: float | None) -> AsyncIterator[None]:
    """After any failure the connection is closed, so that no late reply can be taken for the next answer."""
    try:
        async with asyncio.timeout(_LONGEST_SESSION_SECONDS):
            await link.open(peer, patience)
            yield
    except TimeoutError:
        link.close()
        raise NoReply("the meter took more than an hour over one reading") from None
    except BaseException as error:
        if isinstance(error, ReadFault) and not isinstance(error, NoReply | Unreachable):
            await _release(link)
        link.close()
        raise
    await _release(link)


async def _release(link: Link) -> None:
    """Release the association. What was read is valid even if the meter does not answer this request."""
    try:
        async with asyncio.timeout(_RELEASE_SECONDS):
            await link.release()
    except (ReadFault, TimeoutError):
        link.close()
