"""The meter's side of one association: the password, ciphering, and long replies in numbered parts."""

import struct
from collections import deque

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from santulan_simulators.dlms.encoding import sized, unsized
from santulan_simulators.dlms.meter import Meter

PUBLIC_CLIENT, READER = 16, 32
_TITLE = b"SIM\0\0\0\0\1"
_PART_BYTES = 470  # So that a ciphered part fits an APDU of 512 bytes.
_PLAIN_CONTEXT, _CIPHERED_CONTEXT = bytes.fromhex("060760857405080101"), bytes.fromhex("060760857405080103")
# It grants only GET, GET in parts and selective access, with APDUs of 512 bytes.
_INITIATE_RESPONSE = bytes.fromhex("0800065F1F040000101402000007")
_NO_REASON, _WRONG_CONTEXT, _WRONG_PASSWORD = 1, 2, 13
_NOT_ASSOCIATED, _NOT_SUPPORTED, _UNDECIPHERABLE = b"\xd8\x01\x01", b"\xd8\x02\x02", b"\xd8\x01\x05"
_GLOBAL_GET, _DEDICATED_GET = 0xC8, 0xD0


class Association:
    def __init__(self, meter: Meter, client: int) -> None:
        self._meter, self._client = meter, client
        self._open = self._wedged = False
        self._key = meter.model.encryption_key if client != PUBLIC_CLIENT else None
        self._dedicated_key: bytes | None = None
        self._client_title = b""
        self._parts: deque[bytes] = deque()
        self._part_number = 0

    def answer(self, request: bytes) -> bytes | None:
        try:
            return self._answer(request)
        except (IndexError, ValueError, struct.error):
            return _NOT_SUPPORTED

    def _answer(self, request: bytes) -> bytes | None:
        if request[0] == 0x60:
            return self._associate(request)
        if self._wedged:
            return None
        if request[0] == 0x62:
            self._open = False
            return b"\x63\x03\x80\x01\x00"
        if not self._open:
            return _NOT_ASSOCIATED
        if self._key is None:
            return self._serve(request)
        key = {_GLOBAL_GET: self._key, _DEDICATED_GET: self._dedicated_key}.get(request[0])
        if key is None or (plain := self._decipher(key, request)) is None:
            return _UNDECIPHERABLE
        reply = self._serve(plain)
        return reply and self._cipher(key, request[0] + 4, reply)

    def _associate(self, request: bytes) -> bytes:
        (body, _), at, fields = unsized(request, 1), 0, {}
        while at < len(body):
            tag = body[at]
            fields[tag], at = unsized(body, at + 1)
        self._open = self._wedged = False
        if self._client not in (PUBLIC_CLIENT, READER):
            return self._response(_NO_REASON)
        if fields.get(0xA1) != (_CIPHERED_CONTEXT if self._key else _PLAIN_CONTEXT):
            return self._response(_WRONG_CONTEXT)
        if self._client == READER and fields.get(0xAC, b"")[2:] != self._meter.model.password.encode():
            return self._response(_WRONG_PASSWORD)
        granted = _INITIATE_RESPONSE
        if self._key:
            self._client_title = fields.get(0xA6, b"")[2:]
            initiate = self._decipher(self._key, unsized(fields.get(0xBE, b""), 1)[0])
            if initiate is None or not initiate.startswith(b"\x01") or b"\x06\x5f\x1f" not in initiate:
                return self._response(_NO_REASON)
            self._dedicated_key = unsized(initiate, 2)[0] if initiate[1] else None
            granted = self._cipher(self._key, 0x28, granted)
        self._open = True
        return self._response(0, granted)

    def _response(self, diagnostic: int, granted: bytes = _INITIATE_RESPONSE) -> bytes:
        body = b"\xa1" + sized(_CIPHERED_CONTEXT if self._key else _PLAIN_CONTEXT)
        body += b"\xa2\x03\x02\x01%c\xa3\x05\xa1\x03\x02\x01%c" % (bool(diagnostic), diagnostic)
        if self._key:
            body += b"\xa4" + sized(b"\x04" + sized(_TITLE))
        return b"\x61" + sized(body + b"\xbe" + sized(b"\x04" + sized(granted)))

    def _serve(self, request: bytes) -> bytes | None:
        faults, invoke = self._meter.faults, request[2:3]
        if request.startswith(b"\xc0\x02"):
            if faults.broken_transfers:
                faults.broken_transfers, self._wedged = faults.broken_transfers - 1, True
                return None
            if not self._parts or int.from_bytes(request[3:7]) != self._part_number:
                return b"\xc4\x02" + invoke + b"\x01" + request[3:7] + b"\x01\x13"
            return self._next_part(invoke)
        if not request.startswith(b"\xc0\x01"):
            return _NOT_SUPPORTED
        class_id, *code, attribute = struct.unpack_from(">H7B", request, 3)
        public = self._client == PUBLIC_CLIENT
        found = self._meter.get(public, class_id, ".".join(map(str, code)), attribute, request[13:])
        if not isinstance(found, bytes):
            return None if found is None else b"\xc4\x01" + invoke + bytes([1, found])
        if len(found) <= _PART_BYTES:
            return b"\xc4\x01" + invoke + b"\0" + found
        self._parts = deque(found[at : at + _PART_BYTES] for at in range(0, len(found), _PART_BYTES))
        self._part_number = 0
        return self._next_part(invoke)

    def _next_part(self, invoke: bytes) -> bytes:
        part, self._part_number = self._parts.popleft(), self._part_number + 1
        return b"\xc4\x02" + invoke + struct.pack(">?IB", not self._parts, self._part_number, 0) + sized(part)

    def _seal(self, key: bytes, title: bytes, header: bytes, plain: bytes) -> bytes:
        """Encrypt, and add the 12-byte tag if the meter has an authentication key."""
        secret = self._meter.model.authentication_key
        return AESGCM(key).encrypt(title + header[1:], plain, header[:1] + (secret or b""))[: -4 if secret else -16]

    def _header(self, counter: int) -> bytes:
        return struct.pack(">BI", 0x30 if self._meter.model.authentication_key else 0x20, counter)

    def _cipher(self, key: bytes, tag: int, plain: bytes) -> bytes:
        self._meter.own_counter += 1
        header = self._header(self._meter.own_counter)
        return bytes([tag]) + sized(header + self._seal(key, _TITLE, header, plain))

    def _decipher(self, key: bytes, request: bytes) -> bytes | None:
        body, _ = unsized(request, 1)
        header, sealed, counter = body[:5], body[5:], int.from_bytes(body[1:5])
        if header != self._header(counter) or counter <= self._meter.reader_counter:
            return None
        # GCM's key stream is its own inverse. Sealing the result again checks the tag.
        size = len(sealed) - (12 if self._meter.model.authentication_key else 0)
        plain = self._seal(key, self._client_title, header, sealed[:size])[:size]
        if self._seal(key, self._client_title, header, plain) != sealed:
            return None
        self._meter.reader_counter = counter
        return plain
