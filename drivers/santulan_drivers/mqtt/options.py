"""Where the broker is, and how the driver proves who it is."""

import re
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import unquote, urlsplit

Version = Literal["5", "3.1.1"]
_PORTS = {"mqtt": 1883, "mqtts": 8883}


class InvalidSetup(ValueError):
    """An option or a profile cannot work. The message gives the cause and the remedy, and never a secret."""


class Endpoint(NamedTuple):
    host: str
    port: int
    secure: bool

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class MqttOptions:
    """Checked when made. `username` and `password` take precedence over those in the URL."""

    url: str = field(repr=False)
    protocol: Version = "5"
    client_id: str | None = None
    shared_group: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        if not self.endpoint.secure and (self.ca_file or self.cert_file or self.key_file):
            raise InvalidSetup("MQTT certificates are set, but the URL is not encrypted: start it with mqtts://")
        if self.protocol not in ("5", "3.1.1"):
            raise InvalidSetup('the MQTT protocol must be "5" or "3.1.1"')
        if self.key_file and not self.cert_file:
            raise InvalidSetup("the MQTT key_file has no certificate: set cert_file too")
        if self.shared_group is not None and not re.fullmatch(r"[\w.-]+", self.shared_group):
            raise InvalidSetup("the MQTT shared_group may hold only letters, digits, '.', '_' and '-'")
        username, password = self.login()
        if password and not username:
            raise InvalidSetup("the MQTT password has no user: set username too")
        self.tls()

    @property
    def endpoint(self) -> Endpoint:
        try:
            parts = urlsplit(self.url.strip())
            # A bare '/', '?' or '#' in a password ends the host early, and part of the password would pass for it.
            if parts.hostname and parts.path in ("", "/") and not parts.query and not parts.fragment:
                parts.hostname.encode("idna")
                return Endpoint(parts.hostname, parts.port or _PORTS[parts.scheme], parts.scheme == "mqtts")
        except (ValueError, KeyError):
            pass
        raise InvalidSetup(
            "the MQTT URL is not valid: write mqtt://host:1883 or mqtts://host:8883, "
            "with any user:password@ percent-encoded"
        )

    @property
    def session(self) -> str:
        """The client id. It never changes, because the broker keeps the backlog under it."""
        return self.client_id or (f"santulan-{socket.gethostname()}" if self.shared_group else "santulan")

    def login(self) -> tuple[str | None, str | None]:
        parts = urlsplit(self.url.strip())
        return (
            self.username or unquote(parts.username or "") or None,
            self.password or unquote(parts.password or "") or None,
        )

    def tls(self) -> ssl.SSLContext | None:
        """Read afresh for each connection, so that a renewed certificate needs no restart."""
        if not self.endpoint.secure:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InvalidSetup(f"{self.ca_file}: {error.strerror}: ca_file must be a PEM certificate") from None
        if self.cert_file:
            try:
                # With no password given, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError as error:
                raise InvalidSetup(
                    f"{self.cert_file}, {self.key_file or 'no key_file'}: {error.strerror}: "
                    "cert_file and key_file must be a PEM certificate and its unencrypted key"
                ) from None
        return context
