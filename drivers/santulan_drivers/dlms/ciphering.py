"""Security suite 0: AES-128-GCM around each APDU of a ciphered association."""

import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from santulan_drivers.dlms.credentials import Credentials
from santulan_drivers.dlms.data import read_string, with_length
from santulan_drivers.polled.faults import BadReply

_AUTHENTICATED, _ENCRYPTED = 0x10, 0x20
_TAG_BYTES = 12
_LAST_COUNTER = 0xFFFF_FFFF
_GLOBAL_INITIATE, _GLOBAL_GET, _DEDICATED_GET = 0x21, 0xC8, 0xD0
_GLOBAL_REPLIES, _DEDICATED_REPLIES = (0x28, 0xCC, 0xDB), (0xD4, 0xDC)
_GENERAL_REPLIES = (0xDB, 0xDC)  # These repeat the meter's system title.


class Ciphering:
    """The keys and counters of one association. With an authentication key, APDUs are also authenticated."""

    def __init__(self, credentials: Credentials, counter: int, dedicated: bool) -> None:
        assert credentials.encryption_key
        self.counter = counter  # The last that was used.
        # The title is part of each nonce. A random one keeps nonces apart among meters that share a key.
        self.title = credentials.system_title or b"SNT" + os.urandom(5)
        self.meter_title = b""
        self.dedicated_key = os.urandom(16) if dedicated else None
        self._key, self._authentication_key = credentials.encryption_key, credentials.authentication_key
        self._control = _ENCRYPTED | (_AUTHENTICATED if self._authentication_key else 0)
        self._meter_counters: dict[bytes, int] = {}

    def protect_initiate(self, request: bytes) -> bytes:
        return self._protect(_GLOBAL_INITIATE, self._key, request)

    def protect_get(self, request: bytes) -> bytes:
        return self._protect(_DEDICATED_GET if self.dedicated_key else _GLOBAL_GET, self.dedicated_key, request)

    def unprotect(self, reply: bytes) -> bytes:
        """Return the plain APDU. A reply that is less protected than the request, or is a replay, is refused."""
        kind = reply[0] if reply else None
        key = self._key if kind in _GLOBAL_REPLIES else self.dedicated_key if kind in _DEDICATED_REPLIES else None
        if key is None or len(self.meter_title) != len(self.title):
            raise BadReply("the meter's reply is not ciphered as agreed")
        body, _ = read_string(reply, read_string(reply, 1)[1] if kind in _GENERAL_REPLIES else 1)
        if len(body) < 6 or body[0] & self._control != self._control:
            raise BadReply("the meter's reply is less protected than the request: check its authentication_key")
        counter, nonce, text = int.from_bytes(body[1:5]), self.meter_title + body[1:5], body[5:]
        if counter <= self._meter_counters.get(key, -1):
            raise BadReply("the meter's reply repeats an earlier invocation counter")
        self._meter_counters[key] = counter
        tag = b""
        if body[0] & _AUTHENTICATED:
            text, tag = text[:-_TAG_BYTES], text[-_TAG_BYTES:]
        if not self._authentication_key:  # Without its tag, GCM is counter mode, counted from 2.
            return Cipher(algorithms.AES(key), modes.CTR(nonce + (2).to_bytes(4))).decryptor().update(text)
        try:
            cipher = Cipher(algorithms.AES(key), modes.GCM(nonce, tag, _TAG_BYTES)).decryptor()
            cipher.authenticate_additional_data(body[:1] + self._authentication_key)
            return cipher.update(text) + cipher.finalize()
        except (InvalidTag, ValueError):
            raise BadReply("the meter's reply cannot be authenticated: check its keys") from None

    def _protect(self, kind: int, key: bytes | None, request: bytes) -> bytes:
        if self.counter >= _LAST_COUNTER:
            raise BadReply("the invocation counter is used up: the meter needs a new key")
        self.counter += 1
        header = bytes([self._control]) + self.counter.to_bytes(4)
        cipher = Cipher(algorithms.AES(key or self._key), modes.GCM(self.title + header[1:])).encryptor()
        if self._authentication_key:
            cipher.authenticate_additional_data(header[:1] + self._authentication_key)
        text = cipher.update(request) + cipher.finalize()
        tag = cipher.tag[:_TAG_BYTES] if self._authentication_key else b""
        return bytes([kind]) + with_length(header + text + tag)
