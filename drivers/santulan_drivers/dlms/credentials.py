"""The passwords and keys of meters. They come from a file and the environment, and no message ever shows one."""

import logging
import re
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path

_HEX_BYTES = {"encryption_key": 16, "authentication_key": 16, "system_title": 8}
_KEYS = ("password", "password_hex", *_HEX_BYTES)
_LONGEST_PASSWORD = 64

log = logging.getLogger(__name__)


class InvalidSecrets(ValueError):
    """The file of secrets cannot be used. The message names the place and the cause, but no value."""


@dataclass(frozen=True)
class Credentials:
    """With an encryption key, the association is ciphered."""

    password: bytes | None = field(default=None, repr=False)
    encryption_key: bytes | None = field(default=None, repr=False)
    authentication_key: bytes | None = field(default=None, repr=False)
    system_title: bytes | None = None


class Secrets:
    """Gives each meter's credentials. The file is read again whenever it changes, and may be absent."""

    def __init__(self, path: Path | None = None, password: str | None = None) -> None:
        self._path, self._version = path, _version(path)
        if password and len(password.encode()) > _LONGEST_PASSWORD:
            raise InvalidSecrets(f"the DLMS password is longer than {_LONGEST_PASSWORD} bytes")
        self._shared = Credentials(password.encode() if password else None)
        self._default, self._meters = self._read()

    def of(self, meter: str) -> Credentials:
        if (version := _version(self._path)) != self._version:
            self._version = version
            try:
                self._default, self._meters = self._read()
            except InvalidSecrets as error:
                log.error("%s. The secrets that were read earlier remain in use", error)
        return self._meters.get(meter, self._default)

    def _read(self) -> tuple[Credentials, dict[str, Credentials]]:
        if self._path is None or self._version is None:
            return self._shared, {}
        try:
            raw = self._path.read_bytes()
            document = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        except OSError as error:
            raise InvalidSecrets(f"{self._path} cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError) as error:  # The parser's own words may quote a secret.
            line = re.search(r"at line \d+", str(error))
            raise InvalidSecrets(f"{self._path} is not valid TOML{f' {line[0]}' if line else ''}") from None
        meters = document.get("meters", {})
        if document.keys() - {"default", "meters"} or not isinstance(meters, dict):
            raise InvalidSecrets(f'{self._path} may hold only the tables [default] and [meters."NAME"]')
        default = _credentials(f"{self._path}: [default]", document.get("default", {}), self._shared)
        return default, {
            name: _credentials(f"{self._path}: meter {name}", own, default) for name, own in meters.items()
        }


def _version(path: Path | None) -> tuple[int, int] | None:
    try:
        status = path.stat() if path else None
    except FileNotFoundError:
        return None
    except OSError:
        return 0, 0  # Reading it will give the reason.
    return (status.st_ctime_ns, status.st_size) if status else None


def _credentials(place: str, table: object, inherited: Credentials) -> Credentials:
    """An empty text takes away an inherited value."""
    if not isinstance(table, dict) or table.keys() - set(_KEYS) or not all(isinstance(v, str) for v in table.values()):
        raise InvalidSecrets(f"{place} may hold only {', '.join(_KEYS)}, each as text in quotes")
    given: dict[str, bytes | None] = {}
    for key, text in table.items():
        try:
            value = text.encode() if key == "password" else bytes.fromhex(text)
        except ValueError:
            raise InvalidSecrets(f"{place}: {key} must be written in pairs of hexadecimal digits") from None
        if value and key in _HEX_BYTES and len(value) != _HEX_BYTES[key]:
            raise InvalidSecrets(f"{place}: {key} must have {2 * _HEX_BYTES[key]} hexadecimal digits")
        if len(value) > _LONGEST_PASSWORD:
            raise InvalidSecrets(f"{place}: {key} is longer than {_LONGEST_PASSWORD} bytes")
        given[key.removesuffix("_hex")] = value or None
    return replace(inherited, **given)
